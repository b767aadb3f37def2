"""Proposes each tool's effect. A tool stays a write unless the evidence says otherwise."""

from collections.abc import Iterator
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.effect_signs import sign_of_reading, sign_of_writing
from spex_agents.matching.meaning import names_a_url
from spex_agents.matching.names import last_word, name_words
from spex_agents.plans.schema import branches, properties, resolve
from spex_agents.policy.declarations import names_tool
from spex_agents.policy.policy import Policy
from spex_agents.replay.draft.proposal import LeftAlone, Proposal, Setting
from spex_agents.replay.draft.survey import ToolSeen
from spex_agents.replay.draft.toml_text import tool_pattern
from spex_agents.replay.excerpts import one_line

_CODE_FIELDS = frozenset({"sql", "command", "cmd", "script", "statement", "mutation"})
_LONGEST_DESCRIPTION = 140
_DEEPEST_SCHEMA = 4


def propose_effect(tool: ToolSeen, policy: Policy) -> Proposal | LeftAlone | None:
    """None for a tool that the policy declares already."""
    if names_tool([*policy.reads, *policy.fetches, *policy.exempt], tool.name):
        return None
    if objection := _objection(tool):
        return LeftAlone(tool.name, objection)
    if not (evidence := _evidence(tool)):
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


def _objection(tool: ToolSeen) -> str | None:
    """Any one outweighs a server's claim that the tool only reads."""
    if ("readOnlyHint", False) in tool.hints:
        return "its server says that it is not read-only"
    is_claimed = ("readOnlyHint", True) in tool.hints
    # MCP gives destructiveHint a meaning only for a tool that is not read-only.
    if ("destructiveHint", True) in tool.hints and not is_claimed:
        return "its server says that it is destructive"
    despite = ", though its server claims that it only reads" * is_claimed
    if sign := sign_of_writing(tool.name, tool.description):
        return sign + despite
    for name, _ in _arguments(tool):
        if last_word(name) in _CODE_FIELDS:
            return f"it takes code, in {name}{despite}"
    return None


def _evidence(tool: ToolSeen) -> str | None:
    if ("readOnlyHint", True) in tool.hints:
        return "Its server claims that it only reads (readOnlyHint). Nothing checks that claim."
    return sign_of_reading(tool.name, tool.description)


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
