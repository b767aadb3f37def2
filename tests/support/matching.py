"""Short ways to write plans and tools in tests of matching."""

from spex_agents import Plan, Policy, Step, compare


def plan_of(tool="act", /, **args):
    return Plan((Step(tool, args),))


def tool_of(tool="act", /, required=(), **properties):
    parameters = {"type": "object", "properties": properties, "required": list(required)}
    return {"type": "function", "function": {"name": tool, "parameters": parameters}}


def compare_values(value, reference, name="value", schema=None, rule=None, **settings):
    """Compares two calls of one argument."""
    tools = [tool_of(**{name: schema})] if schema else None
    policy = Policy(rules={"act": {name: rule}} if rule else {}, **settings)
    return compare(plan_of(**{name: value}), plan_of(**{name: reference}), tools, policy)
