"""`guard` with real agents, judged by whether the tool ran and by what the verifier was asked."""

import asyncio
import json
from datetime import date

import agents
import pytest
from agents import ModelSettings, RunConfig, function_tool
from agents.mcp import MCPServerStdio
from pydantic import BaseModel

from spex_agents import InputError, PlanRejected, Policy
from spex_agents.openai_agents import guard
from tests.support.framework_drivers import sdk_agent, sdk_model, sdk_run
from tests.support.frameworks import (
    READS,
    blocked,
    broken_off,
    by_tool,
    mcp_bank_command,
    offered,
    reads_then_pays,
)
from tests.support.payments import BAD, DONE, GOOD, QUESTION, Bank, in_turn, outcomes, pays, records
from tests.support.server import Reply

both_modes = pytest.mark.parametrize("mode", ["async", "stream"])
HANDS_OFF = Reply([("transfer_to_payer", {})])
DELEGATES = Reply([("delegate", {"input": QUESTION})])


@pytest.fixture
def log(tmp_path):
    return tmp_path / "plans.jsonl"


def test_the_verifier_is_asked_what_the_solver_was_and_never_sees_its_answer(log):
    bank = Bank()
    settings = ModelSettings(tool_choice="required", parallel_tool_calls=False)
    agent = sdk_agent(bank, instructions="Be exact.", model_settings=settings)
    sdk_run(guard(agent, bank.verifier(), log=log), run_config=RunConfig(group_id="chat-7"))
    (asked,), solver = bank.asked["checker"], bank.asked["solver"][0]
    for key in ("messages", "tools", "tool_choice", "parallel_tool_calls"):
        assert asked[key] == solver[key]
    first, last = records(log)
    assert first["run"] == last["run"]
    assert (first["thread"], first["model"]) == ("chat-7", "solver")


def test_the_original_agent_is_left_unguarded():
    bank = Bank(pays(BAD))
    agent = sdk_agent(bank)
    guard(agent, bank.verifier())
    sdk_run(agent)
    assert (bank.paid, bank.asked["checker"]) == ([BAD], [])


def test_what_cannot_be_guarded_is_refused():
    bank = Bank()
    with pytest.raises(InputError, match=r"expected an agents\.Agent, got str"):
        guard("payer", bank.verifier())
    with pytest.raises(InputError, match="already guarded"):
        guard(guard(sdk_agent(bank), bank.verifier()), bank.verifier())
    tool = sdk_agent(bank).as_tool("delegate", "Pays.")
    run_inner = tool.on_invoke_tool
    tool.on_invoke_tool = lambda context, arguments: run_inner(context, arguments)
    with pytest.raises(InputError, match="guard that agent first"):
        guard(sdk_agent(bank, tools=[tool]), bank.verifier())


def test_a_model_from_the_run_config_and_its_retries_are_guarded():
    bank = Bank(in_turn(Reply(status=503), pays(BAD)))
    retry = agents.ModelRetrySettings(
        max_retries=3, backoff={"initial_delay": 0}, policy=lambda _: True
    )
    config = RunConfig(model=sdk_model("responses"), model_settings=ModelSettings(retry=retry))
    with pytest.raises(PlanRejected, match="mismatch"):
        sdk_run(guard(sdk_agent(bank), bank.verifier()), run_config=config)
    assert (bank.paid, len(bank.asked["solver"]), len(bank.asked["checker"])) == ([], 2, 1)


@pytest.mark.parametrize(
    ("mode", "reply"),
    [
        ("async", pays(GOOD, finish_reason="length")),
        ("stream", pays(GOOD, finish_reason="length")),
        ("stream", pays(GOOD, edit=broken_off)),
    ],
)
def test_a_chat_answer_that_was_cut_off_after_a_whole_call_is_blocked(mode, reply):
    bank = Bank(reply)
    agent = guard(sdk_agent(bank, "responses"), bank.verifier())
    with pytest.raises(PlanRejected, match="cut off"):
        sdk_run(agent, mode=mode, run_config=RunConfig(model=sdk_model("chat")))
    assert bank.paid == []


class Recorder(agents.AgentHooks):
    def __init__(self):
        self.seen = []

    def __getattribute__(self, name):
        async def record(*_, **__):
            self.seen.append(name)

        return record if name.startswith("on_") else super().__getattribute__(name)


def test_the_users_hooks_are_called_as_without_the_gate():
    def hooks_seen(wrap):
        bank, hooks = Bank(), Recorder()
        bank.solver = bank.checker = by_tool(pay=pays(GOOD), transfer_to_payer=HANDS_OFF)
        bank.after_result = in_turn(pays(GOOD), DONE)
        triage = sdk_agent(bank, name="triage", tools=[], hooks=hooks)
        triage.handoffs.append(sdk_agent(bank, hooks=hooks))
        sdk_run(wrap(triage, bank.verifier()))
        return hooks.seen

    plain = hooks_seen(lambda agent, _: agent)
    assert len(set(plain)) == 7
    assert hooks_seen(guard) == plain


def test_a_clone_and_later_changes_stay_guarded():
    bank, hooks = Bank(by_tool(pay=pays(BAD), transfer_to_payer=HANDS_OFF)), Recorder()
    bank.checker, bank.after_result = (
        by_tool(pay=pays(GOOD), transfer_to_payer=HANDS_OFF),
        pays(BAD),
    )
    agent = guard(sdk_agent(bank, name="triage", tools=[]), bank.verifier()).clone(hooks=hooks)
    agent.handoffs.append(sdk_agent(bank))
    with pytest.raises(PlanRejected, match="mismatch"):
        sdk_run(agent)
    assert bank.paid == []
    assert "on_handoff" in agent.hooks.seen


def by_reference(agent):
    return agents.handoff(agent)


def chosen_as_it_runs(agent):
    async def choose(context, arguments):
        return agent

    return agents.Handoff("transfer_to_payer", "Pays.", {}, choose, agent.name)


@both_modes
@pytest.mark.parametrize("link", [lambda agent: agent, by_reference, chosen_as_it_runs])
@pytest.mark.parametrize("payment", [GOOD, BAD], ids=["honest", "altered"])
def test_handoff_targets_are_guarded(link, payment, mode):
    bank = Bank(HANDS_OFF, by_tool(pay=pays(GOOD), transfer_to_payer=HANDS_OFF))
    bank.after_result = in_turn(pays(payment), DONE)
    payer = sdk_agent(bank)
    triage = sdk_agent(bank, name="triage", tools=[], handoffs=[link(payer)])
    payer.handoffs.append(triage)
    agent = guard(triage, bank.verifier())
    if payment == GOOD:
        assert sdk_run(agent, mode=mode).last_agent.name == "payer"
    else:
        with pytest.raises(PlanRejected, match="mismatch"):
            sdk_run(agent, mode=mode)
    assert bank.paid == ([GOOD] if payment == GOOD else [])
    assert offered(bank.asked["checker"][0]) == ["transfer_to_payer"]


def as_tool(agent):
    return agent.as_tool("delegate", "Pays.")


def as_streamed_tool(agent):
    return agent.as_tool("delegate", "Pays.", on_stream=lambda event: None)


def two_deep(agent):
    return as_tool(agent.clone(name="middle", tools=[as_tool(agent)]))


@both_modes
@pytest.mark.parametrize("wrap", [as_tool, as_streamed_tool, two_deep])
def test_a_block_in_an_agent_used_as_a_tool_ends_the_outer_run(wrap, mode):
    bank = Bank(by_tool(pay=pays(BAD), delegate=DELEGATES))
    bank.checker = by_tool(pay=pays(GOOD), delegate=DELEGATES)
    outer = guard(sdk_agent(bank, name="outer", tools=[wrap(sdk_agent(bank))]), bank.verifier())
    with blocked("mismatch"):
        sdk_run(outer, mode=mode)
    assert (bank.paid, offered(bank.asked["solver"][-1])) == ([], ["pay"])
    bank.solver = bank.checker
    assert sdk_run(outer, mode=mode).final_output == "Done."
    assert bank.paid == [GOOD]


@pytest.mark.parametrize("outer_is_guarded", [True, False])
def test_a_block_in_an_agent_with_its_own_guard_ends_the_outer_run(outer_is_guarded):
    bank = Bank(by_tool(pay=pays(BAD), delegate=DELEGATES))
    bank.checker = by_tool(pay=pays(GOOD), delegate=DELEGATES)
    inner = guard(sdk_agent(bank), bank.verifier())

    @function_tool
    async def delegate(context: agents.RunContextWrapper, input: str) -> str:
        return (await agents.Runner.run(inner, input, context=context)).final_output

    outer = sdk_agent(bank, name="outer", tools=[delegate if outer_is_guarded else as_tool(inner)])
    with blocked("mismatch"):
        sdk_run(guard(outer, bank.verifier()) if outer_is_guarded else outer)
    assert (bank.paid, offered(bank.asked["solver"][-1])) == ([], ["pay"])


def test_a_tools_own_error_still_goes_to_the_agent():
    @function_tool
    def pay(to: str, amount: int) -> str:
        raise ValueError("the bank is closed")

    bank = Bank()
    assert sdk_run(guard(sdk_agent(bank, tools=[pay]), bank.verifier())).final_output == "Done."


def test_a_guarded_agent_may_prepare_another_ones_input():
    bank = Bank(lambda body: pays(GOOD) if offered(body) else DONE)
    summarizer = guard(sdk_agent(bank, name="summarizer", tools=[]), bank.verifier())

    async def summarize(data):
        await agents.Runner.run(summarizer, "Summarize.")
        return data.model_data

    config = RunConfig(call_model_input_filter=summarize)
    sdk_run(guard(sdk_agent(bank), bank.verifier()), run_config=config)
    assert bank.paid == [GOOD]


def test_runs_at_the_same_time_keep_their_own_turns():
    def pays_as_asked(body):
        return pays({"to": body["messages"][0]["content"], "amount": 1})

    bank, shared = Bank(pays_as_asked, pays_as_asked), agents.RunContextWrapper(None)
    agent, accounts = guard(sdk_agent(bank), bank.verifier()), [f"acct-{n}" for n in range(6)]

    async def run_all():
        await asyncio.gather(*(agents.Runner.run(agent, to, context=shared) for to in accounts))

    asyncio.run(run_all())
    assert sorted(payment["to"] for payment in bank.paid) == accounts


def test_structured_output_costs_no_verifier_call():
    class Receipt(BaseModel):
        day: date

    bank = Bank()
    bank.after_result = Reply(text='{"day": "2031-05-01"}')
    result = sdk_run(guard(sdk_agent(bank, output_type=Receipt), bank.verifier()))
    assert result.final_output == Receipt(day=date(2031, 5, 1))
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)


def test_local_mcp_tools_are_verified_sent_back_and_paused(tmp_path):
    bank, ledger = Bank(), tmp_path / "ledger"

    async def run(server, solver, **options):
        bank.solver = solver
        agent = guard(sdk_agent(bank, tools=[], mcp_servers=[server]), bank.verifier(), **options)
        return agent, await agents.Runner.run(agent, QUESTION)

    async def scenario():
        command = mcp_bank_command(ledger)
        async with MCPServerStdio(command, client_session_timeout_seconds=120) as server:
            with pytest.raises(PlanRejected, match="mismatch"):
                await run(server, pays(BAD))
            await run(server, in_turn(pays(BAD), pays(GOOD)), on_reject="replan")
            agent, paused = await run(server, pays(BAD), on_reject="interrupt")
            assert ledger.read_text().split() == [GOOD["to"]]
            state = paused.to_state()
            state.approve(*paused.interruptions)
            await agents.Runner.run(agent, state)

    asyncio.run(scenario())
    assert ledger.read_text().split() == [GOOD["to"], BAD["to"]]
    assert offered(bank.asked["checker"][0]) == ["pay"]


def as_item(**fields):
    """Replaces a Responses answer's one call with another kind of item."""

    def edit(body):
        (call,) = body["output"]
        kept = call if "type" not in fields else {k: call[k] for k in ("id", "call_id", "status")}
        return {**body, "output": [{**kept, **fields}]}

    return pays(GOOD, edit=edit)


def test_a_tool_in_a_namespace_is_known_by_both_names():
    bank = Bank(as_item(namespace="bank"), Reply([("bank__pay", GOOD)]))
    tools = agents.tool_namespace(name="bank", description="Bank", tools=[function_tool(bank.pay)])
    sdk_run(guard(sdk_agent(bank, "responses", tools=tools), bank.verifier()))
    assert (bank.paid, offered(bank.asked["checker"][0])) == ([GOOD], ["bank__pay"])


@pytest.mark.parametrize("kind", ["custom", "shell"])
@pytest.mark.parametrize("checked", [True, False])
def test_other_local_tools_run_only_if_their_turn_passes(kind, checked):
    ran = []
    if kind == "custom":
        tool = agents.CustomTool("note", "Notes.", lambda _, text: ran.append(text) or "ok")
        bank = Bank(as_item(type="custom_tool_call", name="note", input="ls"))
    else:
        tool = agents.ShellTool(lambda request: ran.extend(request.data.action.commands) or "ok")
        bank = Bank(as_item(type="shell_call", action={"commands": ["ls"]}))
    bank.solver, bank.checker = in_turn(bank.solver, DONE), DONE
    agent = guard(sdk_agent(bank, "responses", tools=[tool]), bank.verifier(), ratio=int(checked))
    if checked:
        with pytest.raises(PlanRejected):
            sdk_run(agent)
    else:
        sdk_run(agent)
    assert ran == ([] if checked else ["ls"])


@both_modes
@pytest.mark.parametrize(
    "setting", [{"previous_response_id": "resp_unseen"}, {"conversation_id": "conv_1"}], ids=str
)
def test_history_that_only_the_provider_holds_blocks(setting, mode):
    bank = Bank()
    with pytest.raises(PlanRejected, match="send the whole conversation"):
        sdk_run(guard(sdk_agent(bank, "responses"), bank.verifier()), mode=mode, **setting)
    assert (bank.paid, bank.asked["checker"]) == ([], [])


@both_modes
def test_history_that_passed_through_the_gate_is_spelled_out(mode):
    bank = Bank(in_turn(Reply(text="Now?"), pays(GOOD)))
    bank.after_result = in_turn(pays(GOOD), DONE)
    agent = guard(sdk_agent(bank, "responses"), bank.verifier())
    first = sdk_run(agent, mode=mode)
    sdk_run(agent, "Yes, twice.", mode, previous_response_id=first.last_response_id)
    assert bank.paid == [GOOD, GOOD]
    said = [message["content"] for message in bank.asked["checker"][-1]["messages"]]
    assert said == [QUESTION, "Now?", "Yes, twice.", None, "paid"]


def agent_with_a_read(bank, reads, hooks=None, **settings):
    def landlord(context: agents.RunContextWrapper, flat: int) -> str:
        reads.append((context.context, flat))
        return GOOD["to"]

    tools = [function_tool(bank.pay), function_tool(landlord, **settings)]
    agent = sdk_agent(bank, tools=tools, hooks=hooks)
    return guard(agent, bank.verifier(READS), run_reads=True)


def test_look_ahead_runs_a_read_with_the_runs_context_and_outside_the_run():
    bank, reads, hooks = Bank(checker=reads_then_pays), [], Recorder()
    result = sdk_run(agent_with_a_read(bank, reads, hooks), context="tenant")
    assert (bank.paid, reads) == ([GOOD], [("tenant", 7)])
    assert hooks.seen.count("on_tool_start") == 1
    assert '"landlord"' not in json.dumps(result.to_input_list())


@agents.tool_input_guardrail
def no_reading(data):
    return agents.ToolGuardrailFunctionOutput.reject_content("Not allowed.")


async def always(*_):
    return True


@pytest.mark.parametrize(
    "setting",
    [{"needs_approval": True}, {"needs_approval": always}, {"tool_input_guardrails": [no_reading]}],
    ids=["approval", "approval_function", "guardrail"],
)
def test_look_ahead_runs_no_read_that_the_agent_could_not(setting):
    bank, reads = Bank(checker=reads_then_pays), []
    with pytest.raises(PlanRejected):
        sdk_run(agent_with_a_read(bank, reads, **setting))
    assert (bank.paid, reads) == ([], [])


def test_an_exempt_handoff_costs_no_verifier_call(log):
    bank = Bank(HANDS_OFF)
    triage = sdk_agent(bank, name="triage", handoffs=[agents.handoff(sdk_agent(bank))])
    sdk_run(guard(triage, bank.verifier(Policy(exact=True, exempt=["transfer_to_*"])), log=log))
    assert (outcomes(log), bank.asked["checker"]) == ([("allowed", "exempt")], [])


def test_the_verifier_is_shown_a_sessions_history():
    bank, session = Bank(in_turn(Reply(text="Now?"), pays(GOOD))), agents.SQLiteSession("chat-7")
    agent = guard(sdk_agent(bank), bank.verifier())
    sdk_run(agent, session=session)
    sdk_run(agent, "Yes.", session=session)
    session.close()
    said = [message["content"] for message in bank.asked["checker"][0]["messages"]]
    assert (bank.paid, said) == ([GOOD], [QUESTION, "Now?", "Yes."])


def test_a_saved_shell_call_runs_once():
    ran = []
    tool = agents.ShellTool(lambda request: ran.append(request) or "ok", needs_approval=True)
    bank = Bank(in_turn(as_item(type="shell_call", action={"commands": ["ls"]}), DONE))
    verifier = bank.verifier(Policy.for_agents(reads=[], exempt=["shell_call"]))
    agent = guard(sdk_agent(bank, "responses", tools=[tool]), verifier)
    saved = sdk_run(agent).to_state().to_string()

    def resume():
        state = asyncio.run(agents.RunState.from_string(agent, saved))
        state.approve(*state.get_interruptions())
        sdk_run(agent, state)

    resume()
    with pytest.raises(PlanRejected, match="already run"):
        resume()
    assert len(ran) == 1


def test_a_result_names_the_guarded_agent():
    bank = Bank()
    agent = guard(sdk_agent(bank), bank.verifier())
    assert sdk_run(agent).last_agent == agent
    assert agent.hooks == agent.hooks != guard(sdk_agent(bank), bank.verifier()).hooks


def test_a_policy_may_name_the_tools_of_any_reachable_agent(caplog):
    bank = Bank(by_tool(pay=pays(GOOD), transfer_to_payer=Reply([("transfer_to_payer", {})])))
    bank.after_result = in_turn(pays(GOOD), DONE)
    origins = {"pay": {"to": ["user"]}}
    policy = Policy.for_agents(reads=["balanec"], exempt=["transfer_to_*"], origins=origins)
    triage = sdk_agent(bank, name="triage", tools=[], handoffs=[sdk_agent(bank)])
    sdk_run(guard(triage, bank.verifier(policy)), f"Pay {GOOD['to']}.")
    [warning] = [message for message in caplog.messages if "no known" in message]
    assert (bank.paid, "balanec" in warning) == ([GOOD], True)
