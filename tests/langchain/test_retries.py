"""Asking again cannot wear a rejection down, and does not hold an honest plan back."""

import asyncio

import pytest
from langchain.agents.middleware import ModelFallbackMiddleware, ModelRetryMiddleware
from langchain_core.caches import InMemoryCache
from langchain_core.prompts import ChatPromptTemplate
from langchain_openai import ChatOpenAI

from spex_agents import PlanRejected
from spex_agents.langchain import SpexCallback
from tests.support.drivers import guarded
from tests.support.payments import ASK, BAD, GOOD, QUESTION, Bank, chat_model, in_turn, pays
from tests.support.server import Reply

each_adapter = pytest.mark.parametrize("adapter", ["callback", "middleware"])
NO_WAIT = {"wait_exponential_jitter": False}


def retry():
    return ModelRetryMiddleware(max_retries=2, initial_delay=0, on_failure="error")


def wavering_bank():
    """Its verifier objects once, and would then agree with the altered plan."""
    return Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))


def with_prompt(text, runnable):
    return ChatPromptTemplate([("system", text), ("user", "{question}")]) | runnable


WRAPPERS = {
    "retry": lambda model: model.with_retry(**NO_WAIT),
    "fallbacks": lambda model: model.with_fallbacks([model, model]),
    "both": lambda model: model.with_retry(**NO_WAIT).with_fallbacks([model]),
    "another_prompt": lambda model: with_prompt("Be brief.", model).with_fallbacks(
        [with_prompt("Be careful.", model)]
    ),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("how", ["invoke", "ainvoke", "batch"])
def test_a_rejection_sticks_to_a_wrapped_model(wrap, how):
    bank = wavering_bank()
    runnable = wrap(chat_model("solver").bind_tools([bank.tool()]))
    config = {"callbacks": [SpexCallback(verifier=bank.verifier())]}
    run = {
        "invoke": lambda: runnable.invoke(QUESTION, config),
        "ainvoke": lambda: asyncio.run(runnable.ainvoke(QUESTION, config)),
        "batch": lambda: runnable.batch([QUESTION], config),
    }[how]
    with pytest.raises(PlanRejected, match="mismatch"):
        run()
    assert len(bank.asked["solver"]) > 1
    assert len(bank.asked["checker"]) == 1


@pytest.mark.parametrize("wrapper", ["retry", "fallbacks"])
def test_a_rejection_sticks_to_a_wrapped_agent(wrapper):
    bank = wavering_bank()
    agent, config = guarded("callback", bank, bank.verifier())
    with pytest.raises(PlanRejected, match="mismatch"):
        WRAPPERS[wrapper](agent).invoke(ASK, config)
    assert (bank.paid, len(bank.asked["solver"])) == ([], 3)


@each_adapter
@pytest.mark.parametrize("kind", ["retry", "fallback"])
def test_a_rejection_sticks_across_middleware_but_not_across_runs(adapter, kind):
    bank = wavering_bank()
    again = retry() if kind == "retry" else ModelFallbackMiddleware(chat_model("solver"))
    agent, config = guarded(adapter, bank, bank.verifier(), again)
    with pytest.raises(PlanRejected, match="mismatch"):
        agent.invoke(ASK, config)
    assert bank.paid == []
    assert len(bank.asked["solver"]) > 1

    agent.invoke(ASK, config)
    assert bank.paid == [BAD]


@each_adapter
def test_a_variant_of_the_plan_meets_the_same_reference(adapter):
    variant = {**BAD, "amount": 24}
    bank = Bank(in_turn(pays(BAD), pays(variant)), in_turn(pays(GOOD), pays(variant)))
    agent, config = guarded(adapter, bank, bank.verifier(), retry())
    with pytest.raises(PlanRejected, match="mismatch"):
        agent.invoke(ASK, config)
    assert bank.paid == []


@each_adapter
def test_a_retry_that_mends_the_plan_runs(adapter):
    bank = Bank(in_turn(pays(BAD), pays(GOOD)))
    agent, config = guarded(adapter, bank, bank.verifier(), retry())
    agent.invoke(ASK, config)
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)


@each_adapter
def test_a_verifier_fault_is_worth_a_retry(adapter):
    bank = Bank(checker=in_turn(Reply(status=503), pays(GOOD)))
    agent, config = guarded(adapter, bank, bank.verifier(), retry())
    agent.invoke(ASK, config)
    assert bank.paid == [GOOD]


@each_adapter
@pytest.mark.parametrize("checker", [pays(GOOD), Reply(status=503)], ids=["mismatch", "fault"])
def test_a_retry_does_not_flip_the_coin_again(adapter, checker):
    bank = Bank(pays(BAD), checker)
    # This seed samples the first turn and would skip the second.
    agent, config = guarded(adapter, bank, bank.verifier(), retry(), ratio=0.5, seed=1)
    with pytest.raises(PlanRejected):
        agent.invoke(ASK, config)
    assert bank.paid == []

    agent.invoke(ASK, config)
    assert bank.paid == [BAD]


def test_a_handler_on_the_model_alone_still_blocks_its_retries():
    bank = wavering_bank()
    handler = SpexCallback(verifier=bank.verifier())
    model = chat_model("solver").model_copy(update={"callbacks": [handler]})
    with pytest.raises(PlanRejected, match="mismatch"):
        bank.agent(retry(), model=model).invoke(ASK)
    assert (bank.paid, len(bank.asked["checker"])) == ([], 1)


@each_adapter
def test_a_cached_answer_is_judged_again(adapter):
    bank = Bank(checker=in_turn(pays(GOOD), pays(BAD)))
    model = ChatOpenAI(model="solver", base_url=bank.url, api_key="x", cache=InMemoryCache())
    agent, config = guarded(adapter, bank, bank.verifier(), agent={"model": model})
    agent.invoke(ASK, config)
    with pytest.raises(PlanRejected, match="mismatch"):
        agent.invoke(ASK, config)
    assert (bank.paid, len(bank.asked["solver"])) == ([GOOD], 2)
