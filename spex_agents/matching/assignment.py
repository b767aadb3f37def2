"""One-to-one pairing that makes the weakest pair as strong as it can be."""

import heapq
from collections.abc import Callable, Mapping, Sequence
from functools import cache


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
