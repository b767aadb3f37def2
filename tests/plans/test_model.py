import pickle

from spex_agents.plans.model import Operation, Plan, Step, StepResult, Variable

STEP = Step("pay", {"to": Variable("payee"), "n": Operation("*", (StepResult(0, ("ask",)), 2))})


def digest(value, ordered=False):
    return Plan((Step("pay", {"n": value}),), ordered).sha256


def test_a_step_prints_as_a_call():
    assert str(STEP) == "pay(to=payee, n=(<result of step 1>['ask'] * 2))"
    assert str(Step("say", {"text": "\x1b[2J"})) == "say(text='\\x1b[2J')"


def test_json_marks_what_is_not_a_literal():
    product = {"$operation": "*", "operands": [{"$result": 1, "path": ["ask"]}, 2]}
    assert STEP.to_json() == {"tool": "pay", "args": {"to": {"$variable": "payee"}, "n": product}}


def test_the_digest_tells_lookalikes_apart():
    values = [1, True, "1", "x", Variable("x"), ["variable", "x"], {"$variable": "x"}]
    values += [StepResult(0), ["result", 0], StepResult(0, (0,)), StepResult(0, ("0",))]
    assert len({*map(digest, values), digest(1, ordered=True)}) == len(values) + 1


def test_key_order_and_call_ids_are_no_part_of_a_plan():
    first = Plan((Step("pay", {"a": 1, "b": 2}, "c1"),))
    second = Plan((Step("pay", {"b": 2, "a": 1}, "c2"),))
    assert (first, first.sha256) == (second, second.sha256)


def test_a_plan_crosses_processes():
    assert pickle.loads(pickle.dumps(Plan((STEP,), True))) == Plan((STEP,), True)
