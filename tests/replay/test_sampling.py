import math
from collections import Counter
from fractions import Fraction
from itertools import count, islice

import pytest

from spex_agents.records.record import BadRecord, Record
from spex_agents.replay import sampling
from spex_agents.replay.row import Case
from spex_agents.replay.sampling import Sampler
from spex_agents.replay.summary import Summary, Tally
from tests.support.replay import payment, spex, write_log


def cases(numbers):
    return (Case(Record(str(number), "log", "")) for number in numbers)


def drawn(sampler, n):
    marked = list(sampler.apply(cases(range(n))))
    assert [case.record.id for case in marked] == [*map(str, range(n))]
    return {index for index, case in enumerate(marked) if case.why_no_reference is None}


@pytest.mark.parametrize("n", [0, 1, 100, 999, 1000, 1001, 2003])
@pytest.mark.parametrize("ratio", ["0", "0.0004", "0.07", "0.333", "0.1234567", "0.5", "1"])
def test_takes_exactly_the_ceiling(ratio, n):
    assert len(drawn(Sampler(float(ratio)), n)) == math.ceil(Fraction(ratio) * n)


def test_is_unpredictable_unless_seeded():
    assert drawn(Sampler(0.5), 200) != drawn(Sampler(0.5), 200)
    assert drawn(Sampler(0.5, 0), 200) == drawn(Sampler(0.5, 0), 200) != drawn(Sampler(0.5, 1), 200)


def test_one_block_does_not_give_away_the_next():
    positions = drawn(Sampler(0.1, seed=1), 2000)
    assert {p for p in positions if p < 1000} != {p - 1000 for p in positions if p >= 1000}


def test_streams():
    assert len(list(islice(Sampler(0.1).apply(cases(count())), 1500))) == 1500


def test_bad_lines_pass_through_outside_the_draw():
    bad = Case(BadRecord("x", "log:1", "invalid JSON"))
    marked = list(Sampler(0.5).apply([bad, *cases(range(2)), bad]))
    assert marked[0] == marked[3] == bad
    assert sum(case.why_no_reference is None for case in marked[1:3]) == 1


@pytest.mark.parametrize(("n", "is_exact"), [(10, True), (23, False)])
def test_the_stated_chance_holds_wherever_the_bad_turns_lie(n, is_exact, monkeypatch):
    monkeypatch.setattr(sampling, "_SMALLEST_BLOCK", 10)
    trials, placements = 1500, [{0, 1, 2}, {0, n // 2, n - 1}, {n - 3, n - 2, n - 1}]
    caught, each = Counter(), Counter()
    for seed in range(trials):
        sampler = Sampler(0.2, seed)
        sample = drawn(sampler, n)
        each.update(sample)
        caught.update(index for index, bad in enumerate(placements) if bad & sample)
    stated, noise = sampler.detection_chance(3), 0.04
    assert min(each[position] for position in range(n)) / trials > 0.2 - noise
    assert min(caught.values()) / trials > stated - noise
    assert (max(caught.values()) / trials < stated + noise) == is_exact


def test_the_summary_says_what_the_sample_supports(tmp_path):
    log = write_log(tmp_path / "log.jsonl", map(payment, range(100)))
    result = spex("replay", log, "--ratio", "0.07", "--json")
    assert Counter(result.column("status")) == {"verified": 7, "skipped": 93}
    assert all(result.column("steps"))
    # 1 - C(95, 7) / C(100, 7) is 0.30965.
    assert "Sampled 7 of 100 records." in result.err
    assert "at least 7% if 1 turn is bad, 30.9% if 5% (5) are.\n" in result.err


@pytest.mark.parametrize(("ratio", "ending"), [(0.5, "99.9% if 5%"), (1, "100% if 5%")])
def test_near_certainty_is_not_rounded_up(ratio, ending):
    sampler, summary = Sampler(ratio), Summary([], 0.8, Tally(0))
    drawn(sampler, 2000)
    sampler.conclude(summary)
    assert summary.notes[0].endswith(f"{ending} (100) are.")


def test_the_summary_names_what_weakens_the_sample(tmp_path):
    log = write_log(tmp_path / "log.jsonl", [payment(n, references=[]) for n in range(10)])
    out = spex("replay", log, "--ratio", "0.5", "--seed", "1").out
    assert "only for turns that can be verified" in out
    assert "did not know the seed" in out
