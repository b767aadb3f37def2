"""Strings that hold one whole value, such as the arguments of a native call."""

from typing import Any

from jiter import from_json

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import check_decoded
from spex_agents.plans.syntax.expressions import Parser
from spex_agents.plans.syntax.nodes import Fault, quoted

FUSED = "two argument objects are fused together"


def decode_literal(text: str) -> Any:
    """The value of JSON or of a Python literal. The caller holds it to the limits."""
    try:
        return from_json(text.encode(), allow_inf_nan=False, catch_duplicate_keys=True)
    except ValueError:
        pass  # The slow parser forgives more, and explains the rest.
    parser = Parser(text, literal=True)
    try:
        value = parser.read(0)
        if rest := text[parser.position :].lstrip():
            cause = FUSED if rest.lstrip(", ")[:1] == "{" else f"{quoted(rest)} follows the value"
            raise Fault(cause, len(text) - len(rest))
    except Fault as fault:
        raise fault.located_in(text) from None
    return value


def decode_arguments(text: str) -> dict[str, Any]:
    """An argument object, encoded once or twice. Blank text means no arguments."""
    value = decode_literal(text) if text and not text.isspace() else None
    if type(value) is str:
        value = decode_literal(value) if value.strip() else None
    if type(value) is not dict:
        if value is None:
            return {}
        raise not_an_object(value)
    check_decoded(value.values())
    return value


def not_an_object(arguments: object) -> PlanParseError:
    return PlanParseError(f"the arguments are of type {type(arguments).__name__}, not an object")
