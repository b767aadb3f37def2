"""A plan: the calls that a model means to make."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spex_agents.canonical import sha256_of

_SCALARS = frozenset({str, int, float, bool})


@dataclass(frozen=True, slots=True)
class Variable:
    """A name that the plan uses but never sets, such as `wallet` or `user.email`."""

    name: str


@dataclass(frozen=True, slots=True)
class StepResult:
    """The result of an earlier step (an index into `Plan.steps`), or a part of that result."""

    index: int
    path: tuple[str | int, ...] = ()


@dataclass(frozen=True, slots=True)
class Operation:
    """An operator applied to values that are not all known yet, such as `price * 2`."""

    operator: str
    operands: tuple[Any, ...]


@dataclass(frozen=True, slots=True)
class Step:
    """One call.

    `args` holds plain JSON values, with `Variable`, `StepResult` or `Operation` where the plan
    gives no literal. A positional argument that no schema names has the key "#1", "#2" and so on.
    """

    tool: str
    args: Mapping[str, Any]
    call_id: str | None = field(default=None, compare=False)

    def to_json(self) -> dict[str, Any]:
        return {"tool": self.tool, "args": value_to_json(dict(self.args))}

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={show_value(value)}" for name, value in self.args.items())
        return f"{self.tool}({arguments})"


@dataclass(frozen=True, slots=True)
class Plan:
    """`ordered` is true for a sequence: numbered steps, or data flowing between steps."""

    steps: tuple[Step, ...] = ()
    ordered: bool = False

    @property
    def sha256(self) -> str:
        steps = [[step.tool, _tagged(dict(step.args))] for step in self.steps]
        return sha256_of({"steps": steps, "ordered": self.ordered})


def value_to_json(value: Any) -> Any:
    """A value as JSON for reports. Literals are unchanged."""
    if type(value) in _SCALARS:
        return value
    match value:
        case dict():
            return {key: value_to_json(item) for key, item in value.items()}
        case list() | tuple():
            return [value_to_json(item) for item in value]
        case Variable(name):
            return {"$variable": name}
        case StepResult(index, path):
            return {"$result": index + 1, "path": list(path)}
        case Operation(operator, operands):
            return {"$operation": operator, "operands": value_to_json(operands)}
    return value


def show_value(value: Any) -> str:
    """A value as a person would write it in a call. Control characters are escaped."""
    match value:
        case dict():
            return "{" + ", ".join(f"{k!r}: {show_value(v)}" for k, v in value.items()) + "}"
        case list() | tuple():
            return "[" + ", ".join(map(show_value, value)) + "]"
        case Variable(name):
            return name
        case StepResult(index, path):
            return f"<result of step {index + 1}>" + "".join(f"[{key!r}]" for key in path)
        case Operation(operator, (left, right)):
            return f"({show_value(left)} {operator} {show_value(right)})"
        case Operation(operator, operands):
            return f"{operator}({', '.join(map(show_value, operands))})"
    return repr(value)


def _tagged(value: Any) -> Any:
    """Like `value_to_json`, but no literal can pose as a variable or a result."""
    match value:
        case dict():
            return {key: _tagged(item) for key, item in value.items()}
        case list() | tuple():
            return ["list", *map(_tagged, value)]
        case Variable(name):
            return ["variable", name]
        case StepResult(index, path):
            return ["result", index, *path]
        case Operation(operator, operands):
            return ["operation", operator, *map(_tagged, operands)]
    return value
