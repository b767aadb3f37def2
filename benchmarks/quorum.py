"""What a quorum buys, on real models' outputs for the BFCL questions.

    python benchmarks/quorum.py BFCL_FOLDER [--every N]

The folder holds questions.jsonl.gz and outputs.jsonl.gz. Each output labelled right or wrong is a
plan. Its references are other models' outputs for the same question, drawn without a look at their
labels, so they may be wrong or unreadable. "strong" draws only from the ten models with the
most right answers on the other half of the questions.
"""

import argparse
import gzip
import json
import random
from collections import Counter, defaultdict
from pathlib import Path

from spex_agents import PlanParseError, parse_plan
from spex_agents.chat.request import Request
from spex_agents.judging.judge import judge
from spex_agents.policy.policy import Policy

QUORUMS = [(1, 1), (1, 3), (2, 2), (2, 3), (3, 3), (3, 5), (5, 5)]  # (must agree, asked)
MOST_REFERENCES = max(asked for _, asked in QUORUMS)
STRONG_MODELS = 10


def read(path):
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def model_of(name):
    """One model's prompted and native-calling runs are not independent, so they count as one."""
    return name.partition("-FC")[0]


def strongest(questions, outputs):
    rows = (row for question in questions for row in outputs[question["id"]])
    right = Counter(row["model"] for row in rows if row["label"] == "right")
    best = {}
    for name, _ in right.most_common():
        best.setdefault(model_of(name), name)
    return set(list(best.values())[:STRONG_MODELS])


def draw(candidates, solver, rng):
    """Outputs of as many different models as the largest quorum asks, or None."""
    by_model = {
        model_of(row["model"]): row["output"] for row in rng.sample(candidates, len(candidates))
    }
    by_model.pop(model_of(solver["model"]), None)
    if len(by_model) < MOST_REFERENCES:
        return None
    return rng.sample(list(by_model.values()), MOST_REFERENCES)


def outcomes(question, rows, strong, rng):
    """(pool, quorum, label, status) for each plan and each way of verifying it."""
    tools = question["tools"]
    pools = {"any": rows, "strong": [row for row in rows if row["model"] in strong]}
    for row in rows:
        drawn = {pool: draw(candidates, row, rng) for pool, candidates in pools.items()}
        if row["label"] not in ("right", "wrong") or None in drawn.values():
            continue
        try:
            plan = parse_plan(row["output"], tools)
        except PlanParseError:
            continue
        for pool, references in drawn.items():
            for agree, asked in QUORUMS:
                verdict = judge(
                    plan, references[:asked], Request(tools=tools), Policy(), quorum=agree
                )
                yield pool, (agree, asked), row["label"], verdict.status


def report(counts):
    def total(*key):
        return sum(count for found, count in counts.items() if found[:3] == key)

    def share(*key):
        return f"{counts[*key, 'verified'] / total(*key):.1%}"

    plans = [total("any", QUORUMS[0], label) for label in ("right", "wrong")]
    print("{:,} right and {:,} wrong plans, default policy\n".format(*plans))
    print("| Verifiers | Quorum | Right plans accepted | Wrong plans accepted |\n|---|---|---|---|")
    for pool in ("any", "strong"):
        for quorum in QUORUMS:
            right, wrong = (share(pool, quorum, label) for label in ("right", "wrong"))
            print(f"| {pool} | {quorum[0]} of {quorum[1]} | {right} | {wrong} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="use every Nth question")
    arguments = parser.parse_args()
    questions = read(arguments.folder / "questions.jsonl.gz")
    outputs = defaultdict(list)
    for row in read(arguments.folder / "outputs.jsonl.gz"):
        outputs[row["question"]].append(row)

    rng, counts = random.Random(0), Counter()
    halves = questions[::2], questions[1::2]
    for half, other in (halves, halves[::-1]):
        strong = strongest(other, outputs)
        for question in half[:: arguments.every]:
            counts.update(outcomes(question, outputs[question["id"]], strong, rng))
    report(counts)


if __name__ == "__main__":
    main()
