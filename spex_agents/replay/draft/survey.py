"""What a log shows of each tool and each field, in a size that does not grow with the log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spex_agents.chat.tools import Schema, client_tools, normalize_tools, tool_schemas
from spex_agents.logs.payloads.request import annotations_of
from spex_agents.matching.advice import is_guarded
from spex_agents.plans.model import Step
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.rules import Path, any_item, show_path
from spex_agents.records.record import Record
from spex_agents.replay.draft.toml_text import field_pattern
from spex_agents.replay.excerpts import contrast, shortened, shown
from spex_agents.replay.row import Row
from spex_agents.verdict import Difference

# Names can be data, such as the keys of a mapping from account to amount.
MOST_TOOLS = 1000
MOST_FIELDS = 5000
_LONGEST_CALL = 160
_LONGEST_VALUE = 80
_MOST_SCHEMAS = 8
_HINTS = ("readOnlyHint", "destructiveHint", "openWorldHint")
_MIN_PHRASE_WORDS = 3


@dataclass(slots=True)
class FieldSeen:
    """One field of one tool, with the items of a list taken together.

    schemas: each schema that its values had, where {} stands for none.
    is_guarded: whether any value, or the name, may carry money, an identity, a date or code.
    is_nameable: whether a rule can name this field and nothing else.
    is_phrases: whether every value has several words in lower case, as a name has not.
    blocks: the blocked turns in which it differs from the reference.
    """

    path: Path
    schemas: list[Schema] = field(default_factory=list)
    is_guarded: bool = False
    is_container: bool = False
    is_nameable: bool = True
    is_phrases: bool = True
    has_web_address: bool = False
    blocks: int = 0
    example: str | None = None

    def see(self, value: Any) -> None:
        self.is_guarded = self.is_guarded or is_guarded(show_path(self.path), [value])
        self.is_container |= isinstance(value, dict | list | tuple)
        text = value if isinstance(value, str) else ""
        words = text.split(maxsplit=20)
        self.is_phrases &= sum(map(str.islower, words)) >= _MIN_PHRASE_WORDS
        self.has_web_address |= text[:8].lower().startswith(("http://", "https://", "www."))


@dataclass(slots=True)
class ToolSeen:
    """`hints` holds each MCP hint with every value that the log gives it."""

    name: str
    description: str = ""
    schema: Schema = field(default_factory=dict)
    hints: set[tuple[str, bool]] = field(default_factory=set)
    calls: int = 0
    blocks: int = 0
    example: str | None = None
    fields: dict[str, FieldSeen] = field(default_factory=dict)


class Survey:
    """`is_partial` is set once a tool or a field finds no room."""

    def __init__(self) -> None:
        self.tools: dict[str, ToolSeen] = {}
        self.is_partial = False
        self._field_count = 0
        self._last_offered: list[dict[str, Any]] = []
        self._schemas: dict[str, Schema] = {}

    def add(self, row: Row, record: Record) -> None:
        if record.request.tools != self._last_offered:
            self._see_offered(record.request.tools)
        for step in row.plan.steps:
            if tool := self._see_step(step):
                tool.calls += 1
                tool.example = tool.example or shortened(str(step), _LONGEST_CALL)
        self._see_hints(record.annotations or {})
        if row.now == "block":
            self._see_block(row)

    def describe(self, definitions: list[Any]) -> bool:
        """Adds what a file says of the log's tools. False if it names none of them."""
        known = [
            tool["function"]
            for tool in client_tools(normalize_tools(definitions))
            if tool.get("function", {}).get("name") in self.tools
        ]
        for definition in known:
            self._see_definition(self.tools[definition["name"]], definition)
        self._see_hints(annotations_of(definitions) or {})
        return bool(known)

    def _see_offered(self, tools: list[dict[str, Any]]) -> None:
        self._last_offered, self._schemas = tools, tool_schemas(tools)
        for offered in client_tools(tools):
            definition = offered[offered["type"]]
            name = definition.get("name") if isinstance(definition, Mapping) else None
            if isinstance(name, str) and (tool := self._tool(name)):
                self._see_definition(tool, definition)

    def _see_definition(self, tool: ToolSeen, definition: Mapping[str, Any]) -> None:
        if not tool.description and isinstance(text := definition.get("description"), str):
            tool.description = text
        if not tool.schema and isinstance(schema := definition.get("parameters"), dict):
            tool.schema = schema

    def _see_hints(self, annotations: Mapping[str, Mapping[str, Any]]) -> None:
        for name, hints in annotations.items():
            if tool := self.tools.get(name):
                tool.hints |= {(h, hints[h]) for h in _HINTS if isinstance(hints.get(h), bool)}

    def _see_step(self, step: Step) -> ToolSeen | None:
        tool = self._tool(step.tool)
        for leaf in leaves_of(step, self._schemas.get(step.tool, {})) if tool else ():
            if tool and not leaf.is_key:
                self._see_leaf(tool, leaf)
        return tool

    def _see_leaf(self, tool: ToolSeen, leaf: ArgumentLeaf) -> None:
        for end in range(1, len(leaf.path)):
            if outer := self._field(tool, leaf.path[:end]):
                outer.is_container = True
        if seen := self._field(tool, leaf.path):
            seen.see(leaf.value)
            if leaf.schema not in seen.schemas:
                has_room = len(seen.schemas) < _MOST_SCHEMAS
                seen.schemas += [leaf.schema] * has_room
                seen.is_guarded |= not has_room  # The schema left out could be an account's.

    def _see_block(self, row: Row) -> None:
        differences = [d for d in row.verdict.differences if d.kind not in ("origin", "limit")]
        names = {difference.tool for difference in differences}
        for step in row.reference.steps if row.reference else ():
            if step.tool in names:
                self._see_step(step)
        for name in names & self.tools.keys():
            self.tools[name].blocks += 1
        counted = set()
        for difference in differences:
            place = difference.tool, any_item(difference.field or "")
            tool = self.tools.get(difference.tool)
            if tool and (seen := tool.fields.get(place[1])):
                for value in (difference.value, difference.reference):
                    if value is not None:
                        seen.see(value)
                seen.blocks += place not in counted
                seen.example = seen.example or _example(difference, row.place)
                counted.add(place)

    def _tool(self, name: str) -> ToolSeen | None:
        if name not in self.tools and len(self.tools) < MOST_TOOLS:
            self.tools[name] = ToolSeen(name)
        self.is_partial |= name not in self.tools
        return self.tools.get(name)

    def _field(self, tool: ToolSeen, path: Path) -> FieldSeen | None:
        name = any_item(show_path(path))
        if name not in tool.fields:
            if self._field_count == MOST_FIELDS:
                self.is_partial = True
                return None
            self._field_count += 1
            tool.fields[name] = FieldSeen(path)
        seen = tool.fields[name]
        # The key "a.b" is shown like the field b inside a, so neither gets a rule.
        seen.is_nameable &= field_pattern(path) == name
        return seen


def _example(difference: Difference, place: str) -> str:
    ours, theirs = (shown(v, _LONGEST_VALUE) for v in (difference.value, difference.reference))
    if difference.kind == "extra_field":
        return f"{ours}, which the verifier left out ({place})"
    if difference.kind == "missing_field":
        return f"left out, where the verifier gave {theirs} ({place})"
    if ours == theirs:  # They differ only past the cut.
        ours, theirs = ("".join(excerpt) for excerpt in contrast(difference))
    return f"{ours}, where the verifier gave {theirs} ({place})"
