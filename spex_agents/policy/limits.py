"""A policy's limits, as the user declares them. `judging.limits` applies them."""

import decimal
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, TypeAlias, get_args
from zoneinfo import ZoneInfo

from spex_agents.chat.tools import Schema
from spex_agents.errors import InputError
from spex_agents.plans.syntax.decimals import Rounded
from spex_agents.policy.declarations import names_in_any_namespace
from spex_agents.policy.leaves import may_hold
from spex_agents.policy.rules import check_choice, read_field_path

Period: TypeAlias = Literal["run", "thread", "day"]

EXACT = decimal.Context(prec=1000)
"""Enough digits that no sum of amounts is rounded."""

_BOUNDS = ("min", "max", "max_total")
_ON_A_FIELD = (*_BOUNDS, "one_of", "pattern")
_KEYS = ("tool", "field", *_ON_A_FIELD, "max_calls", "per", "timezone", "otherwise")
_NUMERAL = re.compile(
    r"[+-]?(?:[0-9]{1,100}(?:\.[0-9]{0,100})?|\.[0-9]{1,100})(?:[eE][+-]?[0-9]{1,2})?"
)
_TOO_LARGE = 10**100


@dataclass(frozen=True, slots=True)
class Limit:
    """One entry of a policy's `limits`. `place` is how errors and warnings name it."""

    place: str
    tool: str
    field: str | None = None
    segments: tuple[str, ...] = ()
    min: Decimal | None = None
    max: Decimal | None = None
    one_of: tuple[str | bool | Decimal, ...] | None = None
    pattern: re.Pattern[str] | None = None
    max_calls: int | None = None
    max_total: Decimal | None = None
    per: Period = "run"
    timezone: str = "UTC"
    asks: bool = False

    @property
    def is_numeric(self) -> bool:
        return any(getattr(self, bound) is not None for bound in _BOUNDS)

    @property
    def counts(self) -> bool:
        return self.max_calls is not None or self.max_total is not None

    def covers(self, tool: str) -> bool:
        return names_in_any_namespace(self.tool, tool)


def amount_of(value: object) -> Decimal | None:
    """A number or a plain numeral, exactly as it was written. None for anything else.

    Text such as "1,000" or "5 EUR" is no amount, since only the tool knows how it reads that.
    """
    if isinstance(value, bool):
        return None
    if isinstance(value, int):
        return Decimal(value) if abs(value) < _TOO_LARGE else None
    if isinstance(value, Rounded):
        amount = decimal.Context(prec=200).divide(*value.exact.as_integer_ratio())
    elif isinstance(value, float):
        amount = Decimal(repr(float(value)))
    elif isinstance(value, str | Decimal) and _NUMERAL.fullmatch(text := str(value).strip()):
        amount = Decimal(text)
    else:
        return None
    return amount if amount.is_finite() and amount.copy_abs() < _TOO_LARGE else None


def amount_as_json(amount: Decimal) -> int | float | str:
    """Text only where no number would hold every digit."""
    if amount == int(amount):
        return int(amount)
    return float(amount) if Decimal(repr(float(amount))) == amount else f"{amount:f}"


def read_limits(entries: object) -> tuple[Limit, ...]:
    if not isinstance(entries, list | tuple):
        raise InputError(
            f"limits: expected a list of limits, each under [[limits]] in TOML, got {entries!r}"
        )
    return tuple(_read(entry, f"limits[{index}]") for index, entry in enumerate(entries))


def limit_warnings(limits: Sequence[Limit], schemas: Mapping[str, Schema]) -> Iterator[str]:
    """For each limit that names none of these tools, or a field that one of its tools lacks."""
    for limit in limits:
        name = _name_of(limit)
        tools = [tool for tool in schemas if limit.covers(tool)]
        if not tools:
            yield f"{name} names no known tool"
        elif not any(may_hold(schemas[tool], limit.segments) for tool in tools):
            yield f"{name} names no known field"
        else:
            yield from filter(None, (always_stopped(limit, tool, schemas[tool]) for tool in tools))


def always_stopped(limit: Limit, tool: str, schema: Schema) -> str:
    """A warning if the limit needs a number that this tool does not take, or else no text."""
    if limit.is_numeric and limit.covers(tool) and not may_hold(schema, limit.segments):
        return f"{_name_of(limit)} stops every call of {tool}, where there is no such field"
    return ""


def _name_of(limit: Limit) -> str:
    return f"policy {limit.place} on {limit.tool}" + (f".{limit.field}" if limit.field else "")


def _read(entry: object, place: str) -> Limit:
    if not isinstance(entry, Mapping):
        raise InputError(f'{place}: expected a table with "tool" and a bound, got {entry!r}')
    _check_keys(entry, place)
    tool, calls = entry.get("tool"), entry.get("max_calls")
    if not isinstance(tool, str) or not tool:
        raise InputError(f"{place}.tool: expected a tool's name or a wildcard, got {tool!r}")
    if "max_calls" in entry and (type(calls) is not int or calls < 0):
        raise InputError(f"{place}.max_calls: expected a whole number from 0 up, got {calls!r}")
    check_choice(per := entry.get("per", "run"), get_args(Period), f"{place}.per: ", "period")
    otherwise = entry.get("otherwise", "block")
    check_choice(otherwise, ("block", "ask"), f"{place}.otherwise: ", "action")
    settings = {
        key: read(entry[key], f"{place}.{key}") for key, read in _READERS.items() if key in entry
    }
    if "field" in entry:
        settings["segments"] = read_field_path(entry["field"], f"{place}.field")
    limit = Limit(
        place,
        tool,
        entry.get("field"),
        max_calls=calls,
        per=per,
        asks=otherwise == "ask",
        **settings,
    )
    if limit.min is not None and limit.max is not None and limit.min > limit.max:
        raise InputError(f"{place}: min is above max, so no value could pass")
    if limit.max_total is not None and limit.max_total < 0:
        raise InputError(f"{place}.max_total: expected a number from 0 up, got {limit.max_total}")
    return limit


def _check_keys(entry: Mapping[Any, Any], place: str) -> None:
    """A key that would have no effect is refused, since its writer expects one."""
    for key in entry:
        check_choice(key, _KEYS, f"{place}: ", "key")
    on_field = [key for key in _ON_A_FIELD if key in entry]
    if on_field and "field" not in entry:
        raise InputError(f'{place}: {on_field[0]} needs a field, such as field = "amount"')
    if not on_field and "field" in entry:
        raise InputError(f"{place}: a field needs one of {', '.join(_ON_A_FIELD)}")
    if not on_field and "max_calls" not in entry:
        raise InputError(f"{place}: it limits nothing; give max_calls, or a field and a bound")
    if "per" in entry and not entry.keys() & {"max_calls", "max_total"}:
        raise InputError(f"{place}.per: only max_calls and max_total are counted over a period")
    if "timezone" in entry and entry.get("per") != "day":
        raise InputError(f'{place}.timezone: only a limit with per = "day" has one')


def _read_amount(value: object, place: str) -> Decimal:
    if (amount := amount_of(value)) is None:
        raise InputError(f'{place}: expected a number such as 500 or "499.99", got {value!r}')
    return amount


def _read_choices(values: object, place: str) -> tuple[str | bool | Decimal, ...]:
    if isinstance(values, set | frozenset):
        values = sorted(values, key=str)
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f'{place}: expected a list such as ["EUR", "USD"], got {values!r}')
    return tuple(
        value if isinstance(value, str | bool) else _read_amount(value, f"{place}[{index}]")
        for index, value in enumerate(values)
    )


def _read_pattern(pattern: Any, place: str) -> re.Pattern[str]:
    if not isinstance(getattr(pattern, "pattern", pattern), str):
        raise InputError(f"{place}: expected a regular expression, got {pattern!r}")
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{place}: not a regular expression: {error}") from None


def _read_timezone(name: Any, place: str) -> str:
    try:
        return name if name == "UTC" else ZoneInfo(name).key
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f'{place}: expected a zone such as "Europe/Berlin", got {name!r}'
        ) from None


_READERS: dict[str, Any] = {
    **dict.fromkeys(_BOUNDS, _read_amount),
    "one_of": _read_choices,
    "pattern": _read_pattern,
    "timezone": _read_timezone,
}
