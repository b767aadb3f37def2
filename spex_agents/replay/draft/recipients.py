"""Proposes origin rules for the fields that say who gets money or a message."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.matching import lexicon
from spex_agents.matching.meaning import is_identifier
from spex_agents.matching.names import last_word, words_in
from spex_agents.matching.origins.search import parts_to_find
from spex_agents.matching.origins.sources import Origin, origins_of
from spex_agents.plans.model import Plan
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import ANY_ITEM
from spex_agents.replay.draft.proposal import Proposal
from spex_agents.replay.draft.toml_text import field_pattern, tool_pattern

_RECIPIENTS = lexicon.PAYEE_WORDS | {"iban"}
# These name a recipient only where the value is an identifier: "to" may also be a date.
_MAYBE_RECIPIENTS = lexicon.ADDRESSEE_WORDS | {"account", "wallet", "payment", "receiver"}
# In a tool's name: its results may hold what a stranger wrote.
_STRANGERS_TEXT = lexicon.URL_WORDS | {
    *("email", "mail", "inbox", "message", "chat", "comment", "review", "issue", "ticket"),
    *("file", "document", "doc", "page", "web", "fetch", "transaction", "event", "post"),
}
_MOST_FIELDS = 200
_MOST_SOURCES = 20
_NOBODY = "nobody"


@dataclass(slots=True)
class _Sources:
    """How many values each source gave first. A key is a role, and for a tool its name."""

    counts: Counter[tuple[str, str | None]] = field(default_factory=Counter)

    def add(self, origin: Origin | None) -> None:
        key = (origin.source, origin.tool) if origin else (_NOBODY, None)
        has_room = key in self.counts or len(self.counts) < _MOST_SOURCES
        self.counts[key if has_room else ("tool", None)] += 1


class Recipients:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._fields: dict[tuple[str, str], _Sources] = {}

    def add(self, plan: Plan, request: Request) -> None:
        schemas = tool_schemas(request.tools)
        for step in plan.steps:
            for leaf in leaves_of(step, schemas.get(step.tool, {})):
                if sources := self._sources_for(step.tool, leaf):
                    for part in parts_to_find(leaf.value):
                        sources.add(next(origins_of(part, request.messages), None))

    def proposals(self, reads: set[str]) -> Iterator[Proposal]:
        """`reads` are the tools that seem only to read. They get no rule, and may be a source."""
        for (tool, path), sources in sorted(self._fields.items()):
            if tool in reads or (pattern := tool_pattern(tool)) is None or not sources.counts:
                continue
            allowed, doubted, given = ["user"], [], []
            for (role, name), count in sources.counts.most_common():
                given.append(f"{count:,} from {_describe(role, name)}")
                if role == "system":
                    allowed.append(role)
                elif name in reads and name and _STRANGERS_TEXT.isdisjoint(words_in(name)):
                    allowed += filter(None, [_as_source(name)])
                elif name:
                    doubted.append(name)
            evidence = [f"Values seen: {', '.join(given)}."]
            if doubted:
                evidence.append(f"Not listed, as strangers may write there: {', '.join(doubted)}.")
            yield Proposal("origins", tool, pattern, path, allowed, evidence)

    def _sources_for(self, tool: str, leaf: ArgumentLeaf) -> _Sources | None:
        if leaf.is_key or not _is_recipient(leaf) or (path := field_pattern(leaf.path)) is None:
            return None
        # A more specific rule would take the place of the policy's own, and could loosen it.
        own = (rule for rule in self._policy.origin_rules if fnmatchcase(tool, rule.tool))
        if any(rule.depth_in(leaf) or rule.segments[0] == leaf.path[0] for rule in own):
            return None
        key = tool, path.removesuffix(ANY_ITEM)
        if key not in self._fields and len(self._fields) < _MOST_FIELDS:
            self._fields[key] = _Sources()
        return self._fields.get(key)


def _is_recipient(leaf: ArgumentLeaf) -> bool:
    if last_word(leaf.name) in _RECIPIENTS:
        return True
    return bool(words_in(leaf.name) & (_RECIPIENTS | _MAYBE_RECIPIENTS)) and is_identifier(leaf)


def _describe(role: str, tool: str | None) -> str:
    people = {"user": "the user", "system": "the system prompt", _NOBODY: _NOBODY}
    return people.get(role) or tool or "other tools"


def _as_source(tool: str) -> str | None:
    pattern = tool_pattern(tool)
    is_ambiguous = tool in ("user", "system") or tool.startswith("tool:")
    return f"tool:{pattern}" if pattern and is_ambiguous else pattern
