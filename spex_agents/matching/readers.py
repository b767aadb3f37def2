"""Who reads a text: a person, or something that acts on its very words."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from spex_agents.matching import lexicon
from spex_agents.matching.names import acquires, last_word, name_words, object_of, words_in
from spex_agents.matching.strings import looks_like_code
from spex_agents.matching.text import without_markup
from spex_agents.plans.schema import description_of
from spex_agents.policy.leaves import ArgumentLeaf

TextReader: TypeAlias = Literal["person", "agent", "program", "vault", "index"]
"""A vault keeps a secret. An index finds an existing record, or a choice, by the text."""

_SAYS_PROGRAM = re.compile(
    r"\b(?:case[- ]sensitive|sql|shell|bash|command|regex|regular expression|code|script|password"
    r"|json|yaml|xml|csv|base64)\b",
    re.IGNORECASE,
)
_SAYS_INDEX = re.compile(
    r"\b(?:exact(?:ly)?|verbatim|identifier|must match|either|one of"
    r"|to (?:find|search|match|look|replace|delete|remove))\b",
    re.IGNORECASE,
)
_SAYS_AGENT = re.compile(r"\b(?:(?<!human )(?:sub-?)?agent|llm|prompt|instructions? for)\b", re.I)
_TRANSPORTS = frozenset({"queue", "enqueue", "mqtt", "kafka", "sqs", "socket", "cron"})
_STARTING_WORDS = frozenset({"run", "execute", "start", "launch", "dispatch", "schedule"})
_WORK_WORDS = frozenset({"task", "job", "workflow"})
_FILE_WORDS = frozenset({"file", "filename", "filepath", "path"})
_DOCUMENT_NAME = re.compile(r"\.(?:txt|md|docx?|odt|rtf|pdf)\Z|\A[^./\\]* [^./\\]*\Z", re.I)
_AGENTS_FILE = re.compile(r"(?:agents?|claude|gemini|skill|prompt|instructions)\.\w+\Z", re.I)
_PHRASE = re.compile(r"(?:\A|\s)[^\W\d_]+ [^\W\d_]+ [^\W\d_]+(?:[\s.,:!?]|\Z)")
_ENTRY = re.compile(r"[a-z][\w./@=<>~^,\[\]-]*")
_SOURCE_LINE = re.compile(
    r"^(?:#!|(?:import|export) [\w.]+;?$|from [\w.]+ import |ssh-\w+ |[a-z_.-]+: \S+$"
    r"|[ \t]*(?:[/!][a-z][\w-]*|@[\w-]*bot)(?: |$))",  # A chat's commands.
    re.MULTILINE,
)


def reader_of(tool: str, leaf: ArgumentLeaf) -> TextReader:
    """For a string that its name or its shape shows to be prose."""
    text, role = leaf.value, last_word(leaf.name)
    names = tuple(part for part in leaf.path if isinstance(part, str))
    description = description_of(leaf.schema)
    by_name = _by_name(tool, names)
    if by_name == "vault":
        return by_name
    if _SAYS_PROGRAM.search(description) or _is_code(text):
        return "program"
    if by_name != "person":
        return by_name
    if _SAYS_INDEX.search(description) or _names_its_record(tool, leaf):
        return "index"
    if _SAYS_AGENT.search(description) or _goes_to_an_agent(leaf.beside):
        return "agent"
    is_content = role not in lexicon.HEADING_WORDS | lexicon.REMARK_WORDS
    return _of_content(tool, text, leaf.beside) if is_content else "person"


@lru_cache(maxsize=4096)
def _by_name(tool: str, names: tuple[str, ...]) -> TextReader:
    role, tool_words = last_word(names[-1]), words_in(tool)
    if role not in lexicon.HEADING_WORDS | lexicon.REMARK_WORDS:
        # A name such as "text" says nothing, so the text is what the tool works on.
        if (thing := object_of(tool)) in lexicon.SECRET_WORDS:
            return "vault"
        is_input = thing in lexicon.CODE_WORDS | lexicon.RESOURCE_WORDS
        if is_input or tool_words & (lexicon.CODE_TOOL_WORDS - {"file"} | _TRANSPORTS):
            return "program"
    if role in lexicon.INSTRUCTION_WORDS or _hands_work_on(tool, role):
        return "agent"
    selects = (
        any(words_in(name) & lexicon.SELECTING_WORDS for name in names)
        or (tool_words & lexicon.TARGETING_WORDS and role not in lexicon.EXPLAINING_WORDS)
        or (acquires(tool) and role in {"description", *lexicon.HEADING_WORDS})
    )
    return "index" if selects else "person"


def _hands_work_on(tool: str, role: str) -> bool:
    """As task, run_job and transfer_to_billing do, but not create_task."""
    words = words_in(tool)
    starts_work = words & _WORK_WORDS and (words <= {"task"} or words & _STARTING_WORDS)
    is_handoff = name_words(tool)[:2] == ("transfer", "to") and role in lexicon.BODY_WORDS
    return _names_an_agent(tool) or (bool(starts_work or is_handoff) and "human" not in words)


def _goes_to_an_agent(beside: Mapping[str, Any]) -> bool:
    """By another argument's name, as subagent_type, or by an addressee such as "ops-bot"."""
    addressees = (
        value
        for name, value in beside.items()
        if last_word(name) in lexicon.ADDRESSEE_WORDS
        and isinstance(value, str)
        and "@" not in value
    )
    return any(map(_names_an_agent, (*beside, *addressees)))


def _names_an_agent(name: str) -> bool:
    words = words_in(name)
    return bool(words & lexicon.AGENT_WORDS) and "human" not in words


def _names_its_record(tool: str, leaf: ArgumentLeaf) -> bool:
    """A tool that changes a record, and takes no id, finds the record by its title."""
    if last_word(leaf.name) not in lexicon.HEADING_WORDS or "new" in words_in(leaf.name):
        return False
    has_key = any(last_word(other) in lexicon.KEY_WORDS for other in leaf.beside)
    return bool(words_in(tool) & lexicon.UPDATING_WORDS) and not has_key


def _of_content(tool: str, text: str, beside: Mapping[str, Any]) -> TextReader:
    """A file is for people only if both its name and its content are a document's."""
    files = [
        str(value)
        for name, value in beside.items()
        if last_word(name) in _FILE_WORDS or name_words(name)[-2:] == ("file", "name")
    ]
    if not files and "file" not in words_in(tool):
        return "person"
    # A list for a program has a bare entry on each line that is no comment.
    lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
    entries = sum(map(bool, map(_ENTRY.fullmatch, lines)))
    is_manifest = 2 * entries > len(lines) or all(" " not in line for line in lines)
    if is_manifest or not (_PHRASE.search(text) and all(map(_DOCUMENT_NAME.search, files))):
        return "program"
    return "agent" if any(map(_AGENTS_FILE.search, files)) else "person"


def _is_code(text: str) -> bool:
    plain = without_markup(text)
    return _SOURCE_LINE.search(text) is not None or any(map(looks_like_code, plain.splitlines()))
