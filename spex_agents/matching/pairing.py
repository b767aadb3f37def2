"""Which step of the reference each planned step stands for."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

from spex_agents.matching.kinds import Kind, StepFields
from spex_agents.matching.scoring import Scorer
from spex_agents.policy.policy import Policy

Steps: TypeAlias = list[StepFields]
Pairs: TypeAlias = dict[int, int]
"""From a planned step's index to a reference step's."""

# Leftover steps are paired only to explain a rejection, so the search for a partner is bounded.
_LEFTOVER_CANDIDATES = 32


def pair_in_order(plan: Steps, reference: Steps, scorer: Scorer, policy: Policy) -> Pairs | None:
    """A pairing that keeps the order of both plans, or None where there is none."""
    if len(plan) == len(reference):
        pairs = list(zip(plan, reference, strict=True))
        fits = all(scorer.step(ours, theirs) > 0 for ours, theirs in pairs)
        return {ours.index: theirs.index for ours, theirs in pairs} if fits else None
    remaining = iter(reference)
    found = {}
    for ours in plan:
        theirs = next((r for r in remaining if scorer.step(ours, r) >= policy.threshold), None)
        if theirs is None:
            return None
        found[ours.index] = theirs.index
    return found


def pair_freely(plan: Steps, reference: Steps, scorer: Scorer) -> Pairs:
    """The best assignment, then each leftover step with its closest call of the same tool."""
    by_tool = {one.step.tool: one.index for one in reference}
    pairs = {one.index: by_tool.pop(one.step.tool) for one in plan if one.step.tool in by_tool}
    if len(pairs) == len(plan) == len(reference):  # No tool is called twice.
        return pairs
    by_shape = {one.shape: one.index for one in reference}
    pairs = {one.index: by_shape.pop(one.shape) for one in plan if one.shape in by_shape}
    if len(pairs) == len(plan) == len(reference):  # Each step has one candidate, as is usual.
        return pairs
    planned, referenced = ({one.index: one for one in steps} for steps in (plan, reference))
    candidates = _group(reference, lambda one: one.shape)
    pairs = {}
    for shape, ours in _group(plan, lambda one: one.shape).items():
        theirs = candidates.get(shape, [])
        if len(ours) == len(theirs) == 1:
            pairs[ours[0].index] = theirs[0].index
            continue
        pairs |= best_assignment(
            [one.index for one in ours],
            [one.index for one in theirs],
            lambda row, column: scorer.step(planned[row], referenced[column]),
            perfect=_pair_equal(ours, theirs),
        )
    taken = set(pairs.values())
    free = _group([one for one in reference if one.index not in taken], lambda one: one.step.tool)
    for one in plan:
        if one.index not in pairs and (same_tool := free.get(one.step.tool)):
            shared = [_equal_fields(one, other) for other in same_tool[:_LEFTOVER_CANDIDATES]]
            pairs[one.index] = same_tool.pop(shared.index(max(shared))).index
    return pairs


def _pair_equal(ours: Steps, theirs: Steps) -> Pairs:
    """Pairs steps with equal values, which need no hashing. A comparator is always asked."""
    waiting = _group(theirs[::-1], _content)
    return {
        one.index: twins.pop().index
        for one in ours
        if (twins := waiting.get(_content(one)))
        and all(field.kind is not Kind.CUSTOM for field in one.fields.values())
    }


def _content(step: StepFields) -> Hashable:
    return frozenset((path, field.key) for path, field in step.fields.items())


def _equal_fields(ours: StepFields, theirs: StepFields) -> int:
    others = theirs.fields
    return sum(path in others and others[path].key == f.key for path, f in ours.fields.items())


def _group(steps: Steps, key: Callable[[StepFields], Hashable]) -> dict[Hashable, Steps]:
    groups = defaultdict(list)
    for one in steps:
        groups[key(one)].append(one)
    return groups


def best_assignment(
    rows: Sequence[int],
    columns: Sequence[int],
    score: Callable[[int, int], float],
    perfect: Mapping[int, int] | None = None,
) -> dict[int, int]:
    """The column of each row that can be paired at a score above 0.

    `perfect` holds pairs known to score 1. They save asking for scores, and are still undone
    where another row needs the column more.
    """
    column_of = dict(perfect or {})
    if len(column_of) == min(len(rows), len(columns)):
        return column_of
    row_of = {column: row for row, column in column_of.items()}
    score = cache(score)
    for row in rows:
        if row not in column_of and len(row_of) < len(columns):
            free = (column for column in columns if column not in row_of)
            direct = next(([(row, column)] for column in free if score(row, column) == 1), None)
            for moved_row, column in direct or _widest_path(row, columns, score, row_of):
                column_of[moved_row], row_of[column] = column, moved_row
    return column_of


def _widest_path(
    start: int, columns: Sequence[int], score: Callable[[int, int], float], row_of: dict[int, int]
) -> list[tuple[int, int]]:
    """The chain of moves that frees a column for `start` with the best lowest score."""
    frontier: list[tuple[float, bool, int, int, int | None]] = []
    reached: dict[int, tuple[int, int | None]] = {}
    row, given_up, width = start, None, 1.0
    while True:
        for column in columns:
            if column not in reached and (own := score(row, column)) > 0:
                entry = (-min(width, own), column in row_of, column, row, given_up)
                heapq.heappush(frontier, entry)
        while frontier and frontier[0][2] in reached:
            heapq.heappop(frontier)
        if not frontier:
            return []
        negated_width, is_taken, column, row, given_up = heapq.heappop(frontier)
        reached[column] = row, given_up
        if not is_taken:
            break
        row, given_up, width = row_of[column], column, -negated_width
    moves = [(row, column)]
    while given_up is not None:
        column = given_up
        row, given_up = reached[column]
        moves.append((row, column))
    return moves
