"""Checks that a framework still has the private names that its adapter relies on."""

import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

from spex_agents.errors import InputError
from spex_agents.gate.gate import Gate


def require_internals(gate: Gate, names: Mapping[str, str]) -> None:
    """Raises `InputError` if one is missing, or warns if the gate does not enforce.

    `names` maps a place, "module", "module:Class" or "module:function()", to its names with spaces
    between: attributes and constants, or a function's variables and strings. A package that is not
    installed is skipped.
    """
    missing = [
        f"{name} in {place.replace(':', '.')}"
        for place, listed in names.items()
        if find_spec(place.partition(":")[0].partition(".")[0])
        for name in sorted(set(listed.split()) - _names_in(place))
    ]
    problem = (
        f"the gate needs {', '.join(missing)}, which the installed release lacks; "
        "upgrade spex-agents, or install a release of the framework that it supports"
    )
    if missing and gate.enforcing:
        raise InputError(problem)
    if missing:
        gate.warn_once(problem)


def _names_in(place: str) -> set[str]:
    module_name, _, name = place.partition(":")
    try:
        module = import_module(module_name)
    except ImportError:
        return set()
    if not name:
        return {*vars(module), *(value for value in vars(module).values() if type(value) is str)}
    if name.endswith("()"):
        return _names_used_by(module, name.removesuffix("()"))
    kind: Any = getattr(module, name, None)
    made = getattr(inspect.unwrap(kind.__init__), "__code__", None)
    return {
        *dir(kind),
        *getattr(kind, "__dataclass_fields__", ()),
        *(made.co_names if made else ()),
    }


@cache
def _names_used_by(module: ModuleType, function: str) -> set[str]:
    """From the module's own code, since a tracing library may have wrapped the function."""
    loader: Any = module.__loader__
    bodies = (part for part in _parts(loader.get_code(module.__name__)) if type(part) is CodeType)
    wanted = tuple(body for body in bodies if body.co_name == function)
    return {part for part in _parts(wanted) if isinstance(part, str)}


def _parts(code: Any) -> Iterator[Any]:
    yield code
    if isinstance(code, CodeType):
        code = (*code.co_varnames, *code.co_cellvars, *code.co_consts)
    for part in code if isinstance(code, tuple) else ():
        yield from _parts(part)
