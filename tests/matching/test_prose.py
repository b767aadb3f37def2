import math

import pytest
from langchain_core.embeddings import Embeddings

from spex_agents import SpexError
from tests.support.matching import compare_values

REWORDED = "cheap hotels near the central station", "inexpensive hotels near the central station"
FILLER = "The report covers sales and hiring in detail and lists the plans of the office. " * 6


def test_a_rewording_passes_on_its_embedding():
    assert 0.8 <= compare_values(*REWORDED).score < 1


def test_a_moved_phrase_is_no_swap():
    assert compare_values(
        "weather forecast for the coast with wind speed",
        "weather forecast with wind speed for the coast",
    )


@pytest.mark.parametrize(
    ("template", "one", "other", "reason"),
    [
        ("pay {} hundred to the landlord", "nine", "five", "anchor"),
        ("give the patient 5 {} of the drug", "mg", "mcg", "anchor"),
        ("set the limit to 5 {} for the user", "Mb", "MB", "anchor"),
        ("add {} to the balance of the card", ".5", "5", "anchor"),
        ("add {} to the balance of the card", "(100)", "100", "anchor"),
        ("add {} to the balance of the card", "$100", "€100", "anchor"),
        ("{} gets the money for the car", "Anna", "Anne", "anchor"),
        ("please {} send the parcel to the buyer", "don’t", "do", "anchor"),
        ("the claim was {} by the bank", "approved", "denied", "anchor"),
        ("ship it {} the invoice is settled", "before", "after", "anchor"),
        ("change the dose {} 10 mg", "to", "by", "anchor"),
        ("hold the parcel {} two hours", "in", "for", "anchor"),
        ("record the payment {} the landlord", "to", "for", "another part"),
        ("charge the fee to {} card", "my", "this", "another part"),
        ("deliver the parcel to 221 baker {}", "street", "avenue", "anchor"),
        ("give the keys to {} miller", "steven", "stephen", "may be a name"),
        ("reply with {} in the chat", "👍", "👎", "cannot read"),
        ("请把钱 转给 {} 谢谢", "张三", "李四", "cannot read"),
        ("{} the card for the customer", "lock", "unlock", "prefix"),
        (
            "the {} for the damage",
            "tenant compensates landlord",
            "landlord compensates tenant",
            "traded",
        ),
        ("merci de payer {} factures", "deux", "trois", "cannot read"),
        ("send the invoice to {} in accounting", "zorblat", "zorblet", "cannot read"),
        ("\ud800 {} hotels near the station", "cheap", "inexpensive", "cannot read"),
        ("x1y2z3q " * 40 + "{} hotels near the station", "cheap", "inexpensive", "cannot read"),
        (FILLER + "Paint the door of the house {}.", "red", "blue", "too far apart"),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_a_change_of_meaning_is_caught(template, one, other, reason):
    (found,) = compare_values(template.format(one), template.format(other)).differences
    assert reason in found.reason


def test_a_party_is_never_matched_by_meaning():
    assert not compare_values(*REWORDED, name="payee")


def test_a_field_has_its_own_threshold():
    strict = compare_values(*REWORDED, rule={"match": "text", "threshold": 0.99})
    assert strict.score < 0.8
    assert not strict
    lax = compare_values(*REWORDED, rule={"match": "text", "threshold": 0.5}, threshold=0.99)
    assert lax.score >= 0.99
    assert lax


class ScriptedEmbeddings(Embeddings):
    def __init__(self, embed):
        self.embed = embed

    def embed_query(self, text):
        return self.embed(text)

    def embed_documents(self, texts):
        return [self.embed(text) for text in texts]


def test_any_langchain_embedder_can_replace_the_default():
    apart = ScriptedEmbeddings(lambda text: [1.0, 0.0] if "cheap" in text else [0.0, 1.0])
    assert compare_values(*REWORDED, embedder=apart).score == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.parametrize(
    "embed", [lambda _: [0.0, 0.0], lambda _: [math.nan, 1.0], lambda _: 1 / 0]
)
def test_a_broken_embedder_approves_nothing(embed):
    with pytest.raises(SpexError, match="the embedder ScriptedEmbeddings"):
        compare_values(*REWORDED, embedder=ScriptedEmbeddings(embed))
