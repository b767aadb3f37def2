"""Reads the lines of this package's own plan log."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.planlog.chain import check_version
from spex_agents.planlog.sharing import Unpacker
from spex_agents.records.record import BadRecord, GateNotes, Record
from spex_agents.verdict import Fault

_NOT_TURNS = ("event", "recovery")


def is_native(obj: Any) -> bool:
    return type(obj) is dict and "spex_log" in obj


class NativeReader:
    """Give it the lines of one file, in order. It does not check the chain: an audit does."""

    def __init__(self) -> None:
        self._unpacker = Unpacker()

    def read(self, obj: dict[str, Any], place: str) -> list[Record | BadRecord]:
        name = obj["id"] if isinstance(obj.get("id"), str) else place
        try:
            check_version(obj["spex_log"])
            return [] if obj.get("type") in _NOT_TURNS else [self._turn(obj, name, place)]
        except InputError as error:
            return [BadRecord(name, place, str(error))]

    def _turn(self, line: dict[str, Any], name: str, place: str) -> Record:
        request = self._unpacker.unpack(line.get("request"))
        match line:
            case {
                "type": "turn",
                "plan": plan,
                "references": list(references),
                "proof": dict() | None as proof,
                "quorum": int() | None as quorum,
            }:
                return Record(
                    id=name,
                    place=place,
                    plan=plan,
                    request=request,
                    references=tuple(references),
                    label=_text(line, "label"),
                    proof=proof,
                    quorum=quorum,
                    time=_text(line, "time"),
                    thread=_text(line, "thread"),
                    gate=_gate_notes(line),
                )
        raise InputError("a field of the turn is missing or has the wrong type")


def _gate_notes(line: dict[str, Any]) -> GateNotes | None:
    """None for a line that was written without them."""
    if not isinstance(faults := line.get("faults"), list):
        return None
    known = tuple(filter(None, map(Fault.from_json, faults)))
    return GateNotes(known, sampled=line.get("sampled") is not False)


def _text(line: dict[str, Any], key: str) -> str | None:
    value = line.get(key)
    return value if isinstance(value, str) else None
