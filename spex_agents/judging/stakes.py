"""What is at stake in a field or a step, by its meaning and by the policy's rule for it."""

from spex_agents.matching import lexicon
from spex_agents.matching.kinds import Field, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.names import moves_money, object_of

PARTIES = frozenset({Meaning.PARTY, Meaning.ADDRESS})


def is_hard(field: Field, step: StepFields) -> bool:
    """Whether another value makes another action. A rule has the last word."""
    match field.rule.match if field.rule else None:
        case "referee":
            return False
        case "text" | "authored" if isinstance(field.value, str):
            return False
    meaning = step.meaning(field)
    # A made-up key differs only where the verifier used an earlier one, so as not to act twice.
    return has_strict_rule(field) or meaning.is_hard or meaning is Meaning.NONCE


def has_strict_rule(field: Field) -> bool:
    return field.rule is not None and field.rule.match in ("exact", "number", "custom")


def is_blank(field: Field) -> bool:
    return field.value in (None, "", [], {})


def spends(step: StepFields) -> bool:
    """Any number may be an amount, unless the tool writes a thing such as a message or an event."""
    tool = step.step.tool
    meanings = {step.meaning(field) for field in step.fields.values() if not is_blank(field)}
    is_writing = object_of(tool) in lexicon.TITLED_WORDS
    has_amount = Meaning.MONEY in meanings or (Meaning.NUMBER in meanings and not is_writing)
    return moves_money(tool) or has_amount
