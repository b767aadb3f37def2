"""The fields that are hashed as authored text."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.plans.schema import (
    branches,
    description_of,
    is_required,
    properties,
    resolve,
    type_of,
)
from spex_agents.policy.rules import Path
from spex_agents.proofs.frozen import lexicon
from spex_agents.proofs.frozen.names import (
    acquires,
    composes,
    last_word,
    name_words,
    object_of,
    words_in,
)
from spex_agents.proofs.frozen.omitted import defaults_for
from spex_agents.proofs.frozen.spellings import looks_like_code, without_markup

_CONSTRAINTS = ("enum", "const", "pattern", "format", "contentMediaType", "contentEncoding")
_NOT_FREE_TEXT = re.compile(
    r"\b(?:case[- ]sensitive|sql|shell|bash|command|regex|regular expression|code|script|password"
    r"|json|yaml|xml|csv|base64|exact(?:ly)?|verbatim|identifier|must match|either|one of"
    r"|to (?:find|search|match|look|replace|delete|remove))\b",
    re.IGNORECASE,
)
_MAY_BE_ABSENT = lexicon.REMARK_WORDS | lexicon.HEADING_WORDS
_SENDING_WORDS = frozenset({"send", "reply", "forward", "email", "mail", "contact", "pay"})
_FILE_WORDS = frozenset({"file", "filename", "filepath", "path"})
_DOCUMENT_NAME = re.compile(r"\.(?:txt|md|docx?|odt|rtf|pdf)\Z|\A[^./\\]* [^./\\]*\Z", re.I)
_PHRASE = re.compile(r"(?:\A|\s)[^\W\d_]+ [^\W\d_]+ [^\W\d_]+(?:[\s.,:!?]|\Z)")
_SOURCE_LINE = re.compile(
    r"^(?:#!|(?:import|export) [\w.]+;?$|from [\w.]+ import |ssh-\w+ |[a-z_.-]+: \S+$)", re.M
)


def is_authored(tool: str, place: Path, text: str, schema: Schema, siblings: Any) -> bool:
    """`siblings` is the object or the list that holds the text."""
    if not isinstance(siblings, Mapping) or not _is_authored_place(tool, place, schema):
        return False
    role = last_word(str(place[-1]))
    if role in lexicon.HEADING_WORDS and _may_name_its_record(tool, str(place[-1]), siblings):
        return False
    if role in lexicon.BODY_WORDS and not _is_document(tool, text, siblings):
        return False
    return not _is_code(text)


def absent_texts(tool: str, given: Mapping[str, Any], call: Schema, root: Schema) -> Iterator[str]:
    """The optional titles and remarks that a call leaves out, or leaves at a blank default."""
    for name, declared in properties(call).items():
        if last_word(name) in _MAY_BE_ABSENT and not is_required(call, name):
            defaults = defaults_for({"properties": {name: declared}}, (), root, described=True)
            is_blank = defaults.get(name) in (None, "") and (
                name not in given or (name in defaults and given[name] == defaults[name])
            )
            if is_blank and _is_authored_place(tool, (name,), resolve(declared, root)):
                yield name


def _is_authored_place(tool: str, place: Path, schema: Schema) -> bool:
    if type_of(schema) not in (None, "string") or branches(schema):
        return False
    if any(key in schema for key in _CONSTRAINTS) or _NOT_FREE_TEXT.search(description_of(schema)):
        return False
    return _has_authored_name(tool, tuple(part for part in place if isinstance(part, str)))


@lru_cache(maxsize=4096)
def _has_authored_name(tool: str, names: tuple[str, ...]) -> bool:
    role, tool_words = last_word(names[-1]), words_in(tool)
    if any(words_in(name) & lexicon.SELECTING_WORDS for name in names):
        return False
    if tool_words & lexicon.TARGETING_WORDS and role not in lexicon.EXPLAINING_WORDS:
        return False
    # A job_title or a sql_text is a fact or code, where an event_title is a heading.
    qualifiers = set(name_words(names[-1])[:-1])
    if role == "description" and acquires(tool):
        return False
    if role in lexicon.HEADING_WORDS and not _heads_a_writing(tool, names):
        return False
    if role in lexicon.REMARK_WORDS:
        return qualifiers.isdisjoint(lexicon.EXACT_FIELD_WORDS - lexicon.WRITING_WORDS)
    return (
        role in lexicon.BODY_WORDS | lexicon.HEADING_WORDS
        and qualifiers <= lexicon.WRITING_WORDS
        and not tool_words & (lexicon.CODE_TOOL_WORDS - {"file"})
    )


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


def _may_name_its_record(tool: str, name: str, siblings: Mapping[str, Any]) -> bool:
    """A tool that changes a record, and takes no id, finds the record by its title."""
    if not words_in(tool) & lexicon.UPDATING_WORDS or "new" in words_in(name):
        return False
    return not any(last_word(other) in lexicon.KEY_WORDS for other in siblings)


def _is_document(tool: str, text: str, siblings: Mapping[str, Any]) -> bool:
    """False for the content of a file that a program may read, such as source or settings."""
    file_names = [
        value
        for name, value in siblings.items()
        if last_word(name) in _FILE_WORDS or name_words(name)[-2:] == ("file", "name")
    ]
    if not file_names and "file" not in words_in(tool):
        return True
    return _PHRASE.search(text) is not None and all(
        isinstance(name, str) and _DOCUMENT_NAME.search(name) for name in file_names
    )


def _is_code(text: str) -> bool:
    plain = without_markup(text)
    return _SOURCE_LINE.search(text) is not None or any(map(looks_like_code, plain.splitlines()))
