"""A sample of exactly ⌈ratio x n⌉ records from a stream whose length is not known beforehand.

The stream is cut into blocks, sized so that ratio x size is a whole number. Each block is sampled
uniformly. Only the last block rounds up. So the total is exact, and every record's chance of being
drawn is at least the ratio.
"""

import math
import pickle
import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from tempfile import SpooledTemporaryFile
from typing import IO

from spex_agents.errors import InputError
from spex_agents.protocol._sampling import detection_probability, sample_positions, sample_size
from spex_agents.records.record import Record
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary, counted
from spex_agents.verdict import NOT_SAMPLED

_SMALLEST_BLOCK = 1000
_SPOOL_BYTES = 16 * 2**20
_BAD_SHARES = (0.001, 0.01, 0.05)


class Sampler:
    """Marks the records outside the sample. Lines that hold no record are not part of the draw."""

    def __init__(self, ratio: float, seed: int | None = None) -> None:
        if not 0 <= ratio <= 1:
            raise InputError(f"--ratio must be between 0 and 1, got {ratio}")
        self._ratio = ratio
        self._seeds = None if seed is None else random.Random(seed)
        denominator = Fraction(str(ratio)).denominator
        self._block_size = denominator * math.ceil(_SMALLEST_BLOCK / denominator)
        self.population = 0

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        remaining = iter(cases)
        records = self._block_size
        while records == self._block_size:
            with SpooledTemporaryFile(_SPOOL_BYTES) as block:
                held, records = self._fill(block, remaining)
                self.population += records
                yield from self._draw(block, held, records)

    def detection_chance(self, bad: int) -> float:
        """The least chance that the sample holds one of `bad` records, wherever they lie."""
        if self.population <= self._block_size:
            drawn = sample_size(self._ratio, self.population)
            return detection_probability(self.population, drawn, bad)
        # Drawing without replacement misses no more often than independent draws would.
        return 1 - (1 - self._ratio) ** bad

    def conclude(self, summary: Summary) -> None:
        population = self.population
        if not population:
            return
        bad_turns = {1: "1 turn is bad"}
        for share in _BAD_SHARES:
            bad = sample_size(share, population)
            bad_turns.setdefault(bad, f"{share * 100:g}% ({bad:,}) are")
        chances = ", ".join(
            f"{self._percentage(bad):g}% if {case}" for bad, case in bad_turns.items()
        )
        note = (
            f"Sampled {sample_size(self._ratio, population):,} of {counted(population, 'record')}."
            f" The chance that the sample catches a bad turn is at least {chances}."
        )
        if summary.tally.statuses["unverified"] or summary.tally.statuses["error"]:
            note += " This holds only for turns that can be verified."
        if self._seeds is not None:
            note += " It assumes that the solver did not know the seed."
        summary.notes.append(note)

    def _percentage(self, bad: int) -> float:
        """Rounded down, so that "at least" stays true, and 100 only where a miss is impossible."""
        if sample_size(self._ratio, self.population) + bad > self.population:
            return 100
        return min(math.floor(self.detection_chance(bad) * 1000 + 1e-9), 999) / 10

    def _fill(self, block: IO[bytes], cases: Iterator[Case]) -> tuple[int, int]:
        held = records = 0
        for case in cases:
            pickle.dump(case, block)
            held += 1
            records += isinstance(case.record, Record)
            if records == self._block_size:
                break
        block.seek(0)
        return held, records

    def _draw(self, block: IO[bytes], held: int, records: int) -> Iterator[Case]:
        seed = None if self._seeds is None else self._seeds.getrandbits(64)
        drawn = set(sample_positions(self._ratio, records, seed))
        position = 0
        for _ in range(held):
            case: Case = pickle.load(block)
            if isinstance(case.record, Record):
                if position not in drawn:
                    case = replace(case, why_no_reference=NOT_SAMPLED)
                position += 1
            yield case
