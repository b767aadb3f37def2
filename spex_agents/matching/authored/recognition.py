"""Which fields hold authored text."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.meaning import Leeway, Meaning, leeway_of, meaning_of
from spex_agents.matching.names import (
    acquires,
    composes,
    last_word,
    name_words,
    object_of,
    words_in,
)
from spex_agents.matching.omitted import defaults_for
from spex_agents.plans.schema import (
    is_required,
    properties,
    resolve,
    type_of,
)
from spex_agents.policy.leaves import ArgumentLeaf

_MAY_BE_ABSENT = lexicon.REMARK_WORDS | lexicon.HEADING_WORDS
_SENDING_WORDS = frozenset({"send", "reply", "forward", "email", "mail", "contact", "pay"})
_FOR_PEOPLE = (
    lexicon.WRITING_WORDS - {"text", "content", "new"}
    | lexicon.TITLED_WORDS
    | {"tweet", "dm", "slack", "notify", "letter", "user", "customer"}
)


def is_authored(tool: str, leaf: ArgumentLeaf) -> bool:
    """Of the text for people, that which the names show to be the model's own writing."""
    schema = leaf.schema
    return (
        isinstance(leaf.path[-1], str)
        and _has_authored_name(tool, tuple(part for part in leaf.path if isinstance(part, str)))
        and type_of(schema) in (None, "string")
        and not ("contentMediaType" in schema or "contentEncoding" in schema)
        and meaning_of(tool, leaf) is Meaning.TEXT
    )


def absent_texts(tool: str, given: Mapping[str, Any], call: Schema, root: Schema) -> Iterator[str]:
    """The optional titles and remarks that a call leaves out, or leaves at a blank default."""
    for name, declared in properties(call).items():
        if last_word(name) in _MAY_BE_ABSENT and not is_required(call, name):
            defaults = defaults_for({"properties": {name: declared}}, (), root, described=True)
            is_blank = defaults.get(name) in (None, "") and (
                name not in given or (name in defaults and given[name] == defaults[name])
            )
            if is_blank and is_authored(
                tool, ArgumentLeaf((name,), "", resolve(declared, root), beside=given)
            ):
                yield name


@lru_cache(maxsize=4096)
def _has_authored_name(tool: str, names: tuple[str, ...]) -> bool:
    role, qualifiers = last_word(names[-1]), set(name_words(names[-1])[:-1])
    if role in lexicon.REMARK_WORDS:
        others = "_".join(qualifiers - lexicon.WRITING_WORDS)
        return leeway_of("", others, {}) is not Leeway.NONE
    # A job_title or a sql_text is a fact or code, where an event_title is a heading.
    if role not in lexicon.TEXT_WORDS or not qualifiers <= lexicon.WRITING_WORDS:
        return False
    if role in lexicon.HEADING_WORDS:
        return _heads_a_writing(tool, names)
    # Anything may be sent or stored as "text", so the tool must show that it is a writing.
    is_bland = role in ("text", "content") and not qualifiers and len(name_words(tool)) > 1
    return not is_bland or bool(words_in(tool) & _FOR_PEOPLE)


def _heads_a_writing(tool: str, names: tuple[str, ...]) -> bool:
    """Whether the names show what the heading is for. A book's or a person's title is a fact."""
    outer = [last_word(name) for name in names[:-1]]
    owners = [
        noun
        for noun in (object_of(tool), *outer, *name_words(names[-1])[:-1])
        if noun in lexicon.TITLED_WORDS or noun not in lexicon.WRAPPER_WORDS | {"", "new"}
    ]
    is_titled = not owners or owners[-1] in lexicon.TITLED_WORDS
    if last_word(names[-1]) == "subject" and not acquires(tool):
        return is_titled or bool(words_in(tool) & _SENDING_WORDS)
    return is_titled and composes(tool)
