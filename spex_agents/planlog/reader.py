"""Reads the lines of this package's own plan log."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.planlog.chain import check_version
from spex_agents.planlog.sharing import Unpacker
from spex_agents.records.record import BadRecord, GateNotes, LoggedEvent, Record
from spex_agents.verdict import Fault, Ruling, Usage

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
                    annotations=_annotations(line.get("annotations")),
                    gate=_gate_notes(line),
                )
        raise InputError("a field of the turn is missing or has the wrong type")


def read_event(line: dict[str, Any]) -> LoggedEvent | None:
    """None for a line of another type."""
    match line:
        case {"type": "event", "event": str(kind), "steps": list(steps)}:
            calls = tuple(step for step in steps if isinstance(step, dict))
            return LoggedEvent(
                kind, _text(line, "time"), calls, _text(line, "note"), _text(line, "by")
            )
    return None


def _gate_notes(line: dict[str, Any]) -> GateNotes:
    """A field that is missing or has another type is left out, since the turn can do without it."""
    verdict = line["verdict"] if isinstance(line.get("verdict"), dict) else {}
    faults = None
    if isinstance(line.get("faults"), list):
        faults = tuple(filter(None, map(Fault.from_json, line["faults"])))
    return GateNotes(
        faults=faults,
        sampled=line.get("sampled") is not False,
        mode=_text(line, "mode"),
        action=_text(line, "action"),
        then=line["then"] if line.get("then") in ("sent_back", "paused") else None,
        run=_text(line, "run"),
        counted_in=_counted_in(line.get("counted_in")),
        status=_text(verdict, "status"),
        cause=_text(verdict, "cause"),
        reason=_reason(verdict),
        usage=_usage(verdict.get("usage")),
        has_referee=verdict.get("referee") is not None,
        ruling=Ruling.from_json(verdict.get("ruling")),
    )


def _reason(verdict: dict[str, Any]) -> str | None:
    match verdict.get("differences"):
        case [{"tool": str(tool), "field": str() | None as field, "reason": str(reason)}, *_]:
            return f"{tool}, {field}: {reason}" if field else f"{tool}: {reason}"
    return _text(verdict, "reason")


def _counted_in(names: Any) -> tuple[str | None, str | None] | None:
    match names:
        case [str() | None as run, str() | None as thread]:
            return run, thread
    return None


def _annotations(by_tool: Any) -> dict[str, Any] | None:
    is_sound = isinstance(by_tool, dict) and all(isinstance(one, dict) for one in by_tool.values())
    return by_tool if is_sound else None


def _usage(usage: Any) -> Usage | None:
    match usage:
        case {"calls": int(calls), "input_tokens": int(read), "output_tokens": int(written)}:
            cached = usage.get("cached_input_tokens")
            estimated = usage.get("estimated") is True
            return Usage(calls, read, written, estimated, cached if type(cached) is int else 0)
    return None


def _text(line: dict[str, Any], key: str) -> str | None:
    value = line.get(key)
    return value if isinstance(value, str) else None
