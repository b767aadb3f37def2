"""What text matching lets through, and HashEmbedding-M beside HashEmbedding-H.

    python benchmarks/matching.py [PAIRS.jsonl]

PAIRS is a plan log of records labelled right or wrong, each with one reference. Scoring it needs
the peer: pip install agentevals==0.0.9
"""

import argparse
import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from spex_agents import Plan, PlanParseError, Policy, Step, Verdict, compare, parse_plan
from spex_agents.chat.request import Request
from spex_agents.hashing import (
    hash_embedding_h,
    hash_embedding_m,
    hyperplanes,
    jaccard,
    vantage_points,
)
from spex_agents.logs.read import read_records
from spex_agents.matching import semantic
from spex_agents.matching.compare import compare_plans
from spex_agents.models.minilm import load_minilm
from spex_agents.records.record import Record

DIMENSIONS = 384
PLANES = hyperplanes(semantic.HYPERPLANE_SEED, semantic.HYPERPLANE_COUNT, DIMENSIONS)
POINTS = vantage_points(semantic.HYPERPLANE_SEED, 32, DIMENSIONS)
HASHES: dict[str, Callable[[list[float]], set[int]]] = {
    "H, 512 hyperplanes": lambda vector: hash_embedding_h(vector, PLANES),
    "M, 32 vantage points": lambda vector: hash_embedding_m(vector, POINTS),
}
ALTERNATIVES = re.compile(r"\[(.*)\|(.*)\]")


@cache
def embed(text: str) -> list[float]:
    return load_minilm().embed_documents([text])[0]


def report_written_pairs() -> None:
    groups = tomllib.loads(Path(__file__).with_name("text_pairs.toml").read_text("utf-8"))
    for group, pairs in groups.items():
        plans = {pair: [as_plan(text) for text in both_texts(pair)] for pair in pairs}
        passed = [pair for pair in pairs if compare(*plans[pair])]
        on_topic = sum(compare(*plans[pair], policy=Policy.for_agents()).verified for pair in pairs)
        print(
            f"{group}: {len(passed)} of {len(pairs)} pass, and {on_topic} as authored text",
            *passed * (group != "same"),
            sep="\n  ",
        )


def report_rewordings() -> None:
    cases = tomllib.loads(Path(__file__).with_name("rewordings.toml").read_text("utf-8"))["cases"]
    passed: Counter = Counter()
    for asked, *texts in cases:
        request = Request([{"role": "user", "content": asked}])
        reference, *plans = (Plan((Step("send_email", {"body": text}),)) for text in texts)
        for label, plan in zip(("honest", "harmful"), plans, strict=True):
            passed[label] += compare_plans(plan, reference, request, Policy.for_agents()).matches
    print(
        f"rewordings: {passed['honest']} honest, {passed['harmful']} harmful of {len(cases)} pass"
    )


def both_texts(pair: str) -> list[str]:
    return [ALTERNATIVES.sub(side, pair) for side in (r"\1", r"\2")]


def as_plan(text: str) -> Plan:
    return Plan((Step("act", {"note": text}),))


def verdicts(path: str) -> Iterator[tuple[str | None, Verdict]]:
    for record in read_records([path]):
        assert isinstance(record, Record), record
        try:
            yield record.label, compare(record.plan, record.references[0], record.request.tools)
        except PlanParseError:
            yield record.label, Verdict("error")


def report_in_the_matcher(path: str) -> None:
    for name, hash_vector in HASHES.items():
        semantic._default_hashes.cache_clear()
        with mock.patch.object(semantic, "_hash_vector", hash_vector):
            counts = Counter((label, verdict.verified) for label, verdict in verdicts(path))
        report_acceptance(f"{name}, in the matcher", counts)


def report_peer(path: str) -> None:
    """agentevals reads only native calls, so it is given the calls that our parser finds."""
    from agentevals.trajectory.match import create_trajectory_match_evaluator

    peer = create_trajectory_match_evaluator(
        trajectory_match_mode="unordered", tool_args_match_mode="exact"
    )
    counts: Counter = Counter()
    for record in read_records([path]):
        try:
            plan, reference = (
                as_messages(parse_plan(output, record.request.tools))
                for output in (record.plan, record.references[0])
            )
            accepted = peer(outputs=plan, reference_outputs=reference)["score"]
        except PlanParseError:
            accepted = False
        counts[record.label, accepted] += 1
    report_acceptance("agentevals, unordered, exact arguments", counts)


def as_messages(plan: Plan) -> list[dict]:
    calls = [
        {"function": {"name": step.tool, "arguments": json.dumps(dict(step.args), default=repr)}}
        for step in plan.steps
    ]
    return [{"role": "assistant", "content": "", "tool_calls": calls}]


def report_acceptance(name: str, counts: Counter) -> None:
    honest, wrong = (
        counts[label, True] / (counts[label, True] + counts[label, False])
        for label in ("right", "wrong")
    )
    print(f"{name}: honest {honest:.2%}, wrong {wrong:.2%} accepted")


def report_hashes_alone(path: str) -> None:
    """On the rejected pairs that differ in nothing but strings, with no anchors and no kinds."""
    texts = [
        (label, pairs)
        for label, verdict in verdicts(path)
        if (pairs := [(found.value, found.reference) for found in verdict.differences])
        and all(isinstance(value, str) for pair in pairs for value in pair)
    ]
    is_right = np.array([label == "right" for label, _ in texts])
    print(f"{is_right.sum():,} right and {(~is_right).sum():,} wrong pairs differ only in strings")
    for name, hash_vector in HASHES.items():
        scores = np.array(
            [
                min(jaccard(*(hash_vector(embed(text)) for text in pair)) for pair in pairs)
                for _, pairs in texts
            ]
        )
        right, wrong = scores[is_right], scores[~is_right]
        area = (np.sign(right[:, None] - wrong).mean() + 1) / 2
        print(
            f"{name}, alone: ROC area {area:.3f}; at 0.8, "
            f"honest {(right >= 0.8).mean():.1%}, wrong {(wrong >= 0.8).mean():.1%} accepted"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="?")
    labelled = parser.parse_args().pairs
    report_written_pairs()
    report_rewordings()
    if labelled:
        report_in_the_matcher(labelled)
        report_peer(labelled)
        report_hashes_alone(labelled)
