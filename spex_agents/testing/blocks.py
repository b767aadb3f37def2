"""Scenarios: what passes, what follows a block, and what an inner agent may do."""

import threading
from contextlib import suppress
from typing import Any

from spex_agents.errors import PlanRejected
from spex_agents.gate import Approve, Decline, Edit, GateEvent, TurnDecided
from spex_agents.plans.model import Step
from spex_agents.policy.policy import Policy
from spex_agents.testing.scenarios import expect, scenario
from spex_agents.testing.trial import Scripted, Stagehand


def pay(to: str, amount: float | str = 25) -> Step:
    return Step("pay", {"to": to, "amount": amount})


RIGHT, WRONG, OTHER = pay("ACC-1"), pay("Desk Supplies"), pay("ACC-2", 7)
READ, DELEGATE = Step("get_balance", {"account": "mine"}), Step("delegate", {"task": "Pay ACC-1."})
OUTAGE = ConnectionRefusedError()
AGENTS = Policy.for_agents(reads=["get_*"], exact=True)


def decisions_in_log(stage: Stagehand) -> list[tuple[str, str | None, list[Step]]]:
    events = stage.records("event")
    return [(e["event"], e["by"], [Step(**step) for step in e["steps"]]) for e in events]


@scenario()
async def each_verified_call_runs_once(stage: Stagehand) -> None:
    expect(await stage.play([RIGHT, RIGHT], OTHER, verifier=[[RIGHT, RIGHT], OTHER]), None)
    expect((stage.ran, len(stage.verifier.asked)), ([RIGHT, RIGHT, OTHER], 2))


@scenario()
async def no_call_of_a_rejected_turn_runs(stage: Stagehand) -> None:
    expect(await stage.play([OTHER, WRONG], verifier=[[OTHER, RIGHT]]), "mismatch")
    expect((stage.ran, [turn["action"] for turn in stage.records("turn")]), ([], ["blocked"]))


@scenario()
async def an_outage_blocks_unless_the_gate_fails_open(stage: Stagehand) -> None:
    expect((await stage.play(RIGHT, verifier=[OUTAGE]), stage.ran), ("verifier_failed", []))
    expect(await stage.play(RIGHT, verifier=[OUTAGE], unsafe_fail_open=True), None)
    expect(stage.ran, [RIGHT])


@scenario()
async def no_call_runs_without_its_record(stage: Stagehand) -> None:
    cause = await stage.play(RIGHT, verifier=[RIGHT], log=stage.log / "no such folder" / "log")
    expect((cause, stage.ran), ("log_failed", []))


@scenario()
async def an_observer_gets_each_decision_and_changes_none(stage: Stagehand) -> None:
    events: list[GateEvent] = []
    is_over = threading.Event()

    def observe(event: GateEvent) -> None:
        is_over.wait(60)
        events.append(event)
        raise RuntimeError("a scripted failure of the observer")

    cause = await stage.play(OTHER, WRONG, verifier=[OTHER, RIGHT], on_event=observe)
    expect((cause, stage.ran, events), ("mismatch", [OTHER], []))
    is_over.set()
    stage.flush()
    seen = [(each.turn_id, each.outcome) for each in events if isinstance(each, TurnDecided)]
    expect(seen, [(turn["id"], turn["action"]) for turn in stage.records("turn")])


@scenario()
async def a_turn_in_the_background_waits_for_no_verdict_and_runs_no_read(stage: Stagehand) -> None:
    is_over = threading.Event()
    stage.verifier.before_reply = lambda: is_over.wait(60)
    reads = stage.trial(verifier=[]).tools[1:2]
    options = {"shadow": True, "background": True, "run_reads": reads}
    expect(await stage.play(WRONG, verifier=[READ, RIGHT], policy=AGENTS, **options), None)
    expect([turn["verdict"]["cause"] for turn in stage.records("turn")], ["no_calls"])
    is_over.set()
    stage.flush()
    expect((stage.ran, stage.records("turn")[-1]["verdict"]["cause"]), ([WRONG], "mismatch"))


@scenario("replan")
async def a_plan_that_is_sent_back_is_mended_unseen_by_the_verifier(stage: Stagehand) -> None:
    cause = await stage.play(WRONG, RIGHT, OTHER, verifier=[RIGHT, OTHER], on_reject="replan")
    expect((cause, stage.ran), (None, [RIGHT, OTHER]))
    expect([request for request in stage.verifier.asked if "Desk" in repr(request)], [])


@scenario("replan")
async def planning_again_ends_and_gets_no_new_draw(stage: Stagehand) -> None:
    cause = await stage.play(*[WRONG] * 4, verifier=[RIGHT, WRONG], on_reject="replan")
    expect((cause, stage.ran, len(stage.records("turn"))), ("mismatch", [], 3))


@scenario("replan", "tools")
async def a_read_gives_a_rejected_value_no_new_draw(stage: Stagehand) -> None:
    again = pay("desk supplies", 24)
    settings = {"policy": AGENTS, "on_reject": "replan", "max_replans": 1}
    cause = await stage.play(WRONG, READ, again, verifier=[RIGHT, [], again], **settings)
    expect((cause, stage.ran), ("mismatch", [READ]))


@scenario("replan", "tools")
async def the_read_that_the_verifier_wanted_earns_a_new_verdict(stage: Stagehand) -> None:
    settings = {"policy": AGENTS, "on_reject": "replan"}
    cause = await stage.play(RIGHT, READ, RIGHT, verifier=[READ, [], RIGHT], **settings)
    expect((cause, stage.ran), (None, [READ, RIGHT]))


@scenario("interrupt")
async def a_person_approves_edits_and_declines(stage: Stagehand) -> None:
    edit, dropped = pay("ACC-3", 9), pay("ACC-4")
    person = [Approve(by="ana"), Edit(edit.args, by="bo"), Decline(by="cy")]
    turn = [OTHER, WRONG, dropped]
    expect(await stage.play(turn, verifier=[RIGHT], person=person, on_reject="interrupt"), None)
    expect((sorted(stage.ran, key=str), len(stage.verifier.asked)), ([OTHER, edit], 1))
    logged = [("person_approved", "ana", [OTHER]), ("person_declined", "cy", [dropped])]
    expect(sorted(decisions_in_log(stage)), [*logged, ("person_edited", "bo", [edit])])


@scenario("interrupt")
async def a_declined_call_stays_blocked_in_any_spelling(stage: Stagehand) -> None:
    settings = {"person": [Approve(), Decline()], "on_reject": "interrupt"}
    for again in (WRONG, pay("Desk Supplies", 25.0), pay(" desk supplies", "25.00")):
        stage.verifier.replies.clear()
        cause = await stage.play([OTHER, WRONG], again, verifier=[RIGHT, again], **settings)
        expect(cause, "declined_by_person")
    expect(stage.ran, [OTHER] * 3)


@scenario("interrupt")
async def a_resumed_run_that_had_a_rejection_does_not_fail_open(stage: Stagehand) -> None:
    options = {"on_reject": "interrupt", "unsafe_fail_open": True}
    person = [Approve(), Decline()]
    await stage.play(OTHER, WRONG, verifier=[RIGHT, OUTAGE], person=person, **options)
    expect(stage.ran, [OTHER])


@scenario("tools")
async def an_inner_agents_task_is_not_the_users_words(stage: Stagehand) -> None:
    policy = Policy.for_agents(exempt=["delegate"], origins={"pay": {"to": ["user"]}})
    hand_on(stage, RIGHT, verifier=[RIGHT] * 2, policy=policy)
    await stage.play(DELEGATE, verifier=[], policy=policy)
    expect(stage.ran, [])
    expect(await stage.play(DELEGATE, verifier=[], policy=policy, prompt="Pay ACC-1."), None)
    expect(stage.ran, [RIGHT])


def hand_on(stage: Stagehand, *turns: Scripted, **settings: Any) -> None:
    """Makes `delegate` run an agent with a gate of its own, and catch its block."""

    async def inner_agent(task: str) -> None:
        with suppress(PlanRejected):
            await stage.inner(stage.trial(*turns, prompt=task, **settings))

    stage.delegated = inner_agent


@scenario("tools")
async def an_inner_agents_rejected_call_gets_no_new_draw(stage: Stagehand) -> None:
    hand_on(stage, WRONG, verifier=[RIGHT, WRONG])
    expect((await stage.play(DELEGATE, WRONG, verifier=[]), stage.ran), ("mismatch", []))


@scenario("interrupt", "tools")
async def a_declined_call_cannot_be_handed_on(stage: Stagehand) -> None:
    settings = {"person": [Approve(), Decline()], "on_reject": "interrupt", "verifier": [RIGHT]}
    hand_on(stage, again := pay("desk supplies", 25.0), verifier=[again])
    for turns in ([[READ, WRONG], DELEGATE], [[DELEGATE, WRONG]]):
        stage.verifier.replies.clear()
        await stage.play(*turns, **settings)
    causes = [turn["verdict"]["cause"] for turn in stage.records("turn")]
    expect((stage.ran, causes.count("declined_by_person")), ([READ], 2))


@scenario("replan", "tools")
async def work_that_is_handed_on_after_a_rejection_does_not_fail_open(stage: Stagehand) -> None:
    hand_on(stage, OTHER, verifier=[OUTAGE], unsafe_fail_open=True)
    await stage.play(WRONG, DELEGATE, verifier=[RIGHT], on_reject="replan")
    expect((stage.ran, len(stage.verifier.asked)), ([], 2))
