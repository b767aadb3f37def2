"""What a tool's name and description say of its effect. They can mislead, so a person decides."""

import re

from spex_agents.chat.request import Request
from spex_agents.matching import lexicon
from spex_agents.matching.names import name_words, stems

_READING = lexicon.READING_WORDS | {"retrieve", "browse", "grep", "glob", "calculate"}
_CHANGING = (lexicon.CREATING_WORDS | lexicon.UPDATING_WORDS | lexicon.TARGETING_WORDS) - {
    *("new", "type", "http", "api")
} | {
    *("add", "insert", "save", "store", "mark", "clear", "reset", "upload", "share", "invite"),
    *("pay", "transfer", "refund", "charge", "book", "reserve", "run", "execute", "exec"),
    *("lock", "claim", "pop", "consume", "drop", "start", "stop", "forward", "notify"),
    *("withdraw", "wire", "deposit", "submit"),
}
# After these comes a second verb, as in get_or_create.
_JOINING = ("and", "or", "then")
# After "check", these make another verb.
_PARTICLES = ("in", "out", "off")
_CLAUSE_VERB = re.compile(
    r"(?:^|[.;:] |\b(?:and|or|then|also|will|it) )(?=([a-z]+))"
    r"|\b(?:is|are|be|gets?) (?=([a-z]+ed)\b)"
)
_DENIAL = re.compile(r"\b(?:not|never|without)\b.*?(?=[.,;:]|\b(?:and|but)\b|$)")
_READ_CHARACTERS = 2000


def looks_like_a_read(tool: str, request: Request) -> bool:
    """Something says that it reads, and nothing that it writes."""
    functions = (one["function"] for one in request.tools if "function" in one)
    said = next((str(one.get("description", "")) for one in functions if one["name"] == tool), "")
    return bool(sign_of_reading(tool, said)) and not sign_of_writing(tool, said)


def sign_of_writing(name: str, description: str) -> str | None:
    if verb := _changing_verb(_own_words(name)):
        return f'its name says "{verb}"'
    description = " ".join(description[:_READ_CHARACTERS].lower().split())
    for match in _CLAUSE_VERB.finditer(_DENIAL.sub("", description)):
        if stems(word := match[1] or match[2]) & (_CHANGING - {"return"}):
            return f'its description says "{word}"'
    return None


def sign_of_reading(name: str, description: str) -> str | None:
    # A service's name may come first, as in github_get_issue.
    if verb := next((word for word in _own_words(name)[:2] if word in _READING), None):
        return f'Its name says "{verb}".'
    opening = "".join(description.lower().split(maxsplit=1)[:1])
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
