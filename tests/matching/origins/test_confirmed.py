import pytest

from spex_agents import Policy
from spex_agents.chat.conversation import delegated
from spex_agents.chat.request import Request
from spex_agents.matching.origins import origin_differences
from tests.support.matching import plan_of
from tests.support.origins import said

ASKED = said("assistant", "Shall I refund 120.50 to ACC-7?")


def passes(messages, sources=("user", "confirmed")):
    policy = Policy(origins={"refund": {"amount": sources, "to": sources}})
    plan = plan_of("refund", amount=120.5, to="ACC-7")
    return not origin_differences(plan, Request(messages), policy)


def test_a_question_that_the_user_answered_gives_its_values():
    messages = [said("user", "Refund me."), ASKED, said("user", "Yes, please.")]
    assert passes(messages)
    assert not passes(messages, ["user"])
    assert not passes(delegated(messages, "Sort out my order."))


@pytest.mark.parametrize(
    "messages",
    [
        [ASKED],
        [ASKED, said("tool", "Yes.")],
        [ASKED, said("user", "No, keep it.")],
        [ASKED, said("assistant", "Anything else?"), said("user", "Yes.")],
        [said("assistant", "I will refund 120.50 to ACC-7."), said("user", "Hello.")],
        [said("assistant", "Shall I refund 20.50 to ACC-7?"), said("user", "Yes.")],
    ],
)
def test_nothing_else_is_confirmed(messages):
    assert not passes(messages)
