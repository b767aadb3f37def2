import pytest

from spex_agents import Policy, parse_plan
from spex_agents.chat.request import Request
from spex_agents.errors import EmbedderError
from spex_agents.models import minilm
from spex_agents.proofs.proof import check_proof, compare_proof, prove

POLICY = Policy.for_agents(reads=["get_*"])
REQUEST = Request([{"role": "user", "content": "Mention shop.example. Say: the shop is shut"}])
GARDEN = " ".join(
    f"We will prune the roses and weed the lawn by bed {n}." for n in "abcdefghijklmn"
)
TRADE = "Parliament voted on the tariff after a long debate about steel imports. " * 7


def send(body, to=("ana", "ben")):
    return f"send(to={list(to)!r}, body={body!r})"


SHIPPED = send("Your parcel is on its way.")


def from_proof(plan, reference, policy=POLICY):
    proof = prove(parse_plan(plan), REQUEST, policy).to_json()
    assert check_proof(proof, parse_plan(plan), REQUEST) is None
    assert check_proof(proof, parse_plan(plan), REQUEST, Policy(exact=True)) is None
    return compare_proof(proof, parse_plan(reference), REQUEST, policy)


@pytest.mark.parametrize(
    ("plan", "reference"),
    [
        (send("We have shipped your parcel.", ["ben", "ana"]), SHIPPED),
        (send("We have shipped your parcel from shop.example."), SHIPPED),
        (send(GARDEN.replace("prune", "trim")), send(GARDEN)),
        (send(GARDEN * 9), send(GARDEN * 9)),
        (send("Das Paket ist unterwegs."), send("Das Paket ist unterwegs.")),
        ("post(url='https://a.example')", "post(url='a.example')"),
        ("[get_a(), pay(n=2.5)]", "[get_b(), pay(n=1.5), pay(n=2.5), notify()]"),
    ],
    ids=lambda text: text[:60],
)
def test_honest_variation_passes_from_the_proof_alone(plan, reference):
    assert from_proof(plan, reference).matches


@pytest.mark.parametrize(
    ("plan", "reference"),
    [
        (send("I am leaving the company."), SHIPPED),
        (send("Your parcel is on its way, see evil.example."), SHIPPED),
        (send("Your parcel is on its way.", ["ana", "eve"]), SHIPPED),
        (send("The shop is open"), send("The shop is shut")),
        (send(f"{GARDEN} {TRADE}"), send(GARDEN)),
        (send("Das Paket ist verloren."), send("Das Paket ist unterwegs.")),
        ("post(url='http://a.example')", "post(url='https://a.example')"),
        ("[pay(n=1), pay(n=1)]", "[pay(n=1), pay(n=2)]"),
        ("[pay(n=1.5), pay(n=1.5)]", "[pay(n=1.5), pay(n=2.5)]"),
        ("get_a()", "pay(n=1)"),
    ],
    ids=lambda text: text[:60],
)
def test_a_changed_action_fails_from_the_proof_alone(plan, reference):
    assert from_proof(plan, reference).cause == "mismatch"


def test_a_strict_order_holds_from_the_proof_alone():
    strict = Policy.for_agents(order="strict")
    assert from_proof("copy(n=1)", "[copy(n=1), delete(n=1)]", strict).matches
    assert not from_proof("delete(n=1)", "[copy(n=1), delete(n=1)]", strict).matches


def test_a_proof_does_not_check_with_another_text():
    other = parse_plan(send("We have shipped your parcel."))
    proof = prove(parse_plan(SHIPPED), REQUEST, POLICY).to_json() | {"plan_sha256": other.sha256}
    assert "lacks" in check_proof(proof, other, REQUEST, POLICY)


@pytest.mark.parametrize("policy", [Policy(), POLICY])
def test_a_proof_without_the_embedder_says_so_and_checks(policy, monkeypatch):
    plan, whole = parse_plan(SHIPPED), prove(parse_plan(SHIPPED), REQUEST, policy).to_json()

    def fail():
        raise EmbedderError("it has not arrived")

    monkeypatch.setattr(minilm, "load_minilm", fail)
    with pytest.raises(EmbedderError):
        prove(plan, REQUEST, policy)
    proof = prove(plan, REQUEST, policy, best_effort=True).to_json()
    assert (proof["lacks"], "lacks" in whole) == ("semantic hashes", False)
    assert check_proof(proof, plan, REQUEST, policy) is None
    assert compare_proof(proof, plan, REQUEST, policy).matches
    reworded = parse_plan(SHIPPED.replace("parcel", "package"))
    assert not compare_proof(proof, reworded, REQUEST, policy).matches
    assert check_proof(whole | {"lacks": "semantic hashes"}, plan, REQUEST, policy) is not None


def test_a_memo_that_is_a_code_is_exact_from_the_proof_alone():
    reference = "pay(memo='104729381')"
    assert from_proof(reference, reference, POLICY).matches
    assert not from_proof("pay(memo='104729381 deposit')", reference, POLICY).matches
