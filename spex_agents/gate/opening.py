"""A gate with its plan log, from the arguments that every adapter takes."""

from difflib import get_close_matches
from os import PathLike
from typing import TypeAlias

from spex_agents.errors import InputError
from spex_agents.gate.gate import Gate, GateOptions
from spex_agents.planlog.writer import PlanLog
from spex_agents.verification.verifier import Verifier

Log: TypeAlias = str | PathLike[str] | PlanLog | None


def open_gate(verifier: Verifier | None, log: Log, options: GateOptions) -> Gate:
    known = list(GateOptions.__annotations__)
    for name in options:
        if name not in known:
            hint = " or ".join(get_close_matches(name, known) or known)
            raise InputError(f"unknown option {name!r}; did you mean {hint}?")
    if not isinstance(log, str | PathLike | PlanLog | None):
        raise InputError(f"log: expected a path or a PlanLog, got {type(log).__name__}")
    return Gate(verifier, PlanLog(log) if isinstance(log, str | PathLike) else log, **options)
