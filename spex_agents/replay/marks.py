"""A reader's marks on the blocks of a report, and what a policy does to the marked turns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import Any, Literal, NamedTuple, TypeAlias

from spex_agents.canonical import sha256_of
from spex_agents.encoding import read_text
from spex_agents.errors import InputError
from spex_agents.records.documents import decode_embedded
from spex_agents.replay.excerpts import one_line, shortened, text_of
from spex_agents.replay.row import NOW_WORDS, Passage, Row
from spex_agents.replay.runs import TurnFacts
from spex_agents.replay.summary import Summary, counted

MarkName: TypeAlias = Literal["right", "false_alarm"]
MARK_NOUNS: dict[MarkName, str] = {"right": "right block", "false_alarm": "false alarm"}

_VERSION = 1
_LONGEST_LINE = 160


class BlockMark(NamedTuple):
    """One entry of a file of marks. `block` is a `block_key`; `turn` and `run` are for people."""

    block: str
    mark: MarkName
    turn: str = ""
    run: str = ""


Marks: TypeAlias = Mapping[str, BlockMark]


class MarkedTurn(NamedTuple):
    """A turn of the log that has a mark, and what a policy does with it."""

    block: str
    mark: MarkName
    turn: str
    calls: str
    now: Passage


def block_key(row: Row) -> str:
    """Names a turn under any policy, and wherever its log is kept.

    It covers the calls, so a mark never passes to another call with the same id. It covers the
    conversation, so a masked value cannot be found by trying keys.
    """
    turn = PurePath(row.id).name if row.id.startswith(row.place) else row.id
    said = [text_of(message) for message in row.record.request.messages] if row.record else []
    return sha256_of([turn, row.real_plan.sha256, said])[:32]


def read_marks(path: Path) -> Marks:
    text = read_text(path)
    try:
        document = decode_embedded(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    match document:
        case {"spex_marks": version} if version != _VERSION:
            raise InputError(f"{path}: marks of version {version!r} need a later release")
        case {"spex_marks": _, "marks": list(entries)}:
            pass
        case _:
            raise InputError(f'{path}: not a file that the report\'s "Export marks" wrote')
    marks: dict[str, BlockMark] = {}
    for number, entry in enumerate(entries, 1):
        mark = _read_mark(entry, f"{path}, mark {number}")
        if marks.setdefault(mark.block, mark).mark != mark.mark:
            raise InputError(f"{path}, mark {number}: an earlier mark says the opposite")
    return marks


def _read_mark(entry: Any, place: str) -> BlockMark:
    match entry:
        case {"block": str(block), "mark": "right" | "false_alarm" as mark}:
            return BlockMark(block, mark, str(entry.get("turn", "")), str(entry.get("run", "")))
    raise InputError(f'{place}: needs a "block", and a "mark" of "right" or "false_alarm"')


def marked_turn(marks: Marks, row: Row) -> MarkedTurn | None:
    if not marks or (found := marks.get(block_key(row))) is None:
        return None
    calls = one_line("; ".join(map(str, row.plan.steps)), _LONGEST_LINE)
    return MarkedTurn(found.block, found.mark, shortened(row.id), calls, row.now)


def unmatched_marks(marks: Marks, turns: Iterable[MarkedTurn]) -> Iterator[str]:
    """A warning, if some marks are on turns that the log does not hold."""
    if count := len(marks.keys() - {turn.block for turn in turns}):
        yield f"no turn of this log fits {count:,} of the {counted(len(marks), 'mark')}"


class MarksReport:
    """Adds to the summary which marked blocks the replay's policy would no longer block."""

    def __init__(self, marks: Marks) -> None:
        self.render = partial(marked_turn, marks)
        self._marks = marks
        self._turns: list[MarkedTurn] = []

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[MarkedTurn | None]) -> None:
        self._turns += filter(None, rendered)

    def finish(self, summary: Summary) -> None:
        summary.warnings += unmatched_marks(self._marks, self._turns)
        for mark, noun in MARK_NOUNS.items():
            if not (turns := [turn for turn in self._turns if turn.mark == mark]):
                continue
            rulings = [turn.now for turn in turns]
            counts = (
                f"{rulings.count(r):,} {words}" for r, words in NOW_WORDS.items() if r in rulings
            )
            sentence = f"Of {counted(len(turns), noun)}, {', '.join(counts)}."
            changed = [turn for turn in turns if turn.now != "block"]
            (summary.warnings if changed and mark == "right" else summary.notes).append(sentence)
            summary.marked += [(f"{noun} {NOW_WORDS[t.now]}", t.turn, t.calls) for t in changed]
