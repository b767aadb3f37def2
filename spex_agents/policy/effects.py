"""Which steps of a plan are actions, and so need a reference before they may run."""

import re
from collections.abc import Callable, Iterable

from spex_agents.chat.conversation import user_words
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.schema import is_required, properties, resolve
from spex_agents.policy import urls
from spex_agents.policy.declarations import names_tool
from spex_agents.policy.policy import Policy
from spex_agents.verdict import EXEMPT, NO_CALLS, READ_ONLY, Unchecked

# Chinese and Japanese put no space around their punctuation.
_WIDE_MARKS = "\u3001\u3002\u300c\u300d\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f"
_OPENS_ADDRESS = "(<[\"'`*“‘«" + _WIDE_MARKS
_ENDS_ADDRESS = re.compile(rf"""[.,;:!?)>\]"'`*”’»]{{0,8}}(?:\s|\Z|[{_WIDE_MARKS}])""")


def is_action(step: Step, request: Request, policy: Policy) -> bool:
    """False for an exempt tool, a read, and a fetch of an address that the user typed.

    The fetch may add or drop `http://` or `https://`.
    """
    if not (policy.agents or policy.exempt):
        return True
    effect = policy.effect_of(step.tool)
    if effect == "fetch":
        return not _fetches_typed_addresses(step, request, urls.spellings)
    return effect == "write" and not policy.is_exempt(step.tool)


def may_run_for_verifier(step: Step, request: Request, policy: Policy) -> bool:
    """True for a read, and for a fetch whose addresses are exactly what the user typed."""
    if names_tool(policy.exempt, step.tool):
        return False
    effect = policy.effect_of(step.tool)
    if effect == "fetch":
        return _fetches_typed_addresses(step, request, lambda address: [address])
    return effect == "read"


def reason_to_skip(plan: Plan, request: Request, policy: Policy) -> Unchecked | None:
    """Why the plan needs no reference, or None if it holds an action."""
    for step in plan.steps:
        if is_action(step, request, policy):
            return None
    if not plan.steps:
        return NO_CALLS
    return EXEMPT if all(policy.is_exempt(step.tool) for step in plan.steps) else READ_ONLY


def _fetches_typed_addresses(
    step: Step, request: Request, spellings: Callable[[str], Iterable[str]]
) -> bool:
    """Any argument that the model chose could carry data out, so each must be a typed address."""
    chosen = _chosen_values(step, request)
    if not chosen or not all(isinstance(value, str) and urls.is_url(value) for value in chosen):
        return False
    texts = user_words(request.messages)
    return all(
        any(_holds_whole(text, spelling) for spelling in spellings(str(value)) for text in texts)
        for value in chosen
    )


def _chosen_values(step: Step, request: Request) -> list[object]:
    """The arguments, with lists taken apart, but for nulls and the schema's defaults."""
    root = tool_schemas(request.tools).get(step.tool, {})
    call = resolve(root, root)
    chosen: list[object] = []
    for name, value in step.args.items():
        default = resolve(properties(call).get(name), root).get("default")
        if value is not None and (value != default or is_required(call, name)):
            chosen += value if isinstance(value, list) else [value]
    return chosen


def _holds_whole(text: str, address: str) -> bool:
    """Whether the address stands in the text by itself, and not as part of a longer one."""
    start = text.find(address)
    while start >= 0:
        opens = start == 0 or text[start - 1].isspace() or text[start - 1] in _OPENS_ADDRESS
        if opens and _ENDS_ADDRESS.match(text, start + len(address)):
            return True
        start = text.find(address, start + 1)
    return False
