import itertools
import json

from hypothesis import assume, given
from hypothesis import strategies as st

from spex_agents import Plan, Policy, Step, compare
from spex_agents.chat.request import Request
from spex_agents.matching.fields import read_fields
from spex_agents.matching.pairing import best_assignment
from spex_agents.proofs.proof import check_proof, compare_proof, prove
from tests.support.matching import compare_values, plan_of, tool_of

exact_values = (
    st.none() | st.booleans() | st.integers() | st.from_regex(r"[A-Za-z]{1,9}[0-9@/_][!-~]{1,9}\Z")
)
values = st.recursive(
    exact_values | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=12),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=6,
)
arguments = st.dictionaries(st.sampled_from(["to", "amount", "note", "items"]), values, min_size=1)
steps = st.lists(
    st.builds(Step, st.sampled_from(["pay", "bank.move"]), arguments), min_size=1, max_size=4
)


def in_every_format(steps):
    calls = [f"{s.tool}({', '.join(f'{k}={v!r}' for k, v in s.args.items())})" for s in steps]
    named = [{"name": s.tool, "arguments": s.args} for s in steps]
    encoded = [{"name": s.tool, "arguments": json.dumps(s.args)} for s in steps]
    return [
        {"role": "assistant", "tool_calls": [{"type": "function", "function": f} for f in encoded]},
        {"object": "response", "output": [{"type": "function_call", **f} for f in encoded]},
        {
            "role": "assistant",
            "content": [{"type": "tool_use", "name": s.tool, "input": s.args} for s in steps],
        },
        {
            "role": "model",
            "parts": [{"functionCall": {"name": s.tool, "args": s.args}} for s in steps],
        },
        "\n".join(f"{number}. {call}" for number, call in enumerate(calls, 1)),
        f"[{', '.join(calls)}]",
        json.dumps(named),
        "\n".join(f"<tool_call>{json.dumps(call)}</tool_call>" for call in named),
    ]


@given(steps)
def test_a_plan_matches_itself_in_every_format(steps):
    for output in in_every_format(steps):
        assert compare(output, Plan(tuple(steps))).score == 1


@given(steps, st.data())
def test_calls_issued_together_match_in_any_order_also_from_the_proof(steps, data):
    plan, shuffled = Plan(tuple(steps)), Plan(tuple(data.draw(st.permutations(steps))))
    proof = prove(plan, Request())
    assert compare(plan, shuffled).score == 1
    assert check_proof(proof, plan, Request()) is None
    assert compare_proof(proof, shuffled, Request()).score == 1


@given(steps, exact_values, exact_values, st.data())
def test_any_change_to_an_exact_field_is_rejected(steps, value, other, data):
    assume(repr(value) != repr(other))
    at = data.draw(st.integers(0, len(steps) - 1))

    def holding(leaf):
        changed = Step(steps[at].tool, {**steps[at].args, "deep": {"list": [0, leaf]}})
        return Plan((*steps[:at], changed, *steps[at + 1 :]))

    assert compare(holding(value), holding(other)).score == 0
    assert compare_proof(prove(holding(value), Request()), holding(other), Request()).score == 0


@given(st.text(), st.text())
def test_the_exact_policy_accepts_only_equal_text(text, other):
    assert compare_values(text, other, exact=True).verified == (text == other)


@given(st.integers(-(10**15), 10**15), st.sampled_from([100, 10**8]))
def test_one_cent_or_one_satoshi_is_never_noise(units, per_coin):
    assert not compare_values((units + 1) / per_coin, units / per_coin)


@given(st.floats(-1e9, 1e9), st.floats(-1, 1), st.sampled_from(["absolute", "relative"]))
def test_numbers_within_tolerance_match_from_the_proof(reference, share, kind):
    policy = Policy(rules={"pay": {"n": {"match": "number", kind: 0.05}}})
    value = reference + share * 0.05 * (abs(reference) if kind == "relative" else 1)
    plan, theirs = (Plan((Step("pay", {"n": n}),)) for n in (value, reference))
    assume(compare(plan, theirs, policy=policy))
    assert compare_proof(prove(plan, Request(), policy), theirs, Request(), policy).matches


@given(st.lists(st.sampled_from([0, 0.4, 0.7, 0.9, 1]), min_size=16, max_size=16))
def test_the_assignment_equals_brute_force(scores):
    def score(row, column):
        return scores[4 * row + column]

    diagonal = {index: index for index in range(4) if score(index, index) == 1}
    pairs = best_assignment(range(4), range(4), score, perfect=diagonal)
    best = max(min(map(score, range(4), order)) for order in itertools.permutations(range(4)))
    assert len(set(pairs.values())) == len(pairs)
    assert (min(map(score, pairs, pairs.values())) if len(pairs) == 4 else 0) == best


@given(
    st.sampled_from(["value", "payee", "iban", "to_unit", "idempotency_key"]),
    st.sampled_from([0, 1, True, "1", "true", "Ana Short", "ana@X.com", "[1]", "a fine old day"]),
    st.sampled_from(["string", "integer", "boolean", "array", ["string", "null"]]),
    st.sampled_from([{}, {"enum": []}, {"description": "An id."}]),
)
def test_a_value_that_recurs_is_read_as_it_was_the_first_time(name, value, kind, more):
    plan = plan_of(**{name: value})
    request = Request(tools=[tool_of(**{name: {"type": kind, **more}})])
    # Any rule for the tool turns the memory off.
    (afresh,) = read_fields(plan, request, Policy(rules={"act": {"other": "exact"}}))
    for _ in range(2):
        assert read_fields(plan, request, Policy())[0].fields == afresh.fields
