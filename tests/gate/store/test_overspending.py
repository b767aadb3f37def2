"""Ways in which a call could run past a limit, or past what a person agreed to."""

import asyncio
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from langchain.agents.middleware import ToolRetryMiddleware
from langchain_core.tools import tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command, interrupt

from spex_agents import PlanRejected, Policy
from spex_agents.chat.conversation import sent_by
from spex_agents.gate import Allowed, Approve, Blocked, Edit, Gate, GatedRun
from spex_agents.gate.store import Reviews
from spex_agents.gate.store.memory import MemoryStore
from tests.support.drivers import guarded
from tests.support.payments import ASK, GOOD, Bank
from tests.support.replay import call, spex

PAY = {"name": "pay", "parameters": {"properties": {"amount": {"type": "number"}}}}
REQUEST = ASK | {"tools": [PAY]}
ON_AMOUNT = {"tool": "pay", "field": "amount"}
ASKS_OVER_500 = ON_AMOUNT | {"max": 500, "otherwise": "ask"}
DAILY = ON_AMOUNT | {"max_total": 1000, "per": "day"}

each_adapter = pytest.mark.parametrize("adapter", ["middleware", "callback"])


def gate_with(*limits, on_reject="interrupt", **options):
    return Gate(policy=Policy(limits=limits), on_reject=on_reject, **options)


def decide(run, amount):
    return run.begin(REQUEST).decide(call("a", amount=amount))


def paused(gate, amount):
    decide(run := GatedRun(gate), amount)
    assert run.waiting
    return GatedRun.load(gate, run.dump())


def test_an_approval_excuses_no_total_that_was_reached_during_the_wait():
    gate = gate_with(ASKS_OVER_500, DAILY | {"otherwise": "ask"})
    first, second = paused(gate, 900), paused(gate, 900)
    assert first.resolve(Approve())
    with pytest.raises(PlanRejected, match="limit of 1000"):
        second.resolve(Approve())
    assert paused(gate, 900).resolve(Approve())  # This time the person is told of the total.


def test_an_edit_is_excused_what_it_breaks_by_itself():
    gate = gate_with({"tool": "pay", "max_calls": 0, "otherwise": "ask"}, ASKS_OVER_500)
    assert paused(gate, 5).resolve(Edit({"amount": 600}))


def test_calls_of_two_tools_that_share_a_count_can_be_approved_one_by_one():
    gate = gate_with({"tool": "*", "max_calls": 1, "otherwise": "ask"})
    run = GatedRun(gate)
    assert isinstance(decide(run, 5), Allowed)
    calls = [*call("a", amount=5)["tool_calls"], *call("b", "mail")["tool_calls"]]
    run.begin(REQUEST).decide({"role": "assistant", "tool_calls": calls})
    assert [len(run.resolve(Approve(), step)) for step in run.waiting] == [1, 1]


def test_an_inner_agents_call_counts_in_the_outer_run_wherever_it_is_approved():
    gate = gate_with(ASKS_OVER_500, ON_AMOUNT | {"max_total": 1000})
    outer = GatedRun(gate)
    with outer.tool_scope(ASK["messages"]):
        inner = paused(gate, 900)
    inner.resolve(Approve())
    assert isinstance(decide(outer, 200), Blocked)


@each_adapter
@pytest.mark.parametrize("limit", [{"max_calls": 2}, ON_AMOUNT | {"max_total": 60, "per": "day"}])
def test_a_tool_that_acts_and_then_fails_counts_each_time(adapter, limit):
    bank = Bank()

    @tool
    def pay(to: str, amount: int) -> str:
        """Pay an account."""
        bank.pay(to, amount)
        raise TimeoutError("the bank did not confirm it")

    policy = Policy(limits=[{"tool": "pay"} | limit])
    retry = ToolRetryMiddleware(max_retries=5, initial_delay=0, on_failure="error")
    agent, config = guarded(adapter, bank, None, retry, agent={"tools": [pay]}, policy=policy)
    with pytest.raises(PlanRejected, match="over_limit"):
        agent.invoke(ASK, config)
    assert bank.paid == [GOOD, GOOD]


def test_an_approved_call_that_failed_cannot_pass_a_total_in_a_copy(store):
    gate = gate_with(ASKS_OVER_500, DAILY | {"max_total": 2000}, store=store)
    snapshot, paid = paused(gate, 900).dump(), 0
    for _ in range(4):
        run = GatedRun.load(gate, snapshot)
        with suppress(PlanRejected, TimeoutError), run.running(run.resolve(Approve())[0], []):
            paid += 900
            raise TimeoutError
    assert paid == 1800


@each_adapter
def test_a_tool_that_pauses_itself_counts_once(adapter):
    bank = Bank()

    @tool
    def pay(to: str, amount: int) -> str:
        """Pay an account."""
        interrupt("Sure?")
        return bank.pay(to, amount)

    settings = {"tools": [pay], "checkpointer": InMemorySaver()}
    policy = Policy(limits=[{"tool": "pay", "max_calls": 1}])
    agent, config = guarded(adapter, bank, None, agent=settings, policy=policy)
    config |= {"configurable": {"thread_id": "t"}}
    agent.invoke(ASK, config)
    agent.invoke(Command(resume="yes"), config)
    assert bank.paid == [GOOD]


def passes(limit, args, *, tools=(PAY,), exempt=(), request=ASK, **named):
    item = {"type": "function_call", "call_id": "c", "name": "pay", "arguments": json.dumps(args)}
    run = GatedRun.for_request(Gate(policy=Policy(limits=[limit], exempt=exempt)))
    outcome = run.begin({**request, "tools": list(tools)}).decide({"output": [item | named]})
    return isinstance(outcome, Allowed)


@pytest.mark.parametrize(
    "named",
    [{"name": name} for name in ("Pay", " pay", "functions.pay", "pay<|channel|>commentary")]
    + [{"namespace": "bank"}],
)
def test_a_name_that_a_client_may_mend_is_limited_too(named):
    limit = ON_AMOUNT | {"max": 500}
    assert [passes(limit, {"amount": n}, **named) for n in (500, 501)] == [True, False]


@pytest.mark.parametrize("limited", ["pay", "bank.pay"])
@pytest.mark.parametrize("named", [{}, {"namespace": "bank"}])
def test_a_tool_is_limited_with_and_without_its_namespace(limited, named):
    tools = [{"type": "namespace", "name": "bank", "tools": [PAY | {"type": "function"}]}]
    limit = ON_AMOUNT | {"tool": limited, "max": 500}
    assert [passes(limit, {"amount": n}, tools=tools, **named) for n in (5, 501)] == [True, False]


@pytest.mark.parametrize("name", ["bank__pay", "mcp__bank__pay"])
def test_a_tool_is_limited_under_a_frameworks_prefix(name):
    limit, tools = ON_AMOUNT | {"max": 500}, [PAY | {"name": name}]
    assert [passes(limit, {"amount": n}, tools=tools, name=name) for n in (5, 501)] == [True, False]


@pytest.mark.parametrize(("name", "offered"), [("Pay", [{"name": "Pay"}]), ("pay_slip", [])])
def test_another_tool_is_not_taken_for_a_limited_one(name, offered):
    assert passes({"tool": "pay", "max_calls": 0}, {}, tools=[PAY, *offered], name=name)


def test_a_field_in_another_case_is_checked_too():
    assert not passes(ON_AMOUNT | {"max": 500}, {"amount": 1, "Amount": 5000})
    assert not passes({"tool": "pay", "field": "to", "one_of": ["ann"]}, {"TO": "eve"})


def test_an_exempt_tool_is_not_counted_from_a_history_that_the_gate_lacks():
    limit, hidden = {"tool": "pay", "max_calls": 1}, ASK | {"previous_response_id": "resp_1"}
    assert passes(limit, {}, exempt=["pay"])
    assert not passes(limit, {}, exempt=["pay"], request=hidden)


def test_whoever_approves_learns_that_a_limit_stopped_the_call(url, tmp_path):
    log, reviews = tmp_path / "log.jsonl", Reviews(url)
    gate = gate_with(ASKS_OVER_500, DAILY, on_reject="ask", wait=60, store=url, log=log)

    def approved(amount, meanwhile):
        with ThreadPoolExecutor(1) as pool:
            outcome = pool.submit(decide, GatedRun(gate), amount)
            while not (waiting := reviews.waiting()):
                assert not outcome.done()
                time.sleep(0.01)
            assert isinstance(decide(GatedRun(gate), meanwhile), Allowed)
            said = spex("review", "approve", waiting[0].id, "--store", url, "--by", "Ann").out
        return type(outcome.result()), reviews.get(waiting[0].id).outcome, "nothing ran" in said

    assert approved(900, meanwhile=200) == (Blocked, "stopped", True)
    assert approved(600, meanwhile=200) == (Allowed, "allowed", False)


@pytest.mark.parametrize(
    ("text", "is_new_run"), [("<system-reminder>Go on.</system-reminder>", False), ("Again.", True)]
)
def test_only_the_user_starts_a_new_run(text, is_new_run):
    result = {"role": "tool", "tool_call_id": "a", "content": "Paid."}
    later = [call("a"), result, {"role": "user", "content": text}]
    messages = sent_by("claude_code", [*ASK["messages"], *later], is_subagent=False)
    limit = {"tool": "pay", "max_calls": 1}
    assert passes(limit, {}, request={"messages": messages}) == is_new_run


def test_a_turn_that_is_cancelled_while_it_is_counted_adds_nothing():
    reached, may_go_on, decided = threading.Event(), threading.Event(), threading.Event()

    class SlowStore(MemoryStore):
        def transaction(self, *keys, **how):
            reached.set()
            assert may_go_on.wait(30)
            return super().transaction(*keys, **how)

    gate = gate_with(DAILY, on_reject="raise", store=SlowStore(), on_event=lambda _: decided.set())

    async def cancel():
        turn = GatedRun(gate).begin(REQUEST)
        task = asyncio.create_task(turn.adecide(call("a", amount=900)))
        await asyncio.to_thread(reached.wait, 30)
        task.cancel()
        await asyncio.wait([task])

    asyncio.run(cancel())
    may_go_on.set()
    assert decided.wait(30)
    ends = time.monotonic() + 10
    while isinstance(decide(GatedRun(gate), 900), Blocked):
        assert time.monotonic() < ends
