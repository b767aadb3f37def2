import json

import pytest

from spex_agents import Policy, parse_plan
from spex_agents.chat.request import Request
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.models import minilm
from spex_agents.proofs import check_proof, prove_plan
from spex_agents.proofs.fingerprint import Fingerprint
from spex_agents.proofs.loose import other_side
from spex_agents.proofs.proof import compare_proof
from spex_agents.proofs.task import FALSE_POSITIVE_RATE
from spex_agents.protocol import InvalidProof
from spex_agents.protocol._proof import build_proof, saturated_proof

QUESTION = [{"role": "user", "content": "Pay for the hotel."}]
PLAN = "pay(to='ACC-1', amount=0.3, note='cheap hotels near the central station')"


def fingerprint(plan):
    return Fingerprint.of(parse_plan(plan), Request(), Policy(), SemanticHasher(None))


def holding(hashes, count=None):
    filled = build_proof(hashes, FALSE_POSITIVE_RATE, count).model_dump()
    return prove_plan(QUESTION, PLAN) | {"solver_proof": filled}


def from_proof(proof, reference, policy=None):
    return compare_proof(proof, parse_plan(reference), Request(QUESTION), policy).verdict()


def test_a_proof_survives_json_and_names_its_embedder():
    proof = json.loads(json.dumps(prove_plan(QUESTION, PLAN)))
    check_proof(QUESTION, PLAN, proof)
    assert minilm.SHA256[minilm.MODEL_FILE] in proof["embedder"]


def test_a_proof_is_tied_to_its_plan_and_request():
    proof = prove_plan(QUESTION, PLAN)
    with pytest.raises(InvalidProof, match="another plan"):
        check_proof(QUESTION, PLAN.replace("ACC-1", "ACC-2"), proof)
    with pytest.raises(InvalidProof, match="another request"):
        check_proof("Another question", PLAN, proof)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": 3}, "scheme"),
        ({"scheme": True}, "malformed: scheme"),
        ({"policy": {"treshold": 1}}, "unusable policy"),
        ({"solver_proof": saturated_proof(5).model_dump()}, "saturated"),
        ({"solver_proof": build_proof([1], 0.01).model_dump()}, "false positive rate"),
        ({"solver_proof": build_proof([1], 1e-9).model_dump()}, "lacks"),
    ],
)
def test_a_bad_proof_fails_both_checks(change, message):
    proof = prove_plan(QUESTION, PLAN) | change
    with pytest.raises(InvalidProof, match=message):
        check_proof(QUESTION, PLAN, proof)
    assert from_proof(proof, PLAN).status == "rejected"


def test_a_proof_may_hold_nothing_but_its_plan():
    own = fingerprint(PLAN).all_hashes()
    with pytest.raises(InvalidProof, match="more than the plan"):
        check_proof(QUESTION, PLAN, holding(own | {1}, len(own)))
    with pytest.raises(InvalidProof, match="countItems"):
        check_proof(QUESTION, PLAN, holding(own, len(own) + 1))


def test_a_few_bits_may_flip_between_processors():
    own = fingerprint(PLAN)
    mask, semantic = next(own.bound_parts())

    def flipping(count):
        sides = sorted(semantic)[:count]
        return holding(own.all_hashes() ^ {mask ^ h for s in sides for h in (s, other_side()[s])})

    check_proof(QUESTION, PLAN, flipping(3))
    with pytest.raises(InvalidProof, match="hashes of a text"):
        check_proof(QUESTION, PLAN, flipping(40))


def test_a_proof_is_checked_under_its_own_policy_but_cannot_loosen_the_verifiers():
    proof = prove_plan(QUESTION, PLAN, policy=Policy(rules={"pay": {"to": "ignore"}}))
    check_proof(QUESTION, PLAN, proof)
    assert "another policy" in from_proof(proof, PLAN).reason


def test_the_exact_policy_checks_a_semantic_proof_without_the_model(monkeypatch):
    proof = prove_plan(QUESTION, PLAN)
    monkeypatch.delattr(minilm, "load_minilm")
    check_proof(QUESTION, PLAN, proof, policy=Policy(exact=True))


def test_from_the_proof_alone_honest_variation_passes():
    reference = PLAN.replace("cheap", "inexpensive").replace("0.3", "0.30000000000000004")
    assert 0.8 <= from_proof(prove_plan(QUESTION, PLAN), reference).score < 1


@pytest.mark.parametrize(
    ("old", "new", "field"),
    [("ACC-1", "ACC-2", "to"), ("0.3", "0.30000001", "amount"), ("cheap", "no cheap", "note")],
)
def test_from_the_proof_alone_a_changed_field_is_named(old, new, field):
    verdict = from_proof(prove_plan(QUESTION, PLAN), PLAN.replace(old, new))
    assert [found.field for found in verdict.differences] == [field]


@pytest.mark.parametrize(
    ("plan", "reference"),
    [
        ("[a(n=1), b(n=1)]", "a(n=1)"),
        ("a(n=1, m=2)", "a(n=1)"),
        ("1. a(n=1)\n2. b(n=1)", "[b(n=1), a(n=1)]"),
        ("[a(n=1, m=2), a(n=2, m=1)]", "[a(n=1, m=1), a(n=2, m=2)]"),
        ("[a(n=1.5), a(n=2.5)]", "[a(n=1.5), a(n=1.5)]"),
        (
            "1. x = a(n=1.5)\n2. y = a(n=2.5)\n3. b(n=x)",
            "1. x = a(n=1.5)\n2. y = a(n=2.5)\n3. b(n=y)",
        ),
    ],
)
def test_from_the_proof_alone_another_structure_is_rejected(plan, reference):
    assert from_proof(prove_plan(QUESTION, plan), reference).cause == "mismatch"


def test_a_proof_of_many_guesses_is_rejected():
    guesses = [fingerprint(f"pay(amount={amount})").all_hashes() for amount in range(20)]
    assert from_proof(holding(set().union(*guesses)), "pay(amount=7)").cause == "bad_proof"


def test_both_sides_of_every_hyperplane_gain_nothing():
    own = fingerprint(PLAN)
    mask = next(own.bound_parts())[0]
    flooded = holding(own.all_hashes() | {mask ^ hashed for hashed in other_side()})
    assert from_proof(flooded, PLAN.replace("cheap", "inexpensive")).score == pytest.approx(0.5)


def test_numbers_exactly_a_tolerance_apart_match_from_the_proof():
    policy = Policy(rules={"pay": {"n": {"match": "number", "absolute": 0.01}}})
    for cents in range(100, 160):
        proof = prove_plan(QUESTION, f"pay(n={cents / 100})", policy=policy)
        assert from_proof(proof, f"pay(n={(cents + 1) / 100})", policy)
        assert not from_proof(proof, f"pay(n={(cents + 2) / 100})", policy)
