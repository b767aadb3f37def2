import pytest

from spex_agents import Verifier
from spex_agents.errors import InputError
from tests.support.verifying import MESSAGES, PLAN, TOOLS, says


def last_prompts(prompts, tools=TOOLS, **options):
    model = says("pay(amount=", PLAN)
    assert Verifier(model, prompts=prompts).verify(MESSAGES, PLAN, tools, **options).verified
    return [prompt[-1].content for prompt in model.prompts]


def test_the_built_in_templates_are_filled_in():
    first, second = last_prompts(None)
    assert first.startswith("Write your plan")
    assert '{"name": "pay"' in first
    assert "could not be read: " in second
    assert "{tools}" not in first
    assert "{problem}" not in second


def test_other_braces_and_dollars_in_a_template_are_text():
    first, _ = last_prompts({"numbered_plan": 'Under $5, {"a": 1}, with {tools}. Go.'})
    assert first.startswith('Under $5, {"a": 1}, with {"name": "pay"')
    assert first.endswith(". Go.")


def test_a_template_that_has_no_place_for_the_tools_is_followed_by_them():
    assert last_prompts({"numbered_plan": "Plan."})[0].startswith('Plan.\n\n{"name": "pay"')


def test_a_folder_overrides_only_the_templates_that_it_holds(tmp_path):
    (tmp_path / "ask_again.txt").write_text("Noch einmal, bitte schön.\r\n", encoding="utf-16")
    first, second = last_prompts(tmp_path)
    assert first.startswith("Write your plan")
    assert second == "Noch einmal, bitte schön."


def test_a_forced_tool_is_the_only_one_listed():
    first, _ = last_prompts(None, [*TOOLS, {"name": "refund"}], tool_choice="pay")
    assert '"pay"' in first
    assert "refund" not in first


@pytest.mark.parametrize(
    ("prompts", "message"),
    [
        ({"plan": "Plan."}, "unknown template 'plan'; use numbered_plan or ask_again"),
        ({"ask_again": " "}, "ask_again must be text that is not empty"),
        ("no-such-folder", "no-such-folder is not a folder that holds numbered_plan.txt"),
    ],
)
def test_bad_templates_are_named(prompts, message):
    with pytest.raises(InputError, match=message):
        Verifier(says(PLAN), prompts=prompts)
