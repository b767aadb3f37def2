"""The adapters beside LangChain's own retries, structured answers, logging and versions."""

import gc
import weakref

import pytest
from langchain.agents.middleware import ModelRetryMiddleware, wrap_model_call
from langchain.agents.structured_output import ToolStrategy
from langchain_core.messages import AIMessage
from pydantic import BaseModel

from spex_agents import InputError, PlanRejected
from spex_agents.langchain import SpexCallback, SpexMiddleware, _compat
from tests.support.drivers import MODES, guarded
from tests.support.payments import BAD, GOOD, OTHER, Bank, in_turn, pays
from tests.support.server import Reply

each_adapter = pytest.mark.parametrize("adapter", ["callback", "middleware"])
each_mode = pytest.mark.parametrize("mode", ["invoke", "ainvoke"])


@each_adapter
@each_mode
@pytest.mark.parametrize("on_failure", ["continue", lambda error: "Sorry."])
def test_a_block_reaches_the_caller_through_model_retry(adapter, mode, on_failure):
    bank = Bank(pays(BAD))
    retry = ModelRetryMiddleware(initial_delay=0, on_failure=on_failure)
    with pytest.raises(PlanRejected, match="mismatch"):
        MODES[mode](*guarded(adapter, bank, bank.verifier(), retry))
    assert bank.paid == []


@each_mode
def test_the_middleware_lets_go_of_blocks_that_reached_the_caller(mode):
    bank, raised = Bank(pays(BAD)), []
    agent = guarded("middleware", bank, bank.verifier())
    for _ in range(4):
        try:
            MODES[mode](*agent)
        except PlanRejected as rejection:
            raised.append(weakref.ref(rejection))
    gc.collect()
    assert [each() for each in raised[:-1]] == [None] * 3


def test_a_block_that_retry_hid_outlasts_another_runs_block():
    bank = Bank(pays(BAD))
    gate = SpexMiddleware(bank.verifier())

    @wrap_model_call
    def block_another_run(request, handler):
        response = handler(request)
        with pytest.raises(PlanRejected):
            MODES["invoke"](bank.agent(gate), {})
        return response

    with pytest.raises(PlanRejected, match="mismatch"):
        MODES["invoke"](
            bank.agent(block_another_run, ModelRetryMiddleware(max_retries=0), gate), {}
        )


@each_adapter
def test_a_retry_that_passes_leaves_no_block_behind(adapter):
    bank = Bank(in_turn(pays(BAD), pays(GOOD)))
    MODES["invoke"](*guarded(adapter, bank, bank.verifier(), ModelRetryMiddleware(initial_delay=0)))
    assert bank.paid == [GOOD]


@each_adapter
def test_a_block_that_the_users_middleware_catches_stays_caught(adapter):
    @wrap_model_call
    def apologise(request, handler):
        try:
            return handler(request)
        except PlanRejected:
            return AIMessage("Sorry.")

    bank = Bank(pays(BAD))
    result = MODES["invoke"](*guarded(adapter, bank, bank.verifier(), apologise))
    assert (result["messages"][-1].text, bank.paid) == ("Sorry.", [])


class Outcome(BaseModel):
    paid: bool


@each_adapter
@each_mode
@pytest.mark.parametrize("response_format", [ToolStrategy(Outcome), Outcome], ids=["tool", "auto"])
def test_a_structured_answer_of_the_verifier_is_no_missing_step(adapter, mode, response_format):
    answer = ("Outcome", {"paid": True})
    bank = Bank(checker=Reply([("pay", GOOD), answer]))
    bank.after_result = Reply([answer])
    agent = guarded(adapter, bank, bank.verifier(), agent={"response_format": response_format})
    assert MODES[mode](*agent)["structured_response"] == Outcome(paid=True)
    bank.checker = Reply([("pay", GOOD), ("pay", OTHER), answer])
    with pytest.raises(PlanRejected, match="lacks a step"):
        MODES[mode](*agent)


@each_mode
def test_a_block_is_not_logged_as_an_error_in_the_callback(mode, caplog):
    bank = Bank(pays(BAD))
    with pytest.raises(PlanRejected):
        MODES[mode](*guarded("callback", bank, bank.verifier()))
    assert "Error in" not in caplog.text


@pytest.mark.parametrize("adapter", [SpexCallback, SpexMiddleware])
def test_a_langgraph_that_mixes_up_threads_is_refused(adapter, monkeypatch):
    monkeypatch.setattr(_compat, "_langgraph_version", lambda: "1.1.6")
    with pytest.raises(InputError, match=r"langgraph 1\.1\.6 cannot keep.*langgraph>=1\.3\.5"):
        adapter(verifier=Bank().verifier())
