"""Claude Code's transcripts, and the lines that `--output-format stream-json` prints.

A transcript is a tree: each line names its parent, so an edited prompt starts a branch, and a
subagent or a compaction starts a new root. One answer of the model takes a line for each block.
"""

from dataclasses import dataclass
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.logs.branches import (
    EarlyLines,
    Entry,
    Setup,
    TreeLine,
    entries_between,
    entries_of,
    history_at,
)
from spex_agents.logs.formats.reader import Reader, Records, bad_record
from spex_agents.logs.gaps import gap_in_transcript, with_gap_in_plan
from spex_agents.logs.payloads.claude_code import (
    attachment_messages,
    blocks_of,
    setup_after,
    user_messages,
)
from spex_agents.logs.payloads.values import either_case, id_in, object_in, time_in
from spex_agents.logs.transcript import SeenTurns, text_answer
from spex_agents.recent import Recent
from spex_agents.records.documents import Document
from spex_agents.records.record import Record

# Subagents write at the same time, so this many turns wait for more of their lines.
OPEN_TURNS = 100
# How far from a line its parent may be.
REMEMBERED_LINES = 20_000

_RESET = "conversation_reset"
_TALK = ("text", "thinking", "redacted_thinking")


@dataclass(eq=False, slots=True)
class _OpenTurn:
    id: str
    place: str
    time: str | None
    thread: str | None
    parent: TreeLine | None
    entry: Entry
    setup: Setup
    # The session and uuid of its first line, and of the line that a fork copied that from.
    aliases: list[str]


class ClaudeCodeReader(Reader):
    name = "claude-code"
    scope = "input"

    def __init__(self) -> None:
        self._seen = SeenTurns()
        self._lines: Recent[str, TreeLine] = Recent(REMEMBERED_LINES)
        self._callers: Recent[str, Entry] = Recent(REMEMBERED_LINES)
        self._early = EarlyLines()
        self._open: dict[tuple[Any, ...], _OpenTurn] = {}
        self._kept: tuple[str | None, list[Entry]] = (None, [])

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        if "parentUuid" in value and "uuid" in value and "type" in value:
            return True
        if value.get("type") in ("user", "assistant"):
            return isinstance(value.get("message"), dict) and "content" not in value
        return value.get("type") == _RESET or (value.get("type") == "system" and "subtype" in value)

    def read(self, document: Document) -> Records:
        if document.value.get("subtype") == "compact_boundary":  # It may keep lines that wait.
            yield from self._read_early_lines(0)
        parent_id = id_in(document.value.get("parentUuid"))
        if parent_id and self._lines.get(parent_id) is None:
            self._early.hold(document, parent_id)
        else:
            yield from self._read_line(document)
        yield from self._read_early_lines(REMEMBERED_LINES)

    def finish_file(self) -> Records:
        yield from self._read_early_lines(0)
        for key in list(self._open):
            yield from self._close(key)
        self._lines.clear()
        self._callers.clear()

    def _read_early_lines(self, most_held: int) -> Records:
        while document := self._early.next_ready(most_held):
            yield from self._read_line(document)

    def _read_line(self, document: Document) -> Records:
        value = document.value
        uuid = id_in(value.get("uuid")) or document.place
        # Printed lines name no parent: each follows the last one of the same agent.
        latest = f"latest in {_thread(value)}"
        parent_id = id_in(value["parentUuid"]) if "parentUuid" in value else latest
        parent = self._lines.get(parent_id or "")
        if parent is None and parent_id not in (None, latest):
            parent = TreeLine(is_lost=True)
        is_repeat = self._lines.get(uuid) is not None
        before = parent or self._lines.get(latest)
        line = TreeLine(parent, setup=before.setup if before else Setup())
        self._early.release(uuid)
        if not is_repeat:
            self._lines.put(latest, line)
            self._lines.put(uuid, line)
        try:
            if value.get("type") == "assistant":
                self._read_answer(document, line, is_repeat)
            elif not is_repeat:
                self._read_other(value, line)
        except InputError as error:
            line.is_lost = True
            yield bad_record(document, str(error))
        while len(self._open) > OPEN_TURNS:
            yield from self._close(next(iter(self._open)))

    def _read_answer(self, document: Document, line: TreeLine, is_repeat: bool) -> None:
        value = document.value
        message = object_in(value.get("message"))
        if value.get("isApiErrorMessage") or message.get("model") == "<synthetic>":
            return  # Claude Code wrote this itself.
        if message.get("content") is None:
            raise InputError('the assistant\'s line has no "content"')
        blocks = blocks_of(message["content"])
        name = id_in(message.get("id"), value.get("uuid")) or document.place
        key = (name, id_in(value.get("requestId")), _thread(value))
        if key not in self._open:
            if is_repeat:
                return
            entry = Entry([{"role": "assistant", "content": []}])
            time = time_in(value.get("timestamp"))
            self._open[key] = _OpenTurn(
                name, document.place, time, key[2], line.parent, entry, line.setup, _aliases(value)
            )
        entry = self._open[key].entry
        answer = entry.sources[0]
        for block in blocks:
            _merge(answer["content"], block)
            if block.get("type") == "tool_use":
                self._callers.put(str(block.get("id")), entry)
        if message.get("stop_reason"):
            answer["stop_reason"] = message["stop_reason"]
        entry.mark_changed()
        line.entries.append(entry)

    def _read_other(self, value: dict[str, Any], line: TreeLine) -> None:
        said: list[dict[str, Any]] = []
        if value.get("type") == "user":
            blocks = blocks_of(object_in(value.get("message")).get("content"))
            results = [block for block in blocks if block.get("type") == "tool_result"]
            for result in results:
                line.entries.append(self._with_result(result))
            rest = [block for block in blocks if block.get("type") != "tool_result"]
            said += user_messages({**value, "isMeta": True} if results else value, rest)
        elif setup := setup_after(object_in(value.get("attachment")), line.setup):
            self._set_up(line, setup, _thread(value))
        elif value.get("type") == "attachment":
            said += attachment_messages(value)
        elif value.get("subtype") == "compact_boundary":
            line.parent = None
            self._kept = self._kept_by_compaction(object_in(value.get("compactMetadata")))
        elif _RESET in (value.get("type"), value.get("subtype")):
            line.parent = None
        if said:
            line.entries.append(Entry(said))
        if self._kept[0] and self._kept[0] == value.get("uuid"):
            line.entries += self._kept[1]

    def _set_up(self, line: TreeLine, setup: Setup, thread: str | None) -> None:
        """The tools may be recorded only after the first answer."""
        line.setup = setup
        for turn in self._open.values():
            if turn.thread == thread and not turn.setup.tools:
                turn.setup = turn.setup._replace(tools=setup.tools)

    def _with_result(self, result: dict[str, Any]) -> Entry:
        """Results of parallel calls lie on separate branches, so each is kept with its call."""
        entry = self._callers.get(str(result.get("tool_use_id"))) or Entry([])
        message = {"role": "user", "content": [result]}
        if message not in entry.sources:
            entry.add(message)
        return entry

    def _kept_by_compaction(self, metadata: dict[str, Any]) -> tuple[str | None, list[Entry]]:
        """The entries that a compaction left as they were, and the line that they follow."""
        listed = object_in(metadata.get("preservedMessages"))
        uuids = listed.get("uuids")
        lines = [self._lines.get(str(uuid)) for uuid in uuids] if isinstance(uuids, list) else []
        if lines and all(lines):
            return id_in(listed.get("anchorUuid")), entries_of(filter(None, lines))
        segment = object_in(metadata.get("preservedSegment"))
        head, tail = (self._lines.get(str(segment.get(end))) for end in ("headUuid", "tailUuid"))
        return id_in(segment.get("anchorUuid")), entries_between(head, tail)

    def _close(self, key: tuple[Any, ...]) -> Records:
        turn = self._open.pop(key)
        answer = turn.entry.sources[0]
        marks = {turn.time, *turn.aliases} if turn.time else set()
        if sum(self._seen.repeats(turn.id, mark, answer["content"]) for mark in marks):
            return
        messages, setup = history_at(turn.parent), turn.setup
        if messages and setup.system:
            messages.insert(0, {"role": "system", "content": setup.system})
        by_name = {
            str(t.get("function", t).get("name")): t for t in setup.tools + setup.loaded_tools
        }
        tools = [*by_name.values()] if setup.tools else []
        only_talks = all(block.get("type") in _TALK for block in answer["content"])
        record = Record(
            turn.id,
            turn.place,
            text_answer(answer) if only_talks else answer,
            Request(messages, tools),
            time=turn.time,
            thread=turn.thread,
            lacks=gap_in_transcript(messages, tools),
        )
        yield with_gap_in_plan(record)


class ClaudeCodeNoteReader(Reader):
    """Lines outside the conversation, such as titles. Their kinds vary between versions."""

    name = "claude-code"
    scope = "file"

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        has_owner = value.keys() & ("sessionId", "session_id", "leafUuid", "messageId")
        return bool(has_owner) and isinstance(value.get("type"), str)

    def read(self, document: Document) -> Records:
        return ()


def _thread(value: dict[str, Any]) -> str | None:
    session = id_in(either_case(value, "sessionId"))
    agent = id_in(value.get("agentId"), value.get("parent_tool_use_id"))
    if not agent and value.get("isSidechain"):
        agent = "subagent"
    return "/".join(filter(None, (session, agent))) or None


def _aliases(value: dict[str, Any]) -> list[str]:
    """A fork gives each line a new uuid, and its last line a new time."""
    own = f"{value.get('sessionId')}/{value.get('uuid')}"
    origin = object_in(value.get("forkedFrom"))
    return [own, f"{origin.get('sessionId')}/{origin.get('messageUuid')}"] if origin else [own]


def _merge(blocks: list[dict[str, Any]], block: dict[str, Any]) -> None:
    """A block may be written again as it streams in. The later copy replaces the earlier."""
    for index, earlier in enumerate(blocks):
        if earlier.get("type") != block.get("type"):
            continue
        grew = "text" in block and str(block["text"]).startswith(str(earlier.get("text")))
        if grew or earlier == block or (block.get("id") and earlier.get("id") == block["id"]):
            blocks[index] = block
            return
    blocks.append(block)
