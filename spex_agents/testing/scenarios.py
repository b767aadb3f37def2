"""The list of conformance scenarios, and the running of one."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, TypeAlias

from spex_agents.testing.trial import Drive, Stagehand

Ability: TypeAlias = Literal["replan", "interrupt", "tools"]
Play: TypeAlias = Callable[[Stagehand], Awaitable[None]]

_LONGEST_SECONDS = 120


@dataclass(frozen=True)
class Scenario:
    """Something that must hold under every adapter. It uses scripted models and no network."""

    name: str
    needs: frozenset[Ability]
    _play: Play

    def check(self, drive: Drive, *, inner: Drive | None = None) -> None:
        """Raises `AssertionError` if the adapter fails. An error of its own is raised as it is.

        Args:
            drive: An async function that runs a `Trial` under the adapter.
            inner: Runs the agents that a tool starts. By default, `drive`.
        """
        with TemporaryDirectory() as folder:
            stage = Stagehand(drive, inner or drive, Path(folder))
            asyncio.run(asyncio.wait_for(self._play(stage), _LONGEST_SECONDS))

    def __str__(self) -> str:
        return self.name


_all: list[Scenario] = []


def conformance_scenarios(*, without: Collection[Ability] = ()) -> list[Scenario]:
    """Every scenario, but for those that need what an adapter cannot do.

    Args:
        without: "replan" or "interrupt" if it lacks that `on_reject`, and "tools" if it sees
            neither the tools nor where a run begins, as a proxy does not.
    """
    from spex_agents.testing import blocks, limits_and_asking  # noqa: F401

    return [each for each in _all if each.needs.isdisjoint(without)]


def scenario(*needs: Ability) -> Callable[[Play], Play]:
    def add(play: Play) -> Play:
        _all.append(Scenario(play.__name__, frozenset(needs), play))
        return play

    return add


def expect(seen: object, right: object) -> None:
    __tracebackhide__ = True
    if seen != right:
        raise AssertionError(f"expected {right!r}, but saw {seen!r}")
