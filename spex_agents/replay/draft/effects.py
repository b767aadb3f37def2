"""Proposes each tool's effect. A tool stays a write unless the evidence says otherwise."""

import re
from collections.abc import Iterator
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.meaning import names_a_url
from spex_agents.matching.names import last_word, name_words, stems
from spex_agents.plans.schema import branches, properties, resolve
from spex_agents.policy.declarations import names_tool
from spex_agents.policy.policy import Policy
from spex_agents.replay.draft.proposal import LeftAlone, Proposal, Setting
from spex_agents.replay.draft.survey import ToolSeen
from spex_agents.replay.draft.toml_text import tool_pattern
from spex_agents.replay.excerpts import one_line

_READING = lexicon.READING_WORDS | {"retrieve", "browse", "grep", "glob", "calculate"}
_CHANGING = (lexicon.CREATING_WORDS | lexicon.UPDATING_WORDS | lexicon.TARGETING_WORDS) - {
    *("new", "type", "http", "api")
} | {
    *("add", "insert", "save", "store", "mark", "clear", "reset", "upload", "share", "invite"),
    *("pay", "transfer", "refund", "charge", "book", "reserve", "run", "execute", "exec"),
    *("lock", "claim", "pop", "consume", "drop", "start", "stop", "forward", "notify"),
}
# After these comes a second verb, as in get_or_create.
_JOINING = ("and", "or", "then")
# After "check", these make another verb.
_PARTICLES = ("in", "out", "off")
_CODE_FIELDS = frozenset({"sql", "command", "cmd", "script", "statement", "mutation"})
_CLAUSE_VERB = re.compile(
    r"(?:^|[.;:] |\b(?:and|or|then|also|will|it) )(?=([a-z]+))"
    r"|\b(?:is|are|be|gets?) (?=([a-z]+ed)\b)"
)
_DENIAL = re.compile(r"\b(?:not|never|without)\b.*?(?=[.,;:]|\b(?:and|but)\b|$)")
_READ_CHARACTERS = 2000
_LONGEST_DESCRIPTION = 140
_DEEPEST_SCHEMA = 4


def propose_effect(tool: ToolSeen, policy: Policy) -> Proposal | LeftAlone | None:
    """None for a tool that the policy declares already."""
    if names_tool([*policy.reads, *policy.fetches, *policy.exempt], tool.name):
        return None
    if objection := _sign_of_writing(tool):
        return LeftAlone(tool.name, objection)
    if not (evidence := _sign_of_reading(tool)):
        return LeftAlone(tool.name, "nothing says that it only reads")
    if (pattern := tool_pattern(tool.name)) is None:
        return LeftAlone(tool.name, "a policy file cannot hold its name")
    setting: Setting = "reads" if policy.agents else "exempt"
    if address := _address_field(tool):
        if not policy.agents:
            return LeftAlone(tool.name, f"a fetch: data can leave in the address in {address}")
        setting = "fetches"
        evidence += f" The model chooses an address, in {address}."
    elif ("openWorldHint", True) in tool.hints or "web" in name_words(tool.name):
        evidence += " It reaches outside: it is no read if the model can choose where."
    description = one_line(tool.description, _LONGEST_DESCRIPTION)
    said = [f'Described as: "{description}"'] if description else []
    example = tool.example if tool.fields else None
    return Proposal(setting, tool.name, pattern, evidence=[*said, evidence], example=example)


def _sign_of_writing(tool: ToolSeen) -> str | None:
    """Any one outweighs a server's claim that the tool only reads."""
    if ("readOnlyHint", False) in tool.hints:
        return "its server says that it is not read-only"
    is_claimed = ("readOnlyHint", True) in tool.hints
    # MCP gives destructiveHint a meaning only for a tool that is not read-only.
    if ("destructiveHint", True) in tool.hints and not is_claimed:
        return "its server says that it is destructive"
    despite = ", though its server claims that it only reads" * is_claimed
    if verb := _changing_verb(_own_words(tool.name)):
        return f'its name says "{verb}"{despite}'
    description = " ".join(tool.description[:_READ_CHARACTERS].lower().split())
    for match in _CLAUSE_VERB.finditer(_DENIAL.sub("", description)):
        if stems(word := match[1] or match[2]) & (_CHANGING - {"return"}):
            return f'its description says "{word}"{despite}'
    for name, _ in _arguments(tool):
        if last_word(name) in _CODE_FIELDS:
            return f"it takes code, in {name}{despite}"
    return None


def _sign_of_reading(tool: ToolSeen) -> str | None:
    if ("readOnlyHint", True) in tool.hints:
        return "Its server claims that it only reads (readOnlyHint). Nothing checks that claim."
    # A service's name may come first, as in github_get_issue.
    if verb := next((word for word in _own_words(tool.name)[:2] if word in _READING), None):
        return f'Its name says "{verb}".'
    opening = "".join(tool.description.lower().split(maxsplit=1)[:1])
    if opening == "returns" or stems(opening) & (_READING - {"check"}):
        return f'Its description begins with "{opening}".'
    return None


def _own_words(name: str) -> tuple[str, ...]:
    """Without a namespace, as in mcp__github__get_issue or github.get_issue."""
    return name_words(re.split(r"__|[./:]", name.strip("_./:"))[-1]) or name_words(name)


def _changing_verb(words: tuple[str, ...]) -> str | None:
    """After a reading verb, such a word is a noun, as in get_schedule."""
    is_verb = True
    for previous, word in zip(("", *words), words, strict=False):
        if previous == "check" and word in _PARTICLES:
            return f"check {word}"
        if is_verb and word in _CHANGING:
            return word
        is_verb = word in _JOINING or (is_verb and word not in _READING)
    return None


def _address_field(tool: ToolSeen) -> str | None:
    for name, schema in _arguments(tool):
        if names_a_url(name, schema) or last_word(name) in lexicon.HOST_WORDS:
            return name
    return next((name for name, seen in tool.fields.items() if seen.has_web_address), None)


def _arguments(tool: ToolSeen) -> Iterator[tuple[str, Schema]]:
    """Each name that the schema declares or a call used, at any depth."""
    level: list[Any] = [tool.schema]
    for _ in range(_DEEPEST_SCHEMA):
        schemas = [resolve(one, tool.schema) for one in {id(one): one for one in level}.values()]
        level = []
        for schema in schemas:
            level += [schema.get("items"), *branches(schema), *properties(schema).values()]
            for name, declared in properties(schema).items():
                yield name, resolve(declared, tool.schema)
    for seen in tool.fields.values():
        if isinstance(seen.path[-1], str):
            yield seen.path[-1], {}
