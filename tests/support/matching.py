"""Short ways to write plans and tools in tests of matching."""

from spex_agents import Plan, Policy, Step, compare, parse_plan
from spex_agents.chat.request import Request
from spex_agents.matching.compare import compare_plans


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


def compare_turn(plan, reference, user="", tools=(), policy=None, results=()):
    """Compares two plans, or texts of plans, that answer one message, as an agent's by default."""
    messages = [{"role": "user", "content": user}]
    messages += [{"role": "tool", "content": result} for result in results]
    plan, reference = (p if isinstance(p, Plan) else parse_plan(p) for p in (plan, reference))
    request = Request(messages, list(tools))
    return compare_plans(plan, reference, request, policy or Policy.for_agents())


def compare_bodies(text, reference, user="", **settings):
    plans = (plan_of("send_message", to="ana@corp.example", body=b) for b in (text, reference))
    return compare_turn(*plans, user, policy=Policy.for_agents(**settings))
