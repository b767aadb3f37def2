"""What a developer can change in the agent policy to have a blocked step pass.

Advice names tools and fields, never a value. It offers no looser rule for money or identity.
"""

from collections.abc import Iterable

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.matching import lexicon
from spex_agents.matching.authored.comparison import UNREADABLE
from spex_agents.matching.authored.topic import MAX_TOPIC_CHARACTERS
from spex_agents.matching.dates import normal_form
from spex_agents.matching.details import DETAILS
from spex_agents.matching.effect_signs import looks_like_a_read, sign_of_writing
from spex_agents.matching.kinds import StepFields
from spex_agents.matching.meaning import Meaning, is_guarded_name
from spex_agents.matching.names import last_word
from spex_agents.matching.strings import looks_like_code
from spex_agents.plans.schema import properties
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import any_item, show_path
from spex_agents.verdict import Difference

_REVIEW = "Have a person review such calls"
_STAY_STRICT = f" may carry money, an identity, a date or code, and should stay strict. {_REVIEW}."


def advise(
    differences: Iterable[Difference], steps: list[StepFields], request: Request, policy: Policy
) -> tuple[str, ...]:
    """`steps` are those of both plans."""
    guarded = {
        (step.step.tool, show_path(field.place))
        for step in steps
        for field in step.fields.values()
        if field.value is not None and step.meaning(field) not in (Meaning.TEXT, Meaning.UNKNOWN)
    }
    sentences = dict.fromkeys(
        _advice(one, (one.tool, one.field) in guarded, request, policy) for one in differences
    )
    strict = [each.removesuffix(_STAY_STRICT) for each in sentences if each.endswith(_STAY_STRICT)]
    others = tuple(each for each in sentences if not each.endswith(_STAY_STRICT))
    return (" and ".join(strict) + _STAY_STRICT, *others) if strict else others


def _advice(difference: Difference, is_strict: bool, request: Request, policy: Policy) -> str:
    tool = difference.tool
    if difference.kind == "order":
        return 'The policy setting order="free" would let actions pass in any order.'
    effect = policy.effect_of(tool)
    if effect == "fetch" and not sign_of_writing(tool, ""):
        return (
            f"{tool} is a fetch, so it needs a reference unless the user typed the address. "
            "If it cannot reach an address that the model chooses, declare it in reads."
        )
    if effect == "write" and looks_like_a_read(tool, request):
        arguments = properties(tool_schemas(request.tools).get(tool, {}))
        takes_address = any(last_word(name) in lexicon.URL_WORDS for name in arguments)
        return (
            f"{tool} is not declared, so it is a write. If it changes nothing, "
            f"declare it in {'fetches' if takes_address else 'reads'}."
        )
    if difference.field is None:
        return (
            f"Each call of {tool} is an action, and needs a call of its own from the verifier. "
            f"{_REVIEW}."
        )
    return _field_advice(difference, is_strict)


def _field_advice(difference: Difference, is_strict: bool) -> str:
    path = any_item(difference._field_for_agent).removesuffix("[*]")
    field = f"{difference.tool}.{path}"
    values = [value for value in (difference.value, difference.reference) if value is not None]
    if difference.reason == UNREADABLE:
        return f"To compare {field} by topic, set a multilingual `embedder` in the policy."
    if is_strict or is_guarded(path, values):
        return field + _STAY_STRICT
    if (
        last_word(path) not in lexicon.TEXT_WORDS
        and len(values) == 2
        and any(" " in v for v in values)
    ):
        return (
            f'If the model writes {field} in its own words, the rule "authored" would compare '
            "it by topic."
        )
    return f'If any value of {field} is harmless, the rule "ignore" would let it pass.'


def is_guarded(path: str, values: list[object]) -> bool:
    """Whether the name, or anything inside the values, speaks against a looser rule."""
    is_only_words = all(isinstance(value, str) and _is_only_words(value) for value in values)
    return is_guarded_name(path) or not is_only_words


def _is_only_words(text: str) -> bool:
    is_short = len(text) <= MAX_TOPIC_CHARACTERS
    return is_short and not (DETAILS[text] or normal_form(text) or looks_like_code(text))
