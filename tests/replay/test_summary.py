from spex_agents import compare
from spex_agents.replay.row import Row
from spex_agents.replay.summary import Tally


def tally_of(*pairs):
    tally = Tally(keep=2)
    for plan, reference in pairs:
        tally.add(Row(plan, "log", compare(plan, reference)))
    return tally


def test_a_field_counts_once_a_record_across_the_items_of_a_list():
    tally = tally_of(("f(a=[{'n': 1}, {'n': 2}])", "f(a=[{'n': 3}, {'n': 4}])"), ("g()", "Hello."))
    assert tally.fields == {("f", "a[*].n"): 1, ("g", "(extra step)"): 1}


def test_stays_small_when_field_names_are_data():
    total = Tally(keep=2)
    for number in range(2500):
        total.merge(tally_of((f"f(k{number}=1)", f"f(k{number}=2)")))
    assert len(total.fields) == 2001
    assert total.fields.total() == total.total == 2500
    assert [finding.id for finding in total.rejections] == ["f(k0=1)", "f(k1=1)"]
