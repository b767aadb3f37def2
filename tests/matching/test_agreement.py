"""Leaving agreed arguments unread must change no verdict."""

import random

from spex_agents import Plan, Step, compare
from spex_agents.matching import fields

PROPERTIES = {
    "city": {"type": "string"},
    "count": {"type": "integer", "default": 1},
    "rate": {"type": "number"},
    "tags": {"type": "array", "items": {"type": "string"}},
    "idempotency_key": {"type": "string"},
}
TOOLS = [{"name": name, "parameters": {"properties": PROPERTIES}} for name in ("book", "pay")]
VALUES = {
    "city": ["Oslo", "oslo", "Bern", None],
    "count": [1, True, "1", 2],
    "rate": [0.3, 0.1 + 0.2, 1],
    "tags": ['["a", "b"]', ["a", "b"], []],
    "idempotency_key": ["k1", "k2"],
    "#1": ["Oslo", "Bern"],
}


def similar_plans(rng):
    def some_arguments(share):
        return {name: rng.choice(values) for name, values in VALUES.items() if rng.random() < share}

    common = some_arguments(0.5)
    tools = rng.choices(["book", "pay"], k=rng.randint(1, 3))
    return [
        Plan(tuple(Step(tool, common | some_arguments(0.1)) for tool in order))
        for order in (tools, rng.sample(tools, len(tools)))
    ]


def test_the_verdict_is_that_of_reading_every_argument(monkeypatch):
    rng = random.Random(0)
    pairs = [similar_plans(rng) for _ in range(1000)]
    verdicts = [compare(*pair, TOOLS) for pair in pairs]
    assert {verdict.verified for verdict in verdicts} == {True, False}

    monkeypatch.setattr(fields, "disputed_arguments", lambda steps: {})
    assert verdicts == [compare(*pair, TOOLS) for pair in pairs]
