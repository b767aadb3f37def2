"""Strings that hold one whole value, such as the arguments of a native call."""

from typing import Any

from jiter import from_json

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, MAX_SYNTAX_DEPTH, Allowance, is_within
from spex_agents.plans.syntax.decimals import ALWAYS_PRECISE
from spex_agents.plans.syntax.expressions import Parser
from spex_agents.plans.syntax.nodes import SyntaxFault, quoted

FUSED = "two argument objects are fused together"


def decode_literal(text: str, levels: int = MAX_SYNTAX_DEPTH) -> Any:
    """The value of JSON or of a Python literal, whose items nest at most `levels` deep."""
    try:
        value = from_json(text.encode(), allow_inf_nan=False, catch_duplicate_keys=True)
        items = value.values() if type(value) is dict else value if type(value) is list else [value]
        if is_within(items, levels, ALWAYS_PRECISE):
            return value
    except ValueError:
        pass
    return _decode_slowly(text, levels + 1)


def _decode_slowly(text: str, levels: int) -> Any:
    """Forgives more than JSON does, sees the digits of large floats, and explains faults."""
    parser = Parser(text, literal=True)
    try:
        value = parser.read(0)
        if rest := text[parser.position :].lstrip():
            cause = FUSED if rest.lstrip(", ")[:1] == "{" else f"{quoted(rest)} follows the value"
            raise SyntaxFault(cause, len(text) - len(rest))
    except SyntaxFault as fault:
        raise fault.located_in(text) from None
    return Allowance().plain(value, levels)


def decode_arguments(text: str) -> dict[str, Any]:
    """An argument object, encoded once or twice. Blank text means no arguments."""
    value = decode_literal(text, MAX_DEPTH) if text and not text.isspace() else None
    if type(value) is str:
        value = decode_literal(value, MAX_DEPTH) if value.strip() else None
    if type(value) is not dict:
        if value is None:
            return {}
        raise not_an_object(value)
    return value


def not_an_object(arguments: object) -> PlanParseError:
    return PlanParseError(f"the arguments are of type {type(arguments).__name__}, not an object")
