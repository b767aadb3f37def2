"""Writing on from the last turn gives what writing the whole conversation gives."""

from hypothesis import given
from hypothesis import strategies as st

from spex_agents.models.dialects import PROFILES
from spex_agents.models.history import HistoryWriter
from tests.models.providers import call, calling, result, user

# Few ids, so that they repeat, and results arrive late, twice or never.
IDS = st.sampled_from(["abcdefghi", "call_1", "not valid!"])
MESSAGES = st.one_of(
    st.lists(IDS, min_size=1, max_size=3).map(lambda ids: calling(*map(call, ids))),
    IDS.map(result),
    st.sampled_from(["Go on.", ""]).map(user),
    st.sampled_from(["Well.", ""]).map(lambda text: {"role": "assistant", "content": text}),
    st.just({"role": "developer", "content": "Be careful."}),
)
CHANGES = st.tuples(st.integers(0, 5), st.lists(MESSAGES, max_size=5))


@given(
    st.sampled_from(list(PROFILES.values())),
    st.lists(MESSAGES, min_size=14, max_size=18),
    st.lists(CHANGES, min_size=2, max_size=5),
)
def test_a_conversation_that_grows_and_branches_is_written_as_if_new(dialect, messages, changes):
    writer = HistoryWriter(dialect)
    for turn, (dropped, added) in enumerate(changes):
        messages = messages[: len(messages) - dropped] + added
        asked = [{"role": "system", "content": f"It is {turn}."}, *messages]
        assert writer.write(asked) == HistoryWriter(dialect).write(asked)


def test_earlier_turns_come_back_as_the_same_objects():
    writer = HistoryWriter(PROFILES["openai"])
    messages = [each for n in range(10) for each in (calling(call(f"c{n}")), result(f"c{n}"))]
    first, second = writer.write(messages), writer.write([*messages, user("Go on.")])
    assert all(a is b for a, b in zip(first[:-2], second[:-3], strict=True))
