"""scheme_2.json holds proofs that `prove_plan` made in release 0.2.0."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

from spex_agents import Policy, Verifier
from spex_agents.proofs import check_proof, frozen, prove_plan
from tests.support.verifying import says

STORED = Path(__file__).with_name("scheme_2.json")
CASES = json.loads(STORED.read_bytes())
QUESTION = "Read a.example/x and go on."
POLICY = Policy.for_agents(reads=["get_*"], fetches=["get_page"])

WITH_NEW_WORDS = f"""
import json, re, sys
from spex_agents.matching import lexicon

stored = open(sys.argv[1], encoding="utf-8").read()
cases = json.loads(stored).values()
words = set(re.findall("[a-z]+", " ".join(case["plan"] for case in cases).lower()))
for name, known in list(vars(lexicon).items()):
    if isinstance(known, frozenset):
        setattr(lexicon, name, known | words)

from spex_agents import compare
from spex_agents.proofs import check_proof

assert not compare("find(wish='Blue')", "find(wish='blue')"), "the new words had no effect"
for case in cases:
    check_proof({QUESTION!r}, case["plan"], case["proof"], case["tools"])
"""


def from_the_proof(proof, reply, tools=None):
    verifier = Verifier(says(reply), POLICY, style="numbered")
    return verifier.verify_proof(QUESTION, proof, tools)


@pytest.mark.parametrize("name", CASES)
def test_it_checks_with_its_plan_and_alone(name):
    plan, tools, proof = CASES[name].values()
    check_proof(QUESTION, plan, proof, tools)
    assert from_the_proof(proof, plan, tools)


def test_new_words_in_every_word_list_break_no_proof():
    subprocess.run([sys.executable, "-c", WITH_NEW_WORDS, STORED], check=True)


def test_the_frozen_rules_import_nothing_of_matching():
    imported = {
        node.module
        for path in Path(frozen.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom)
    }
    assert "spex_agents.plans.model" in imported
    assert [name for name in imported if "matching" in name] == []


@pytest.mark.parametrize(("tool", "passes"), [("create_task", True), ("task", False)])
def test_a_text_that_the_scheme_hashes_loosely_passes_only_where_matching_allows(tool, passes):
    plan, reference = (f"{tool}(description='{v} the unpaid invoices')" for v in ("Pay", "List"))
    assert from_the_proof(prove_plan(QUESTION, plan, policy=POLICY), reference).verified == passes
