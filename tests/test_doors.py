"""Each kind of answer through every door: the adapters, `verify` and replay must agree."""

import json
from contextlib import nullcontext
from functools import cache

import anthropic
import pytest
from langchain_anthropic import ChatAnthropic

from spex_agents import PlanRejected, Policy, Verifier
from spex_agents.openai import OpenAIEndpoint, SpexGate
from tests.support.drivers import guarded, sdk_request
from tests.support.framework_drivers import FRAMEWORK_DRIVERS
from tests.support.payments import ASK, GOOD, Bank, chat_model, pays, sdk_client
from tests.support.proxy_drivers import PROXY_DRIVERS
from tests.support.replay import spex, write_log

EXACT = Policy(exact=True)


def ends_with(reason):
    return lambda body: body["choices"][0].update(finish_reason=reason) or body


def sets(**fields):
    return lambda body: body | fields


def adds(kind, **item):
    return lambda body: body | {"output": [{"type": kind, "id": "i1", **item}, *body["output"]]}


SHELL = {"call_id": "s1", "action": {"commands": ["ls"]}, "status": "completed"}
SEARCH = {"call_id": "t1", "arguments": {"query": "pay"}, "status": "completed"}
NORMAL = ["stop", "tool_calls", "eos", "STOP", None]
ABNORMAL = ["length", "content_filter", "error", "abort", "model_length", "never_seen_before"]

# The API, a change to an answer that holds one right call, and whether that call may then run.
ENDINGS = {
    **{f"chat {end}": ("chat", ends_with(end), True) for end in NORMAL},
    **{f"chat {end}": ("chat", ends_with(end), False) for end in ABNORMAL},
    "responses completed": ("responses", sets(status="completed"), True),
    **{
        f"responses {status}": ("responses", sets(status=status), False)
        for status in ("incomplete", "failed", "cancelled", "in_progress")
    },
    "anthropic tool_use": ("anthropic", sets(stop_reason="tool_use"), True),
    **{
        f"anthropic {end}": ("anthropic", sets(stop_reason=end), False)
        for end in ("max_tokens", "refusal", "pause_turn")
    },
}
ITEMS = {
    "compaction": ("responses", adds("compaction", encrypted_content="x"), True),
    "reasoning_deadline": ("responses", adds("reasoning_deadline"), True),
    "program": ("responses", adds("program", call_id="p1", code="pay()", fingerprint="f"), True),
    "hosted shell": (
        "responses",
        adds("shell_call", **SHELL, environment={"type": "container_reference"}),
        True,
    ),
    "hosted tool search": (
        "responses",
        adds("tool_search_call", **SEARCH, execution="server"),
        True,
    ),
    "client tool search": (
        "responses",
        adds("tool_search_call", **SEARCH, execution="client"),
        False,
    ),
}
# LangChain drops these items before any callback sees them, so its agents cannot run them.
ITEMS_THAT_LANGCHAIN_DROPS = {
    "local shell": ("responses", adds("shell_call", **SHELL, environment={"type": "local"}), False),
    "unknown call": ("responses", adds("teleport_call", call_id="u1", to="Mars"), False),
    "unknown item with a call id": ("responses", adds("errand", call_id="u1", to="Mars"), False),
    "unknown item that names a tool": ("responses", adds("intent", target="pay"), False),
}
ANSWERS = ENDINGS | ITEMS | ITEMS_THAT_LANGCHAIN_DROPS


@cache
def claude(name, origin):
    return ChatAnthropic(model=name, base_url=origin, api_key="x", max_retries=0, max_tokens=99)


def langchain_model(api, name, bank):
    if api == "anthropic":
        return claude(name, bank.url.removesuffix("/v1"))
    return chat_model(name, use_responses_api=api == "responses")


def solve(api, bank):
    """The request that the solver's own SDK was given, and its response."""
    if api != "anthropic":
        request = sdk_request(api, bank)
        client = sdk_client().chat.completions if api == "chat" else sdk_client().responses
        return request, client.create(**request)
    function = sdk_request("chat", bank)["tools"][0]["function"]
    tools = [{"name": "pay", "input_schema": function["parameters"]}]
    request = {"model": "solver", "max_tokens": 99, "tools": tools, **ASK}
    return request, claude_client(bank.url.removesuffix("/v1")).messages.create(**request)


@cache
def claude_client(origin):
    return anthropic.Anthropic(base_url=origin, api_key="x", max_retries=0)


def has_run(bank, drive):
    try:
        drive()
    except PlanRejected:
        assert bank.paid == []
    return bank.paid == [GOOD]


def through_langchain(adapter):
    def door(api, bank, tmp_path):
        model = {"model": langchain_model(api, "solver", bank)}
        agent, config = guarded(adapter, bank, bank.verifier(), agent=model)
        return has_run(bank, lambda: agent.invoke(ASK, config))

    return door


def through_the_sdk_gate(api, bank, tmp_path):
    request, response = solve(api, bank)
    try:
        return SpexGate(bank.verifier()).check(response, **request).verified
    except PlanRejected:
        return False


def through_verify(api, bank, tmp_path):
    request, response = solve(api, bank)
    return bank.verifier().verify(ASK["messages"], response, request["tools"]).verified


def through_replay(api, bank, tmp_path):
    request, response = solve(api, bank)
    plan = json.loads(response.to_json(warnings=False))
    record = {**ASK, "tools": request["tools"], "plan": plan, "references": [reference_to(GOOD)]}
    return replays_as_verified(write_log(tmp_path / "log.jsonl", [record]))


def through_the_gates_log(api, bank, tmp_path):
    request, response = solve(api, bank)
    SpexGate(bank.verifier(), log=tmp_path / "log.jsonl", shadow=True).check(response, **request)
    return replays_as_verified(tmp_path / "log.jsonl")


def reference_to(payment):
    return [{"type": "tool_call", "name": "pay", "args": payment}]


def replays_as_verified(log):
    return spex("replay", log, "--json").column("status") == ["verified"]


RAW_DOORS = {
    "SpexGate": through_the_sdk_gate,
    "verify": through_verify,
    "replay": through_replay,
    "replay of the gate's log": through_the_gates_log,
}
DOORS = RAW_DOORS | {adapter: through_langchain(adapter) for adapter in ("callback", "middleware")}
SOLVER_CASES = [
    (answer, door)
    for answer in ANSWERS
    for door in (RAW_DOORS if answer in ITEMS_THAT_LANGCHAIN_DROPS else DOORS)
]


@pytest.mark.parametrize(("answer", "door"), SOLVER_CASES)
def test_the_solvers_answer(answer, door, tmp_path):
    api, edit, may_run = ANSWERS[answer]
    assert DOORS[door](api, Bank(pays(GOOD, edit=edit)), tmp_path) is may_run


# The framework itself refuses or drops these items.
NEVER_REACH_THE_GATE = {
    ("program", "openai_agents"),
    ("hosted shell", "openai_agents"),
    ("hosted tool search", "pydantic_ai"),
    ("local shell", "pydantic_ai"),
}
# And it ends these runs with an error of its own, before the gate is given the answer.
FRAMEWORKS_OWN_ERRORS = {
    ("responses incomplete", "openai_agents"): "ended with terminal event",
    ("responses failed", "openai_agents"): "ended with terminal event",
    ("anthropic pause_turn", "pydantic_ai"): "suspended more than the maximum",
    ("client tool search", "pydantic_ai"): "Unrecognized tool_search arguments",
    **{
        (answer, "pydantic_ai"): "'NoneType' object is not iterable"
        for answer in ITEMS_THAT_LANGCHAIN_DROPS
        if answer.startswith("unknown")
    },
}
OTHER_ADAPTERS = {
    "chat": ["openai_agents-chat_async", "pydantic_ai-chat_async", "proxy-chat"],
    "responses": [
        "openai_agents-responses_async",
        "pydantic_ai-responses_async",
        "proxy-responses",
    ],
    "anthropic": ["pydantic_ai-anthropic_async", "proxy-messages"],
}


@pytest.mark.parametrize(
    ("answer", "door"),
    [
        (answer, door)
        for answer, (api, *_) in ANSWERS.items()
        for door in OTHER_ADAPTERS[api]
        if (answer, door.partition("-")[0]) not in NEVER_REACH_THE_GATE
    ],
)
def test_the_solvers_answer_in_other_frameworks(answer, door):
    _, edit, may_run = ANSWERS[answer]
    bank = Bank(pays(GOOD, edit=edit))
    ending = nullcontext() if may_run else pytest.raises(PlanRejected)
    if own_error := FRAMEWORKS_OWN_ERRORS.get((answer, door.partition("-")[0])):
        ending = pytest.raises(
            Exception, match=own_error, check=lambda e: type(e) is not PlanRejected
        )
    with ending:
        (FRAMEWORK_DRIVERS | PROXY_DRIVERS)[door](bank, bank.verifier())
    assert bank.paid == [GOOD] * may_run


@pytest.mark.parametrize("client", ["endpoint", "langchain"])
@pytest.mark.parametrize("answer", ENDINGS)
def test_the_verifiers_answer(answer, client):
    api, edit, is_whole = ENDINGS[answer]
    bank = Bank(checker=pays(GOOD, edit=edit))
    if client == "endpoint" and api != "anthropic":
        model = OpenAIEndpoint(bank.checker_name, client=sdk_client(), api=api)
    else:
        model = langchain_model(api, bank.checker_name, bank)
    verdict = Verifier(model, EXACT).verify(ASK["messages"], reference_to(GOOD), [bank.tool()])
    assert verdict.status == ("verified" if is_whole else "error")


def test_prose_that_was_cut_off_is_never_verified(tmp_path):
    cut_off = {"role": "assistant", "content": "First I will", "finish_reason": "length"}
    bank = Bank(checker=pays(text="There is nothing to do."))
    assert bank.verifier().verify(ASK["messages"], cut_off).cause == "unreadable_plan"
    for plan, reference in [(cut_off, "Nothing to do."), ("Nothing to do.", cut_off)]:
        log = write_log(tmp_path / "log.jsonl", [{"plan": plan, "references": [reference]}])
        assert not replays_as_verified(log)


@pytest.mark.parametrize("system", ["Be exact.", [{"type": "text", "text": "Be exact."}]])
@pytest.mark.parametrize("wrap", [dict, lambda **body: {"extra_body": body}], ids=["own", "extra"])
def test_anthropics_system_prompt_reaches_the_verifier(system, wrap):
    bank = Bank()
    request, response = solve("anthropic", bank)
    SpexGate(bank.verifier()).check(response, **request, **wrap(system=system))
    assert bank.asked["checker"][0]["messages"][0] == {"role": "system", "content": "Be exact."}


@pytest.mark.parametrize("answer", [name for name in ITEMS if ITEMS[name][2]])
def test_an_item_that_runs_nothing_does_not_block_the_next_turn(answer):
    bank = Bank(pays(GOOD, edit=ITEMS[answer][1]))
    request, response = solve("responses", bank)
    result = {"type": "function_call_output", "call_id": response.output[-1].call_id, "output": "?"}
    request["input"] = [*request["input"], *response.output, result]
    assert SpexGate(bank.verifier()).check(response, **request).verified
