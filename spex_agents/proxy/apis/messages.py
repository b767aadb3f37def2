"""Anthropic Messages."""

from dataclasses import dataclass, field

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.proxy.apis.stream import (
    Assembler,
    Event,
    EventKind,
    StreamError,
    may_act,
    named,
    only,
)
from spex_agents.proxy.strict_json import Json, read_object


def answers(body: Json, request: Json) -> list[Answer]:
    return [_read(body["content"], body.get("stop_reason"))]


def _read(content: list[Json] | None, stop_reason: str | None = None) -> Answer:
    blocks = list(map(_as_run, content or ()))
    return read_answer({"role": "assistant", "content": blocks, "stop_reason": stop_reason})


def _as_run(block: Json) -> Json:
    if block["type"] != "tool_use":
        return block
    return only(block, "type", "id", "toolset_name", "name", "input")


@dataclass
class _Block:
    start: Json
    is_open: bool = True
    pieces: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.kind = EventKind.CALL if may_act(_read([self.start])) else EventKind.TEXT

    def add(self, delta: Json) -> EventKind:
        if not self.is_open:
            raise ValueError("it adds to a block that has ended")
        if delta["type"] == "input_json_delta":
            if "input" not in self.start or (self.start["input"] and delta["partial_json"]):
                raise ValueError("it brings arguments to a block that takes none")
            self.pieces.append(delta["partial_json"])
        elif self.kind is EventKind.CALL:
            return EventKind.UNKNOWN
        elif delta["type"] == "text_delta" and "text" in self.start:
            self.pieces.append(delta["text"])
        elif delta["type"] == "thinking_delta" and "thinking" in self.start:
            self.pieces.append(delta["thinking"])
        elif delta["type"] == "signature_delta":
            self.start = {**self.start, "signature": delta["signature"]}
        return self.kind

    def close(self) -> EventKind:
        was_open, self.is_open = self.is_open, False
        return self.kind if was_open else EventKind.REPEAT

    def whole(self) -> Json:
        text = "".join(self.pieces)
        if "input" in self.start:
            # Left as text: SDKs complete JSON that was cut off, and the gate must see the cut.
            return {**self.start, "input": text or self.start["input"]}
        key = "thinking" if "thinking" in self.start else "text"
        return {**self.start, key: self.start[key] + text} if text else self.start


class MessagesAssembler(Assembler):
    def __init__(self) -> None:
        self._blocks: dict[int, _Block] = {}
        self._stop_reason: str | None = None
        self._has_ended = False
        self._blocks_overlap = False

    def add(self, event: Event) -> tuple[EventKind, Event]:
        fields = read_object(event.data)
        if event.name == "error" or fields.get("type") == "error":
            raise StreamError(Event("error", event.data))
        return self._add(fields), named(event, fields)

    def _add(self, fields: Json) -> EventKind:
        match fields["type"]:
            case "message_start":
                self._stop_reason = fields["message"].get("stop_reason")
                blocks = enumerate(fields["message"].get("content") or ())
                kinds = [self._start(index, block) for index, block in blocks]
                return EventKind.CALL if EventKind.CALL in kinds else EventKind.OPENING
            case "content_block_start":
                return self._start(fields["index"], fields["content_block"])
            case "content_block_delta":
                return self._blocks[fields["index"]].add(fields["delta"])
            case "content_block_stop":
                return self._blocks[fields["index"]].close()
            case "message_delta":
                self._stop_reason = fields["delta"].get("stop_reason") or self._stop_reason
                return EventKind.TEXT
            case "message_stop":
                self._has_ended = True
                return EventKind.END
            case "ping":
                return EventKind.OPENING
        return EventKind.UNKNOWN

    def _start(self, index: int, start: Json) -> EventKind:
        if index != len(self._blocks):  # The SDKs find a block by its position.
            raise ValueError("its block is out of order")
        self._blocks_overlap |= index > 0 and self._blocks[index - 1].is_open
        self._blocks[index] = _Block(start)
        return self._blocks[index].kind

    def body(self) -> Json | None:
        blocks = self._blocks.values()
        has_calls = any(block.kind is EventKind.CALL for block in blocks)
        if not self._has_ended or (has_calls and not self._stop_reason):
            return None
        return {"content": [block.whole() for block in blocks], "stop_reason": self._stop_reason}

    def as_judged(self, held: list[Event]) -> list[Event]:
        """Anthropic's TypeScript SDK gives the latest block at any block's end, so none overlap."""
        if not self._blocks_overlap:
            return held
        parts = filter(_is_of_a_block, held)
        in_turn = iter(sorted(parts, key=lambda event: read_object(event.data)["index"]))
        return [next(in_turn) if _is_of_a_block(event) else event for event in held]


def _is_of_a_block(event: Event) -> bool:
    return (event.name or "").startswith("content_block_")
