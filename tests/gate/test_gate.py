"""The gate's options and memory, below any adapter."""

import pytest

from spex_agents import Policy, Step
from spex_agents.errors import InputError
from spex_agents.gate import Blocked, Gate, GatedRun
from spex_agents.gate.approvals import covers
from spex_agents.langchain import SpexCallback, SpexMiddleware
from spex_agents.openai import SpexGate
from spex_agents.plans.model import StepResult
from spex_agents.recent import Recent
from tests.support.payments import BAD, GOOD, OTHER, Bank, in_turn, pays, records
from tests.support.runs import decide
from tests.support.server import Reply


def is_blocked(run, payment, prompt="Pay."):
    return isinstance(decide(run, payment, prompt=prompt), Blocked)


@pytest.mark.parametrize("adapter", [SpexCallback, SpexMiddleware, SpexGate])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": 1.5}, "must be from 0 to 1, not 1.5"),
        ({"ratio": "half"}, "ratio: expected a number from 0 to 1, got 'half'"),
        ({"fail_open": True}, "unknown option 'fail_open'; did you mean unsafe_fail_open"),
        ({"unsafe_fail_open": "no"}, "unsafe_fail_open: expected True or False, got 'no'"),
        ({"always_check": "pay"}, "always_check: expected a list of tool names"),
        ({"always_check": ["search"]}, "always_check: the policy exempts 'search'"),
        ({"policy": Policy()}, "policy: give it to the verifier"),
        ({"log": 3}, "log: expected a path or a PlanLog, got int"),
        ({"verifier": "gpt"}, r"wrap a model as Verifier\(model\)"),
        ({"verifier": None}, "give a verifier, a log, or both"),
        ({"verifier": None, "log": "a", "shadow": True}, "shadow: this option needs a verifier"),
    ],
)
def test_every_adapter_refuses_bad_options_alike(adapter, options, message):
    with pytest.raises(InputError, match=message):
        adapter(**{"verifier": Bank().verifier(Policy(exempt=["search"])), **options})


def test_the_ratio_is_the_share_of_turns_checked():
    bank = Bank()
    gate = Gate(bank.verifier(), ratio=0.25, seed=0)
    checked = sum(decide(GatedRun(gate), GOOD).verdict.verified for _ in range(200))
    assert 35 <= checked <= 65
    assert len(bank.asked["checker"]) == checked


def test_one_question_has_one_coin_in_a_run():
    run = GatedRun(Gate(Bank().verifier(), ratio=0.5, seed=1))
    assert all(decide(run, GOOD).verdict.verified for _ in range(10))


def test_after_a_block_every_turn_of_the_run_is_checked():
    run = GatedRun(Gate(Bank().verifier(), ratio=0.5, seed=1))
    assert all(is_blocked(run, {**BAD, "amount": n}, f"Pay {n}.") for n in range(10))


def test_a_plan_that_came_too_early_may_pass_after_other_calls():
    bank = Bank(checker=in_turn(pays(OTHER), pays(OTHER), pays(GOOD)))
    run = GatedRun(
        Gate(
            bank.verifier(),
        )
    )
    assert is_blocked(run, GOOD, "First.")
    assert is_blocked(run, GOOD, "In other words.")
    assert decide(run, OTHER, prompt="Second.").verdict.verified
    assert decide(run, GOOD, prompt="Third.").verdict.verified


def test_too_few_old_references_cannot_make_a_quorum():
    bank = Bank(checker=in_turn(pays(GOOD), pays(OTHER, delay=0.5), pays(OTHER)))
    run = GatedRun(
        Gate(
            bank.verifier(samples=2, quorum=2),
        )
    )
    assert len(decide(run, BAD).verdict.references) == 1
    assert is_blocked(run, GOOD)


def test_one_dissenting_reference_stops_failing_open():
    bank = Bank(checker=in_turn(pays(GOOD), Reply(status=503)))
    gate = Gate(bank.verifier(samples=2, quorum=1), unsafe_fail_open=True)
    decision = decide(GatedRun(gate), BAD)
    assert (type(decision), decision.verdict.cause) == (Blocked, "verifier_failed")


class BrokenEmbedder:
    def embed_documents(self, texts):
        raise OSError("no model")


@pytest.mark.parametrize("enforce", [True, False])
def test_identical_text_runs_without_an_embedder_and_its_proof_says_so(enforce, tmp_path):
    payment = {**GOOD, "description": "the rent for the flat on the second floor"}
    policy, log = Policy(embedder=BrokenEmbedder()), tmp_path / "plans.jsonl"
    gate = Gate(Bank(checker=pays(payment)).verifier(policy), log=log, shadow=not enforce)
    assert decide(GatedRun(gate), payment).verdict.verified
    assert records(log)[0]["proof"]["lacks"] == "semantic hashes"


def test_misspelt_names_are_warned_of_once(caplog):
    policy = Policy(exact=True, rules={"pay": {"amuont": "ignore"}})
    gate = Gate(Bank().verifier(policy), always_check=["pya"])
    for _ in range(3):
        decide(GatedRun(gate), GOOD)
    assert caplog.messages == [
        "policy rule pay.amuont names no known field",
        "always_check has 'pya', which names no known tool",
    ]


@pytest.mark.parametrize(
    ("approved", "started", "expected"),
    [
        ({"a": [1, {"b": None}]}, {"a": [1.0, {"b": None}]}, True),
        ({"a": 1}, {"a": True}, False),
        ({"a": 2**53 + 1}, {"a": float(2**53)}, False),
        ({"a": [1, 2]}, {"a": [1, 2, 3]}, False),
        ({"a": "x"}, {"a": "X"}, False),
        ({"a": 1}, {}, False),
        ({"query": "x"}, "x", True),
        ({"query": "x", "limit": 1}, "x", False),
        ({"#1": "x", "b": 2}, {"a": "x", "b": 2}, True),
        ({"#1": "x", "a": "y"}, {"a": "y"}, False),
        ({"a": StepResult(0), "b": 2}, {"a": "anything", "b": 2}, True),
        ({"a": StepResult(0), "b": 2}, {"a": "anything", "b": 3}, False),
    ],
)
def test_an_approval_covers_only_the_same_arguments(approved, started, expected):
    assert covers(Step("tool", approved), "tool", started) is expected
    assert not covers(Step("another", approved), "tool", started)


def test_memory_forgets_what_was_used_longest_ago():
    recent = Recent(2)
    for key in "abac":
        recent.get_or_make(key, key.upper)
    assert [recent.get(key) for key in "abc"] == ["A", None, "C"]
