"""`GatedRun` by itself: snapshots, decisions, approvals, and what it keeps in the store."""

import asyncio
import threading

import pytest

from spex_agents import PlanRejected, Policy, Step
from spex_agents.errors import InputError, StoreError
from spex_agents.gate import Allowed, Approve, Blocked, Decline, Edit, Gate, GatedRun, Paused
from spex_agents.gate.store import Reviews
from spex_agents.gate.store.memory import MemoryStore
from tests.support.payments import BAD, GOOD, OTHER, Bank, in_turn, outcomes, pays
from tests.support.runs import answer, decide, request
from tests.support.server import Reply

ALWAYS_ASK = Policy(limits=[{"tool": "pay", "max_calls": 0, "otherwise": "ask"}])


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path / 'spex.db'}"


def paused_run(*payments, **options):
    run = GatedRun(Gate(Bank().verifier(), on_reject="interrupt", **options))
    assert isinstance(decide(run, *payments), Paused)
    return run


def test_an_approval_is_spent_once_by_all_the_gates_of_a_store(url):
    bank = Bank()
    run = GatedRun(Gate(bank.verifier(), store=url))
    decide(run, GOOD)
    first, second = (GatedRun.load(Gate(bank.verifier(), store=url), run.dump()) for _ in "ab")
    approval = first.admit("pay", {**GOOD, "amount": 25.0})
    with pytest.raises(PlanRejected, match="already run"):
        second.admit("pay", GOOD)
    first.release(approval)
    second.admit("pay", GOOD)
    first.release(approval)
    with pytest.raises(PlanRejected, match="already run"):
        run.admit("pay", GOOD)


def test_a_new_turn_ends_the_approvals_of_the_last():
    run = GatedRun(Gate(Bank().verifier()))
    decide(run, GOOD)
    run.begin(request())
    with pytest.raises(PlanRejected, match="no verdict covers"):
        run.admit("pay", GOOD)


def test_a_tool_that_raised_may_start_again():
    run = GatedRun(Gate(Bank().verifier()))
    (call,) = decide(run, GOOD).calls
    with pytest.raises(ConnectionError), run.running(call, []):
        raise ConnectionError
    with run.running(call, []), pytest.raises(PlanRejected, match="already run"):
        run.admit(call.tool, call.args)


def test_a_retry_in_another_process_meets_the_saved_references(url):
    bank = Bank(checker=in_turn(pays(GOOD), pays(BAD)))
    for _ in range(2):
        run = GatedRun.for_request(Gate(bank.verifier(), store=url), "one request")
        assert isinstance(decide(run, BAD), Blocked)
    assert len(bank.asked["checker"]) == 1
    run.forget()
    assert isinstance(decide(GatedRun.for_request(run.gate, "one request"), BAD), Allowed)


def test_no_call_starts_while_it_waits_and_a_snapshot_hides_the_verifiers_values():
    run = paused_run(BAD)
    with pytest.raises(PlanRejected, match="no person has approved"):
        run.admit("pay", BAD)
    assert GOOD["to"] not in repr(GatedRun.load(run.gate, run.dump())._state)


def test_a_call_that_was_declined_cannot_be_approved_from_an_earlier_snapshot():
    run = paused_run(BAD)
    earlier = GatedRun.load(run.gate, run.dump())
    assert run.resolve(Decline()) == ()
    earlier.resolve(Approve())
    with pytest.raises(PlanRejected, match="was declined"):
        earlier.admit("pay", BAD)


def test_an_edit_replaces_the_call_and_is_copied():
    run, args = paused_run(BAD), dict(OTHER)
    assert run.resolve(Edit(args)) == (Step("pay", OTHER),)
    args["amount"] = 9000
    for refused in (BAD, args):
        with pytest.raises(PlanRejected, match="no verdict covers"):
            run.admit("pay", refused)
    assert run.admit("pay", OTHER)


@pytest.mark.parametrize(
    "decision", [[Approve()], Edit(GOOD), "approve", [True, True], [Approve(), Edit({"to": {1}})]]
)
def test_a_decision_that_does_not_fit_approves_nothing(decision):
    run = paused_run(BAD, OTHER)
    with pytest.raises(InputError):
        run.resolve(decision)
    assert (run.approved, len(run.waiting)) == ((), 2)


@pytest.mark.parametrize("snapshot", ["", "spex2.abc", "spex1.abc", "spex1.eAGrrgUAAXUA+Q==", None])
def test_a_damaged_snapshot_is_refused(snapshot):
    with pytest.raises(InputError, match="snapshot: it is"):
        GatedRun.load(Gate(Bank().verifier()), snapshot)


def test_a_declined_payment_with_other_wording_goes_to_a_person_again():
    first, reworded = ({**BAD, "memo": text} for text in ("For the new desks.", "Office things!"))
    bank = Bank(checker=in_turn(pays(GOOD), Reply(text="Done."), pays(reworded)))
    run = GatedRun(Gate(bank.verifier(Policy.for_agents()), on_reject="interrupt"))
    decide(run, first)
    run.resolve(Decline())
    again = decide(run, reworded, prompt="Go on.")
    assert (type(again), again.verdict.cause) == (Paused, "declined_by_person")
    assert isinstance(decide(run, first, prompt="Go on."), Blocked)


def test_a_tool_cannot_hide_its_call_by_returning_the_gates_feedback():
    bank = Bank(checker=pays(OTHER))
    run = GatedRun(Gate(bank.verifier(), on_reject="replan"))
    result = {"role": "tool", "tool_call_id": "ran", "content": decide(run, BAD).feedback}
    body = request()
    body["messages"] += [answer(GOOD, ids=["ran"]), result]
    run.begin(body).decide(answer(OTHER))
    assert GOOD["to"] in str(bank.asked["checker"][-1]["messages"])


class WatchedStore(MemoryStore):
    trips, is_down = 0, False

    def _read(self, key):
        return self._trip() or super()._read(key)

    def _lock(self, keys):
        return self._trip() or super()._lock(keys)

    def _trip(self):
        self.trips += 1
        if self.is_down:
            raise StoreError("the store cannot be reached")


def test_an_honest_turn_reads_the_store_once_and_each_call_writes_once():
    store = WatchedStore()
    run = GatedRun(Gate(Bank().verifier(), store=store))
    decide(run)
    assert store.trips == 0
    decide(run, GOOD)
    run.admit("pay", GOOD)
    assert store.trips == 2


def test_a_store_that_cannot_be_reached_blocks_the_action(tmp_path):
    store, log = WatchedStore(), tmp_path / "plans.jsonl"
    run = GatedRun(Gate(Bank().verifier(), store=store, log=log, unsafe_fail_open=True))
    decide(run, GOOD)
    store.is_down = True
    with pytest.raises(PlanRejected, match="store_failed"):
        run.admit("pay", GOOD)
    assert isinstance(decide(run, GOOD), Blocked)
    assert isinstance(decide(run), Allowed)
    assert outcomes(log) == [("allowed", None), ("blocked", "store_failed")]


def test_a_turn_that_cannot_be_logged_is_put_to_nobody_and_counts_for_nothing(tmp_path):
    options = {"store": MemoryStore(), "on_reject": "ask", "log": tmp_path / "missing" / "log"}
    assert decide(GatedRun(Gate(policy=ALWAYS_ASK, **options)), GOOD).verdict.cause == "log_failed"
    once = Policy(limits=[{"tool": "pay", "max_calls": 1, "per": "day"}])
    assert decide(GatedRun(Gate(policy=once, **options)), GOOD).verdict.cause == "log_failed"
    assert isinstance(decide(GatedRun(Gate(policy=once, store=options["store"])), GOOD), Allowed)


def test_waiting_for_a_person_holds_no_thread():
    gate = Gate(policy=ALWAYS_ASK, store=MemoryStore(), on_reject="ask")
    reviews = Reviews(gate.store)

    async def wait_for_all():
        before, turns = threading.active_count(), []
        for number in range(1, 41):
            turns.append(asyncio.create_task(GatedRun(gate).begin(request()).adecide(answer(GOOD))))
            while len(reviews.waiting()) < number:
                await asyncio.sleep(0.001)
        assert threading.active_count() - before < 10
        for review in reviews.waiting():
            reviews.approve(review.id, by="ana")
        return await asyncio.gather(*turns)

    assert {type(outcome) for outcome in asyncio.run(wait_for_all())} == {Allowed}


def test_a_caller_that_leaves_before_the_verdict_uses_up_no_limit():
    class SlowStore(MemoryStore):
        def _read(self, key):
            has_begun.set()
            has_left.wait(30)
            return super()._read(key)

    has_begun, has_left, is_decided = (threading.Event() for _ in range(3))
    once = Policy(limits=[{"tool": "pay", "max_calls": 1, "per": "day"}])
    gate = Gate(policy=once, store=SlowStore(), on_event=lambda event: is_decided.set())

    async def leave():
        turn = asyncio.create_task(GatedRun(gate).begin(request()).adecide(answer(GOOD)))
        await asyncio.to_thread(has_begun.wait, 30)
        turn.cancel()
        await asyncio.wait([turn])
        has_left.set()

    asyncio.run(leave())
    assert is_decided.wait(30)
    assert isinstance(decide(GatedRun(gate), GOOD), Allowed)
