"""A mutation fuzzer for `parse_plan`.

    python benchmarks/fuzz_parser.py [--seconds 600] [--seed 0] [CORPUS.jsonl[.gz] ...]

It starts from the strings in the parser's tests and from each corpus line's "output". A finding is
an exception other than PlanParseError, a plan that is not JSON, or time that grows faster than
the size. Inputs that end in a new way join the corpus. Exits 1 on any finding.
"""

import argparse
import ast
import gzip
import json
import random
import re
import sys
import time
import traceback
from pathlib import Path

from spex_agents import PlanParseError, parse_plan

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from tests.chat.test_answers import JSON_SHAPES  # noqa: E402
from tests.plans.test_model_formats import SAMPLES  # noqa: E402
from tests.plans.test_model_formats import TOOLS as NESTED_TOOLS  # noqa: E402
from tests.plans.test_text_formats import FORMATS  # noqa: E402
from tests.plans.test_unknown_syntax import PROSE, WITH_ARGUMENTS  # noqa: E402
from tests.support.plans import TOOLS  # noqa: E402

TOKEN = re.compile(r"<[^<>]{1,30}>|\w+|.", re.S)
ODD_VALUES = [
    None,
    True,
    0,
    -1.5,
    10**400,
    float("nan"),
    "",
    "\ud800",
    "\x00",
    [],
    {},
    [[]],
    [None],
]
SHORT, LONG = 10_000, 80_000


def seeds(corpora):
    found = [*FORMATS.values(), *map(json.dumps, JSON_SHAPES.values())]
    found += [text.replace("NAME", "pay") for text in [*WITH_ARGUMENTS, *PROSE]]
    found += SAMPLES
    for test in sorted((ROOT / "tests" / "plans").glob("test_*.py")):
        nodes = ast.walk(ast.parse(test.read_text(encoding="utf-8")))
        constants = (node.value for node in nodes if isinstance(node, ast.Constant))
        found += [text for text in constants if isinstance(text, str) and re.search("[({<]", text)]
    for corpus in corpora:
        with (gzip.open if corpus.suffix == ".gz" else open)(corpus, "rt", encoding="utf-8") as f:
            outputs = [json.loads(line)["output"] for line in f]
        sample = random.sample(outputs, min(len(outputs), 300))
        found += [each if isinstance(each, str) else json.dumps(each) for each in sample]
    return found


def mutate_text(text, corpus):
    tokens = TOKEN.findall(text)
    for _ in range(random.randint(1, 4)):
        donor = TOKEN.findall(random.choice(corpus)[:500])
        at, origin = random.randint(0, len(tokens)), random.randint(0, len(donor))
        piece = donor[origin : origin + random.choice([0, 1, 1, 2, 5, 30])]
        if random.random() < 0.1:
            piece = [random.choice([chr(random.randrange(0x3000)), "\ud800", "9" * 5000, "²"])]
        tokens[at : at + random.choice([0, 0, 1, 1, 3, 1000])] = piece
    return "".join(tokens)


def mutate_data(value):
    if random.random() < 0.08:
        return random.choice([*ODD_VALUES, [value], random.choice(list(JSON_SHAPES.values()))])
    if isinstance(value, list):
        return [mutate_data(item) for item in value * random.choice([1, 1, 1, 2])]
    if isinstance(value, dict):
        return {key: mutate_data(item) for key, item in value.items() if random.random() < 0.95}
    return value


def next_input(corpus):
    text = mutate_text(random.choice(corpus), corpus)
    if random.random() < 0.15:
        try:
            return mutate_data(json.loads(text))
        except (ValueError, RecursionError):
            return mutate_data(random.choice(list(JSON_SHAPES.values())))
    return text


def outcome_of(output):
    """A coarse label of how the parse ended."""
    try:
        plan = parse_plan(output, random.choice([TOOLS, NESTED_TOOLS, None]))
    except PlanParseError as error:
        return re.sub(r"['\"<].*|[\d$]", "", error.cause)[:40]
    json.dumps([plan.sha256, [[str(s), s.to_json()] for s in plan.steps]], allow_nan=False)
    kinds = {type(value).__name__ for step in plan.steps for value in step.args.values()}
    return min(len(plan.steps), 4), plan.ordered, frozenset(kinds)


def check_growth(text):
    """Repeats one stretch of the text: eight times the size may not take twenty times as long."""
    tokens = TOKEN.findall(text)
    start = random.randint(0, len(tokens))
    end = start + random.choice([1, 2, 3, 5, 8, 20])
    head, stretch, tail = ("".join(t) for t in (tokens[:start], tokens[start:end], tokens[end:]))
    stretch, state, seconds = stretch or " ", random.getstate(), []
    for size in (SHORT, LONG):
        random.setstate(state)  # The same tools both times.
        began = time.process_time()
        outcome_of(head + stretch * (size // len(stretch)) + tail)
        seconds.append(time.process_time() - began)
    if seconds[1] > max(0.3, 20 * seconds[0]):
        raise TimeoutError(f"{seconds[0]:.3f} s, then {seconds[1]:.3f} s, repeating {stretch!a}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random.seed(options.seed)
    corpus, outcomes, findings, runs = seeds(options.corpora), set(), set(), 0
    deadline = time.monotonic() + options.seconds
    while time.monotonic() < deadline:
        output = next_input(corpus)
        is_short_text = isinstance(output, str) and 0 < len(output) < 2000
        runs += 1
        try:
            outcome = outcome_of(output)
            if is_short_text and runs % 100 == 0:
                check_growth(output)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            finding = f"{error!r:.200} at {Path(place.filename).name}:{place.lineno}"
            if finding not in findings:
                print(f"{finding}: {output!a:.600}", flush=True)
            findings.add(finding)
            continue
        if is_short_text and outcome not in outcomes:
            corpus.append(output)
        outcomes.add(outcome)
    print(f"{runs:,} inputs, {len(outcomes)} kinds of outcome, {len(findings)} findings")
    sys.exit(bool(findings))


if __name__ == "__main__":
    main()
