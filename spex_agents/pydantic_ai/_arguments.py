"""Follows a call's arguments from the model's JSON to the values that its tool receives."""

from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from spex_agents.chat.answers import Call


class _Validated(NamedTuple):
    """`text` shows a change that was made in place, and `values` one that a `repr` hides."""

    call: Call
    values: dict[str, Any]
    text: str


class Arguments:
    """Validation may turn JSON into any objects. After it, no hook may change them."""

    def __init__(self) -> None:
        self._raw: dict[str | None, Call] = {}
        self._validated: dict[str | None, _Validated] = {}

    def note_raw(self, call: Call) -> None:
        self.forget(call)
        self._raw[call.id] = call

    def note_validated(self, call: Call, values: dict[str, Any]) -> None:
        if raw := self._raw.pop(call.id, None):
            self._validated[call.id] = _Validated(raw, dict(values), _text(values))

    def forget(self, call: Call) -> None:
        self._raw.pop(call.id, None)
        self._validated.pop(call.id, None)

    def as_started(self, call: Call, values: dict[str, Any]) -> Call:
        """The call with the JSON that gave these values, or else with the values themselves."""
        known = self._validated.get(call.id)
        if known and known.text == _text(values) and known.values == values:
            return known.call
        return call._replace(arguments=to_jsonable_python(values, serialize_unknown=True))


def _text(values: dict[str, Any]) -> str:
    return repr(sorted(values.items()))
