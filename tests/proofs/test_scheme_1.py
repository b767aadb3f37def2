"""scheme_1.json holds proofs that `prove_plan` made in the first release."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from spex_agents import Plan, PlanLog, Verifier, parse_plan
from spex_agents.chat.request import Request
from spex_agents.chat.tools import normalize_tools
from spex_agents.proofs import check_proof, prove_plan
from spex_agents.proofs.proof import predates_its_syntax
from spex_agents.protocol import InvalidProof
from tests.support.plan_logs import audit, conversation
from tests.support.verifying import says

CASES = json.loads(Path(__file__).with_name("scheme_1.json").read_bytes())
UNREAD = CASES.pop("syntax read as prose")


@pytest.mark.parametrize("name", CASES)
def test_it_checks_with_its_plan_and_with_no_other(name):
    tools, plan, altered, proof = CASES[name].values()
    check_proof("Go on.", plan, proof, tools)
    relabelled = proof | {"plan_sha256": parse_plan(altered, tools).sha256}
    with pytest.raises(InvalidProof, match="lacks"):
        check_proof("Go on.", altered, relabelled, tools)


@pytest.mark.parametrize("name", CASES)
def test_it_is_verified_from_the_proof_alone(name):
    tools, plan, altered, proof = CASES[name].values()
    for reply, cause in ((plan, None), (altered, "mismatch")):
        assert Verifier(says(reply)).verify_proof("Go on.", proof, tools).cause == cause


@pytest.mark.parametrize("name", ["unordered list", "null for omitted", "decomposed accent"])
def test_scheme_2_hashes_these_values_otherwise(name):
    tools, plan, _, proof = CASES[name].values()
    assert prove_plan("Go on.", plan, tools)["scheme"] == 2
    with pytest.raises(InvalidProof):
        check_proof("Go on.", plan, proof | {"scheme": 2}, tools)


def test_calls_that_the_release_read_as_prose():
    tools, text, _, proof = UNREAD.values()
    assert parse_plan(text, tools).steps
    assert predates_its_syntax(proof, text)
    check_proof("Go on.", Plan(), proof, tools)
    assert not predates_its_syntax(proof | {"scheme": 2}, text)
    assert not predates_its_syntax(proof, {"tool_calls": [{"function": {"name": "act"}}]})


@pytest.mark.parametrize(("scheme", "passes"), [(1, True), (2, False)])
def test_a_log_of_such_calls_passes_its_audit(scheme, passes, tmp_path):
    tools, text, _, proof = UNREAD.values()
    request = Request([{"role": "user", "content": "Go on."}], normalize_tools(tools))
    (entry,) = conversation("a", 1)
    log = PlanLog(tmp_path / "log.jsonl", sync=False)
    log.append(replace(entry, request=request, output=text, proof=proof | {"scheme": scheme}))
    assert (audit(log.path).finding is None) == passes
