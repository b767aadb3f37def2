"""A policy's lists of tools: those that it exempts, its reads and its fetches."""

from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from itertools import combinations
from typing import TypeAlias

from spex_agents.errors import InputError

Declarations: TypeAlias = Mapping[str, Collection[str]]
"""Each list's names and wildcards, by setting, in the order of `STRICTEST_FIRST`."""

# A fetch may need a reference. An exempt tool needs none, but unlike a read it never runs for the
# verifier.
STRICTEST_FIRST = ("fetches", "exempt", "reads")

_VERBS = {"fetches": "declares the fetch", "exempt": "exempts", "reads": "declares the read"}


def read_patterns(value: object, setting: str) -> tuple[str, ...]:
    is_list = isinstance(value, list | tuple | set | frozenset)
    if not (is_list and isinstance(value, Collection) and all(isinstance(n, str) for n in value)):
        raise InputError(f"{setting}: expected a list of tool names, got {value!r}")
    return tuple(sorted(value))


def names_tool(patterns: Collection[str], tool: str) -> bool:
    return any(fnmatchcase(tool, pattern) for pattern in patterns)


def names_in_any_namespace(pattern: str, tool: str) -> bool:
    """For a rule that restricts: a framework may offer `pay` as `bank.pay` or `bank__pay`."""
    names = tool, tool.rpartition(".")[2], tool.rpartition("__")[2]
    return any(fnmatchcase(name, pattern) for name in names)


def check_declared_once(declarations: Declarations) -> None:
    """Refuses an entry that could never apply, because a stricter list covers it."""
    for stricter, looser in combinations(declarations, 2):
        for pattern in declarations[looser]:
            for other in declarations[stricter]:
                if pattern == other or (_is_name(pattern) and fnmatchcase(pattern, other)):
                    by_wildcard = "" if pattern == other else f" (as {other!r})"
                    raise InputError(
                        f"{pattern!r} is declared twice, in {looser} and in {stricter}"
                        f"{by_wildcard}; a tool has one effect"
                    )


def warnings_about(declarations: Declarations, tools: Collection[str]) -> Iterator[str]:
    """Entries that name none of these tools, and tools that two wildcards claim."""
    for setting, patterns in declarations.items():
        for pattern in patterns:
            if not any(fnmatchcase(tool, pattern) for tool in tools):
                yield f"policy {_VERBS[setting]} {pattern!r}, which names no known tool"
    for tool in tools:
        lists = [name for name, patterns in declarations.items() if names_tool(patterns, tool)]
        # A tool's own name in the stricter list is a deliberate exception to a wildcard.
        if len(lists) > 1 and tool not in declarations[lists[0]]:
            yield (
                f"policy declares {tool!r} twice, in {' and '.join(lists)}; {lists[0]} holds "
                "because it is stricter. Name the tool there, or narrow a wildcard"
            )


def _is_name(pattern: str) -> bool:
    return not any(mark in pattern for mark in "*?[")
