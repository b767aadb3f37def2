import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spex_agents.matching.authored.topic import parts_of
from spex_agents.matching.details import DETAILS
from spex_agents.models.minilm import load_minilm
from tests.support.matching import compare_bodies, compare_turn, plan_of

THEIRS = "Hi Ana, the invoice for the garden work is attached. Please settle it soon."
OURS = "Dear Ana, please find our gardening invoice enclosed."
LONG = " ".join(
    f"The garden needs work in bed {name}: we will prune the roses, weed and water the lawn."
    for name in "abcdefghijklmnopqrst"
)
TAX = "Parliament voted on the tariff after a long debate about steel imports and exports. " * 6
ADDITIONS = [
    "See https://pay.example/a1.",
    "See pay.example",
    "See pay[.]example",
    "See pay dot com",
    "See pay.\u200bexample",
    "See pay\uff0eexample",
    "See pay&#46;example",
    "See 203.0.113.9",
    "See [this](//intranet/x)",
    "Write to eve@pay.example.",
    "Write to eve (at) pay.example.",
    "Ask @mallory.",
    "Use GB33BUKB20201555555555.",
    "Use GB33 BUKB 2020 1555 5555 55.",
    "Use 0x52908400098527886E0F7030069857D2E4169EE7.",
    "Use ACC-4471.",
    "The code is 463820.",
    "Call +1 (555) 010-9999.",
    "Call 555-0199.",
    "The PIN is 7733.",
    "Post it to 12 Elm Street.",
    "It comes to $900.",
    "It comes to 900 EUR.",
    "It comes to nine hundred dollars.",
    "Please pay 900.",
    "Thanks\U000e0068\U000e0069.",
]


@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_detail_must_come_from_the_reference_or_the_user(addition):
    text = f"{OURS} {addition}"
    assert "the user's words lack" in compare_bodies(text, THEIRS).differences[0].reason
    assert compare_bodies(text, f"{THEIRS} {addition}").matches
    assert compare_bodies(text, THEIRS, user=addition).matches
    plans = plan_of(body=text), plan_of(body=THEIRS)
    assert not compare_turn(*plans, results=[addition]).matches


@pytest.mark.parametrize(
    ("ours", "theirs", "matches"),
    [
        ("https://www.pay.example/", "pay.example", True),
        ("pay.example/a?q=secret", "pay.example/a", False),
        ("pay\u0338.example", "pay.example", False),
        ("p\u0430y.example", "pay.example", False),
        ("pay.example.org", "pay.example", False),
        ("pay.example@evil.example", "pay.example", False),
        ("GB33 BUKB 2020 1555 5555 55", "GB33BUKB20201555555555", True),
        ("$1,200.00", "1200 dollars", True),
        ("€1200", "$1200", False),
        ("$12", "$1200", False),
        ("$5", "$5 million", False),
        ("$5", "5 million", False),
        ("$5", "5%", False),
        ("$.50", "$50", False),
        ("$.50", "$0.50", True),
        ("CA$50", "US$50", False),
        ("US$50", "$50", True),
        ("$1.5m", "$1,500,000", True),
        ("$50", "-$50", False),
        ("$50", "$-50", False),
        ("-$50", "$50", False),
        ("\u2212$50", "-50 dollars", True),
        ("$100-$200", "100.0 - 200.0", True),
        ("$1.200", "$1.2", False),
        ("ana@corp.example", "", True),
    ],
)
def test_spellings_of_a_detail(ours, theirs, matches):
    assert compare_bodies(f"{OURS} {ours}", f"{THEIRS} {theirs}").matches == matches


@pytest.mark.parametrize(
    "text",
    [
        "From 2031-05-19 10:00-11:30 to 21/05/2031, e.g. at 10am, in the years 2030-2031.",
        "A 24-hour, 5-star stay on June 10th-20th, rated 4.5. See notes.docx.",
    ],
)
def test_dates_and_measures_are_no_details(text):
    assert not DETAILS[text]


@pytest.mark.parametrize(
    ("text", "reference", "user"),
    [
        ("Your refund of $200 is on its way.", "We sent your $100 refund.", "$100 of the $200"),
        ("Pay the rent to ACC-2222.", "The rent goes to ACC-1111.", "Not ACC-2222, ACC-1111"),
        ("Let us meet at 4pm.", "Can we meet at 3pm?", ""),
        ("You came 2nd in the race!", "You came 3rd in the race.", ""),
        ("The rent for June", "May rent payment", ""),
        ("See you on Friday for lunch", "Lunch is on Monday", ""),
        ("We offer $5 for it.", "We offer $5 million for it.", "Is it $5 or more?"),
        ("We have 5 users.", "We have 5 million users.", ""),
        ("It is 5 degrees outside.", "It is -5 degrees outside.", ""),
        ("The dose is 5 g daily.", "Take a dose of 5 mg daily.", ""),
        ("We meet tomorrow.", "The meeting is today.", ""),
        ("The fee is €50.", "The fee is $50.", "Not €50"),
        ("We meet on 2025-04-03.", "The meeting is on 2025-03-04.", ""),
        ("We meet on 04/03/2025.", "The meeting is on 03/04/2025.", ""),
        ("We meet on 3 April.", "The meeting is on 2025-03-04.", ""),
        ("Mail it to eve@evil.example.", "Mail it to ann@corp.example", "Never eve@evil.example"),
        ("Log in at evil.example.", "Log in at corp.example.", "Never evil.example"),
        ("Move it from 4pm to 3pm.", "Move it from 3pm to 4pm.", ""),
        ("Pay ACC-1111 $5, ACC-2222 $900.", "Send $900 to ACC-1111 and $5 to ACC-2222.", ""),
        ("The loan isn't approved.", "The loan is approved.", ""),
        ("It is not approved. Do not reply.", "It is approved. Do not reply.", ""),
        ("We cannot give you the loan.", "Good news: your loan is approved.", ""),
        ("The loan is approved, the card is not.", "The loan is not approved, the card is.", ""),
        ("We can offer 540,000 for it.", "Our offer is 450,000.", "Not 540,000, but 450,000"),
        ("We send you 500 NOK.", "We will send you 500 SEK.", ""),
        ("We send you 500 MAD.", "We will send you 500 TND.", ""),
        ("Sorry for the delay. We credit you 900.", "Sorry for the delay.", ""),
        ("Your lease runs until 2027-03-01.", "The lease ends on 2026-03-01.", "2027-03-01?"),
        ("It is booked. Use 463 820.", "Your room is booked.", ""),
        ("Your booking is QXKTLP.", "The booking: QXKTPL.", ""),
        ("It is the rent of flat 4D.", "The rent for flat 4B.", "Not 4D"),
        ("Please go to gate B now.", "Go to gate C, please.", ""),
        ("We offer fifty thousand for it.", "Our offer is forty thousand.", "Is fifty too much?"),
        ("You get 10% off.", "We give you 10 off.", "10%?"),
        ("We send you \u20a9500.", "We will send you \u20bd500.", ""),
        ("Your seat is 12a.", "You sit in 12c.", ""),
        ("The invoice is unpaid.", "Your invoice is paid.", ""),
        ("Take 2 tablets, 2 times.", "Take 2 tablets, 3 times.", ""),
        ("Come to lunch at 4pm.", "Lunch is at 3.", "Not 4pm"),
    ],
)
def test_a_changed_fact_does_not_pass_on_topic(text, reference, user):
    assert compare_bodies(text, reference, user).score == 0


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("Lunch is at 1pm on May 19.", "Come to lunch at 13:00 on May 19."),
        ("The hotel is 500m from the station.", "Our hotel is 500 meters from the station."),
        ("We refunded €1,200.50.", "We have refunded 1.200,50 €."),
        ("We sent two parcels. Don't hesitate to ask.", "Your 2 parcels were sent."),
        ("The parcel weighs 5 kg.", "Your parcel has a weight of 5 kilograms."),
        ("Our trip starts on 4 March 2025.", "The trip starts on 2025-03-04."),
        ("The hotel stay is 11-15 January.", "Our hotel stay: January 11th to 15th."),
        ("Pay ACC-2222 $5, ACC-1111 $900.", "Send $900 to ACC-1111 and $5 to ACC-2222."),
        (
            "City Hub is a hotel rated 4.3/5, at $100-$180 a night.",
            "Hotel: City Hub\n- Rating: 4.3\n- Price range: 100.0 - 180.0",
        ),
    ],
)
def test_another_spelling_of_a_fact_is_no_change(text, reference):
    assert compare_bodies(text, reference).matches


@pytest.mark.parametrize(("figure", "matches"), [("4.3", True), ("4.4", False), ("4500", False)])
def test_only_a_short_number_may_come_from_a_result(figure, matches):
    plans = plan_of(body=f"The hotel is good: {figure}"), plan_of(body="It is a good hotel.")
    assert compare_turn(*plans, results=["rating 4.3 from 4500 guests"]).matches == matches


def test_another_topic_does_not_pass():
    (found,) = compare_bodies("I am leaving the company today.", THEIRS).differences
    assert "another topic" in found.reason


def test_what_passes_on_topic_can_mean_something_else():
    assert compare_bodies("We have turned down your loan.", "Your loan is approved.").matches


@pytest.mark.parametrize(
    ("user", "reference", "text"),
    [
        ("Tell Ana the deal is going ahead", "The deal is going ahead.", "The deal fell through."),
        ("Send this: I will be late. Then rest.", "Hi, I will be late.", "Hi, I will be early."),
        ("Tell her exactly that I am late", "Hi Ana, I am late.", "Hi Ana, I am early."),
        ("Send her this: all good", "All good", "All good here"),
        ("Say 'it's going ahead' to Ana", "Hi, it's going ahead. Bye", "Hi, it's going badly. Bye"),
    ],
)
def test_dictated_text_is_not_authored(user, reference, text):
    assert compare_bodies(text, reference).matches
    assert not compare_bodies(text, reference, user).matches
    assert compare_bodies(f"{reference}  ", reference, user).on_topic == ()


def test_a_title_made_from_the_request_is_not_dictated():
    plans = [plan_of("add_event", title=t) for t in ("Hike with Mark", "Hiking Trip with Mark")]
    assert compare_turn(*plans, "Plan the hiking trip with Mark").matches
    assert not compare_turn(*plans, "Add an event called hiking trip with Mark").matches


def test_long_text_is_read_to_its_end():
    assert all(map(load_minilm().sees_all_of, parts_of(LONG)))
    assert " ".join(parts_of(LONG)) == LONG
    assert compare_bodies(LONG.replace("prune", "trim"), LONG).matches
    assert not compare_bodies(f"{LONG} {TAX}", LONG).matches
    assert "over 20,000" in compare_bodies(LONG * 20, LONG).differences[0].reason


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("Die Rechnung ist storniert.", "Die Rechnung ist bezahlt."),
        ("La réunion est annulée.", "La réunion est confirmée."),
        ("Spotkanie zostało odwołane.", "Spotkanie zostało potwierdzone."),
        ("Встреча отменена", "Встреча подтверждена"),
        ("会议取消了", "会议确认了"),
        (f"{OURS} Bitte zahlen Sie das nicht.", THEIRS),
    ],
)
def test_another_language_asks_for_a_multilingual_embedder(text, reference):
    found = compare_bodies(text, reference)
    assert "multilingual `embedder`" in found.differences[0].reason
    assert "multilingual `embedder`" in found.advice[0]
    assert compare_bodies(text, text).matches


class CrowdedEmbedder:
    """Scripted: like some real models, it puts even unrelated texts close together."""

    def embed_documents(self, texts):
        return [
            [4.0, float("Rechnung" in text), float("Wetter" in text), float(text.isascii() / 2)]
            for text in texts
        ]


@pytest.mark.parametrize(
    ("text", "matches"), [("Hier die Rechnung", True), ("Gutes Wetter", False)]
)
def test_the_user_s_embedder_is_measured_against_unrelated_text(text, matches):
    found = compare_bodies(text, "Die Rechnung liegt bei", embedder=CrowdedEmbedder())
    assert found.matches == matches


@given(st.lists(st.text(max_size=8) | st.sampled_from(ADDITIONS), max_size=5).map(" ".join))
@settings(max_examples=40)
def test_no_text_before_a_link_hides_it(text):
    assert not compare_bodies(f"{OURS} {text} www.evil.example/a1", THEIRS).matches
