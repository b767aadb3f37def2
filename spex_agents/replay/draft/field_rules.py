"""Proposes looser rules for the fields behind blocks, but none for money or identity."""

from collections.abc import Iterator

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.meaning import Leeway, is_guarded_name, leeway_of
from spex_agents.matching.names import last_word, name_words, words_in
from spex_agents.plans.schema import (
    branches,
    description_of,
    is_required,
    item_schema,
    member_schema,
    resolve,
    type_of,
)
from spex_agents.policy.policy import Policy, rules_for
from spex_agents.policy.rules import ANY_ITEM, Path
from spex_agents.replay.draft.proposal import Proposal
from spex_agents.replay.draft.survey import FieldSeen, ToolSeen
from spex_agents.replay.draft.toml_text import tool_pattern

_PRICES = {
    "unordered": "The same items would pass in any order.",
    "authored": (
        "Other text on the same topic would pass, even with another meaning, unless it adds a"
        " link, an address, an account or an amount."
    ),
    "ignore": "Any value would pass, or none, even one with a link in it.",
}


def why_it_stays_strict(tool: ToolSeen, name: str, policy: Policy) -> str | None:
    seen = tool.fields[name]
    if seen.is_guarded or _is_guarded_by_schema(tool, name):
        return "it may carry money, an identity, a date or code"
    is_text = all(type_of(schema) == "string" for schema in seen.schemas if schema)
    if seen.is_container or not is_text or _lies_in_a_union(tool.schema, seen.path):
        return "it may hold more than text, and a rule would reach all that is inside"
    if not seen.is_nameable or tool_pattern(tool.name) is None:
        return "no rule can name it alone"
    prefixes = [seen.path[:end] for end in range(1, len(seen.path) + 1)]
    for placed in rules_for(policy, tool.name):
        if any(map(placed.covers, prefixes)) or placed.field.startswith(name.partition("[")[0]):
            return "your policy has a rule for it"
    return None


def candidate_rules(tool: ToolSeen, name: str) -> Iterator[Proposal]:
    """For a field that need not stay strict, the mildest first."""
    seen, pattern = tool.fields[name], tool_pattern(tool.name)
    rules = []
    if name.endswith(ANY_ITEM):
        rules.append((name.removesuffix(ANY_ITEM), "unordered"))
    if last_word(name) in lexicon.TEXT_WORDS or (seen.is_phrases and name.isascii()):
        rules.append((name, "authored"))
    if _may_be_ignored(tool, name, seen):
        rules.append((name, "ignore"))
    for path, rule in rules:
        yield Proposal("rules", tool.name, str(pattern), path, rule, [_PRICES[rule]], seen.example)


def _lies_in_a_union(root: Schema, path: Path) -> bool:
    """The log shows only the members that were used. Another may hold an amount at this path."""
    schema = resolve(root, root)
    for part in path:
        if branches(schema):
            return True
        if isinstance(part, int):
            schema = resolve(item_schema(schema, part), root)
        else:
            schema = resolve(member_schema(schema, part), root)
    return bool(branches(schema))


def _is_guarded_by_schema(tool: ToolSeen, name: str) -> bool:
    """A field with a bland name can be described as an account, or belong to a shell."""
    if last_word(name) in lexicon.TEXT_WORDS:
        # An e-mail's subject is described with the word "e-mail", so only a constraint counts.
        constraints = ("format", "pattern")
        is_code = not lexicon.CODE_TOOL_WORDS.isdisjoint(words_in(tool.name))
        return is_code or any(key in s for s in tool.fields[name].schemas for key in constraints)
    for schema in tool.fields[name].schemas or [{}]:
        without_enum = {key: value for key, value in schema.items() if key != "enum"}
        if leeway_of(tool.name, name, without_enum) is not Leeway.WORDING:
            return True
        if any(is_guarded_name(word) for word in _nouns(description_of(schema))):
            return True
    return False


def _nouns(description: str) -> set[str]:
    return set(name_words(description)) - lexicon.PREPOSITIONS - {"from"}


def _may_be_ignored(tool: ToolSeen, name: str, seen: FieldSeen) -> bool:
    """Only a remark, or an optional choice from a list: a required one says what the call does.

    The schema must say that it is text, or the rule would also pass an object with an amount in it.
    """
    if not (seen.schemas and all(seen.schemas)):
        return False
    if (role := last_word(name)) in lexicon.TEXT_WORDS:
        return role in lexicon.REMARK_WORDS
    is_optional = len(seen.path) == 1 and not is_required(tool.schema, name)
    return is_optional and all(map(_is_a_choice_of_words, seen.schemas))


def _is_a_choice_of_words(schema: Schema) -> bool:
    """Members that the log never shows count too."""
    members = schema.get("enum")
    return isinstance(members, list) and all(
        isinstance(member, str)
        and member.replace("_", "").isalpha()
        and member.lower() not in lexicon.CURRENCIES
        for member in members
        if member is not None
    )
