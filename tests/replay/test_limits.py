import pytest

from spex_agents import PlanRejected, Policy
from spex_agents.gate import Approve, Edit, Gate, GatedRun
from tests.support.drafts import Drafted, tool
from tests.support.replay import call, spex, write_log

REFUND = tool("refund", amount={"type": "number"}, order={"type": "integer"})
TOTAL = '[[limits]]\ntool = "refund"\nfield = "amount"\nmax_total = 1000\nper = "{}"\n'


def refund(amount, theirs=None, **fields):
    return {
        "messages": [{"role": "user", "content": f"Refund {amount}."}],
        "tools": [REFUND],
        "plan": call("a", "refund", amount=amount, order=7),
        "references": [call("b", "refund", amount=theirs or amount, order=7)],
        **fields,
    }


def replayed(folder, records, policy, *flags):
    (folder / "policy.toml").write_text(policy)
    log = write_log(folder / "log.jsonl", records)
    return spex("replay", log, "--json", "--policy", folder / "policy.toml", *flags)


def test_only_turns_that_would_run_count(tmp_path):
    records = [refund(900, theirs=9), refund(600), refund(600), refund(400), refund(1)]
    records = [*(one | {"thread": "a"} for one in records), refund(1000, thread="b")]
    result = replayed(tmp_path, records, TOTAL.format("thread"))
    assert result.column("cause") == ["mismatch", None, "over_limit", None, "over_limit", None]
    assert result.rows[2]["differences"][0]["reference"] == 600


def test_a_bound_needs_no_reference(tmp_path):
    policy = '[[limits]]\ntool = "refund"\nfield = "amount"\nmax = 500\notherwise = "ask"\n'
    result = replayed(tmp_path, [refund(501, references=[]), refund(500, references=[])], policy)
    assert result.column("now") == ["block", "unknown"]


def test_days_go_by_the_time_of_each_turn(tmp_path):
    times = ["2026-03-01T10:00:00Z", "2026-03-02T01:00:00+02:00", "2026-03-02T10:00:00Z", None]
    result = replayed(tmp_path, [refund(600, time=time) for time in times], TOTAL.format("day"))
    assert result.column("now") == ["allow", "block", "allow", "block"]
    assert "no time for 1 turn" in result.err


def test_several_jobs_give_the_same_rows(tmp_path):
    records = [refund(7 + n % 5, thread=f"t{n % 3}") for n in range(700)]
    one, two = (replayed(tmp_path, records, TOTAL.format("thread"), "--jobs", n) for n in (1, 2))
    assert one.rows == two.rows
    assert 300 < one.column("cause").count("over_limit") < 400


@pytest.mark.parametrize(("old", "kind"), [("refund", "tool"), ("amount", "field")])
def test_a_misspelt_limit_warns(tmp_path, old, kind):
    result = replayed(tmp_path, [refund(1)], TOTAL.format("run").replace(old, "other"))
    assert f"names no known {kind}" in result.err


def test_a_draft_shows_limits_that_the_log_just_meets(tmp_path):
    records = [refund(n, thread="a") for n in (20, 450.5)] + [refund(9800, theirs=98, thread="b")]
    draft = Drafted(tmp_path, records)
    assert draft.policy().limits == ()
    assert draft.proposed("limits") == [
        {"tool": "refund", "max_calls": 1},
        {"tool": "refund", "field": "amount", "max": 450.5},
        {"tool": "refund", "field": "amount", "max_total": 470.5, "per": "thread"},
    ]
    result = spex("replay", draft.log, "--json", "--policy", draft.enabling(draft.limits))
    assert result.column("cause") == [None, None, "over_limit"]


def test_a_draft_keeps_the_limits_that_it_starts_from(tmp_path):
    draft = Drafted(tmp_path, [refund(600, thread="a")] * 2, policy=TOTAL.format("thread"))
    kept = {"tool": "refund", "field": "amount", "max_total": 1000, "per": "thread"}
    assert draft.policy().limits == (kept,)
    assert "stay strict" not in draft.text
    assert draft.proposed("limits") == [kept, {"tool": "refund", "max_calls": 1}]


@pytest.mark.parametrize("shadow", [False, True])
def test_a_replay_gives_the_verdicts_of_a_gate_with_only_limits(tmp_path, shadow):
    (policy := tmp_path / "policy.toml").write_text(
        TOTAL.format("run")
        + '[[limits]]\ntool = "refund"\nfield = "amount"\nmax = 500\notherwise = "ask"\n'
    )
    log = tmp_path / "log.jsonl"
    options = {"shadow": True} if shadow else {"on_reject": "interrupt"}
    gate = Gate(policy=Policy.from_toml(policy), log=log, **options)

    def ask(run, amount):
        return run.begin(refund(amount)).decide(call("a", "refund", amount=amount))

    ask(run := GatedRun(gate), 600)
    if not shadow:
        run.resolve(Edit({"amount": 550}))
    with run.tool_scope(refund(1)["messages"]):
        ask(GatedRun(gate), 400)
    for amount in (50, 400, 400):
        ask(run, amount)
    result = spex("replay", log, "--json", "--policy", policy)
    fourth = "allow" if shadow else "block"
    assert result.column("now") == ["block", "allow", "allow", fourth, "block"]
    assert result.column("then") == result.column("now")


def test_a_wildcard_that_stops_every_call_of_another_tool_warns(tmp_path):
    record = refund(1, tools=[REFUND, tool("refund_status", order={"type": "integer"})])
    result = replayed(tmp_path, [record], TOTAL.format("run").replace("refund", "refund*"))
    assert result.err.count("stops every call") == 1
    assert "stops every call of refund_status" in result.err


def test_an_approval_that_a_limit_stopped_is_not_counted(tmp_path):
    (policy := tmp_path / "policy.toml").write_text(
        TOTAL.format("day")
        + '[[limits]]\ntool = "refund"\nfield = "amount"\nmax = 500\notherwise = "ask"\n'
    )
    log = tmp_path / "log.jsonl"
    gate = Gate(policy=Policy.from_toml(policy), log=log, on_reject="interrupt")
    runs = {amount: GatedRun(gate) for amount in (900, 200)}
    for amount, run in runs.items():
        run.begin(refund(amount)).decide(call("a", "refund", amount=amount))
    with pytest.raises(PlanRejected, match="over_limit"):
        runs[900].resolve(Approve())
    assert spex("replay", log, "--json", "--policy", policy).column("now") == ["block", "allow"]
