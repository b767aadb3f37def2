"""A replay of the gate's log, with no model and no tool, gives the gate's own verdicts."""

import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from langchain_core.messages import AIMessage

from spex_agents import PlanLog, Policy, Verifier
from spex_agents.chat.answers import read_answer
from spex_agents.gate import Gate, GatedRun
from spex_agents.logs.read import read_records
from spex_agents.replay.check import Checker
from spex_agents.replay.row import Case
from tests.support.agents import ASK, BALANCE, PAY, STEAL, TIP, World, calling, in_turn, policy

TOOLS = World().tools
POLICIES = [
    Policy(exact=True),
    Policy(exempt=["get_balance"], subset=True),
    policy(),
    policy(order="strict"),
    policy(origins={"pay": {"to": ["user"]}}),
]


def down(_):
    raise ConnectionError


def cut_off(_):
    return calling(PAY).model_copy(update={"response_metadata": {"finish_reason": "length"}})


def garbled(_):
    return AIMessage("", invalid_tool_calls=[{"name": "pay", "args": '{"to', "id": "c0"}])


CALLS = st.lists(st.sampled_from([PAY, PAY, TIP, STEAL, BALANCE]), max_size=2)
SOLVER_TURNS = CALLS | st.sampled_from([cut_off, garbled])
VERIFIER_TURNS = st.lists(CALLS | CALLS | st.sampled_from([cut_off, garbled, down]), max_size=5)


@given(
    answers=st.lists(SOLVER_TURNS, min_size=1, max_size=3),
    scripts=st.lists(VERIFIER_TURNS, min_size=1, max_size=3),
    rules=st.sampled_from(POLICIES),
    options=st.sampled_from([{}, {"shadow": True}, {"ratio": 0.5, "seed": 0}, {"eager": True}]),
    data=st.data(),
)
def test_a_replay_gives_the_gates_verdicts(answers, scripts, rules, options, data):
    quorum = data.draw(st.integers(1, len(scripts)))
    verifier = Verifier([in_turn(*script) for script in scripts], rules, quorum=quorum)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "plans.jsonl"
        run, live = GatedRun(Gate(verifier, log=PlanLog(log, sync=False), **options)), []
        for answer in answers:
            message = answer(None) if callable(answer) else calling(*answer, text="Well.")
            live.append(run.begin({**ASK, "tools": TOOLS}).decide(read_answer(message)).verdict)
        checker = Checker(rules, quorum)
        replayed = [checker.check(Case(record)).verdict for record in read_records([str(log)])]
    assert list(map(outcome, replayed)) == list(map(outcome, live))


def outcome(verdict):
    return verdict.to_json() | {"usage": None}
