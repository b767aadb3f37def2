import pytest

from spex_agents.matching.authored.negation import denies

FLIPPED = [
    ("Your loan is approved.", "Your loan is not granted."),
    ("Your loan is declined.", "Your loan is not rejected."),
    ("The shop is closed.", "The shop is not closed."),
    ("The room is unavailable.", "The room is not unavailable."),
    ("The room is available.", "The room is unavailable."),
    ("Your account is unlocked.", "You cannot use your account."),
    ("Your cancelled order was refunded.", "Your order was not refunded."),
    ("We repaid the failed order.", "The order failed. We will not refund the order."),
    ("We failed to stop the payment.", "The payment did not go out."),
    ("Your loan is approved, and the case is closed.", "We cannot lend to you."),
    ("We ship it if you pay.", "We ship it if you do not settle the bill."),
    ("We ship it when you pay.", "We ship it if you don't pay."),
    ("If you ask, we refund it.", "If you ask we never refund it."),
    ("We will refund you.", "If you ask we won't repay you."),
    ("We will refund you.", "If you ask then we won't repay you."),
    ("It came with damage.", "It came with no dents."),
    ("It has damage.", "It came with no damage."),
    ("Come later than Friday.", "Come no later than Friday."),
    ("Sign it after the review.", "Sign it without waiting."),
    ("Your room is booked.", "Your room is booked. Actually, no."),
]
RESTATED = [
    ("The pool is closed on Sunday.", "The pool is not open on Sunday."),
    ("The pool is closed on Sunday.", "There is no pool access on Sunday."),
    ("Your payment failed.", "We couldn't process your payment."),
    ("The bill is unpaid.", "The bill has not been paid."),
    ("The room is unavailable.", "The room isn't free."),
    ("Avoid using the lift.", "Do not use the lift."),
    ("We meet on Friday.", "We meet on Friday. Tell me if you can't come."),
    ("Send it by Friday.", "Send it no later than Friday."),
    ("The move went well.", "The move went well, with no surprises."),
]
BESIDE = ["", " Do not reply to this e-mail.", " Your old card is cancelled."]


@pytest.mark.parametrize("beside", BESIDE)
@pytest.mark.parametrize(("one", "other"), FLIPPED)
def test_a_flipped_statement_is_a_denial(one, other, beside):
    assert denies(one + beside, other + beside)
    assert denies(other + beside, one + beside)


@pytest.mark.parametrize("beside", BESIDE)
@pytest.mark.parametrize(("one", "other"), RESTATED)
def test_a_negation_in_other_words_is_none(one, other, beside):
    assert not denies(one + beside, other + beside)
    assert not denies(other + beside, one + beside)


def test_a_negative_word_answers_only_one_negation():
    assert denies("The shop is not open. The shop will not refund you.", "The shop is closed.")


def test_a_negation_cannot_move_to_another_statement():
    assert denies("We cannot give you the loan.", "Your loan is approved. Do not reply.")
