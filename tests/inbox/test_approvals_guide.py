"""docs/approvals.md, followed as a reader would. test_docs.py runs its Python as one script."""

import base64
import hmac
import json
import re
import time

from spex_agents.gate.store import Webhook
from tests.support.inbox import GUIDE, refund_in_the_inbox
from tests.support.server import Reply, ScriptedServer


def test_a_refund_goes_from_a_limit_to_an_approval_in_the_inbox(browser, tmp_path):
    with refund_in_the_inbox(browser, tmp_path) as (page, agent):
        assert page.texts(".field.marked") == ["amount750 from find_order"]
        assert agent.poll() is None
        page.click(".approve")
        printed = agent.communicate(timeout=60)[0]
    assert re.search(r"```text\n(.*)", GUIDE)[1] in printed
    assert agent.returncode == 0


def test_its_check_takes_a_real_announcement_and_no_altered_one(turns):
    names = {"base64": base64, "hmac": hmac, "time": time, "SECRET": "a secret of this test"}
    exec(re.search(r"(?s)def is_from_the_gate.*?(?=```)", GUIDE)[0], names)
    with ScriptedServer(lambda body: Reply(status=202)) as server:
        Webhook(server.url, names["SECRET"]).announce(turns.reviews.get(turns.ask()))
        while not server.received:
            time.sleep(0.01)
    headers, body = server.received[0][2], json.dumps(server.requests[0]).encode()
    assert names["is_from_the_gate"](headers, body)
    assert not names["is_from_the_gate"](headers, body.replace(b"refund", b"pay"))
