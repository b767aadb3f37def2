"""Tells a call to a tool from a mention of it, by the words and marks around its name."""

import re

from spex_agents.plans.text.bindings import has_arguments
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.phrases import (
    ARROW_OR_EMOJI,
    CALL_WORD,
    DECORATION,
    MARK,
    QUOTES,
    TOKEN,
    TOKEN_CHARACTERS,
    Phrase,
    count_words,
    split_at_markup,
)

# What comes before a name.
_CALL_MARKER = re.compile(  # `<tool_request>`, but not `<tool_result>`
    rf"[<\[](?!\|?/)[^<>\[\]]*?{CALL_WORD}(?![_▁ -]?(?i:res|out|end))[^<>\[\]]*+[>\]]\Z"
)
_LABEL = re.compile(rf"(.*?)({CALL_WORD})((?:[^\w\n,]|[0-9]){{1,12}})\Z", re.S)  # `tool: `
_LABEL_OPENER = re.compile(rf"(?:(?![(>]){MARK}|^[/!%(.])\Z")  # The `@` of `@call `
_LABEL_MARK = re.compile(rf"(?![()]){MARK}")
_HEAVY_MARKUP = re.compile(  # A tag, an attribute, a doubled sign, or one that is not ASCII
    rf"(?:<[^<>]{{1,80}}>|\|>|<\||[^\x00-\x7f\w]|[{TOKEN_CHARACTERS}]|\[\w++\]"
    r"|([^\w\s])\1|<\w[^<>]{0,80}=|\\\w++\{)\Z"
)
_SIGILS = frozenset("/!%:&?")  # Marks only at the start of a sentence.
_ASIDE_START = re.compile(r"(.*?)(?:[(\[{<«「『《【]|(?<!\S)[@#$])", re.S)
_EMOJI = re.compile(rf"[{ARROW_OR_EMOJI}]\ufe0f?")
_ENDS_IN_MARK = re.compile(rf"{MARK}\Z")
_ENDS_IN_WORD = re.compile(r"(?:[\w,][ \t]++|[^\W\x00-\x7f],?)\Z")
_INSIDE_CODE = re.compile(r"""(?:\w[<\[]|\(|["']: ?)[\w, ]*+\Z""")  # `List<`, `(`, `"key": `

# What comes after it.
_TAG_MARK = rf"(?![()]){MARK}"
_TAGS = re.compile(rf"(?:(?:{_TAG_MARK}|[ %/])++(?:(?!{MARK})[^\n])++(?={_TAG_MARK})){{3}}")
_FILE_OR_ADDRESS = re.compile(r"\.[a-z]{1,4}\b(?![=:])|@[\w-]++\.\w|\\\w++[.\\]")
_TOKEN_AND_VALUE = re.compile(rf"{TOKEN}\s*+\S")
_LITERAL = re.compile(rf"(?:[ \t,]|(?![()]){MARK})++(?:[{QUOTES}]\w|-?[0-9]|:\w)")
_STRING = re.compile(r""" ++["']\w""")
_CITATION = r"\[[0-9]++\]"
_GLUED_VALUE = re.compile(rf"(?![()\]\n]|{_CITATION})[^\w\n]*+\w")
_DELIMITER = rf"(?:(?![@\\()])(?:{MARK}|[%;]))"
_DELIMITED_VALUES = re.compile(
    rf"(?!{_CITATION}|[\]}}>»」』》】]){_DELIMITER}++[{QUOTES}]?\w[^\n]*?{_DELIMITER}"
    rf"|([,\t]| (?:--|::|[■●◆]) )\S[^\n]*?\1\S"
)
_SEPARATOR = re.compile(r"[,\t]|::|[^\x00-\x7f]")  # Code such as `read[i]` has none.
_ASIDE_END = re.compile(r"[)\]}>»」』》】][ \t:,-]*+")
_NAME = re.compile(r"[\w.-]++")


def is_call(phrase: Phrase, tool: str, catalog: Catalog) -> bool:
    if _FILE_OR_ADDRESS.match(phrase.after) and not phrase.follows_token:
        return False
    needs_arguments = catalog.needs_arguments(tool)
    if (
        _is_in_tokens(phrase)
        or has_arguments(phrase, catalog.parameters(tool))
        or _is_element(phrase)
        or _is_labelled(phrase, needs_arguments)
        or _is_among_tags(phrase)
    ):
        return True
    if _is_among_names(phrase, catalog):
        return False
    return _has_delimited_values(phrase) or _is_in_markup(phrase, needs_arguments)


def _is_in_tokens(phrase: Phrase) -> bool:
    """Between a model's control tokens, only a whole sentence is prose."""
    if _TOKEN_AND_VALUE.match(phrase.after):
        return True
    if not phrase.is_distinctive and count_words(phrase.left) > 1:
        return False
    if _CALL_MARKER.search(phrase.opening[-80:]):
        return phrase.is_distinctive or phrase.follows_token
    return phrase.follows_token and not (phrase.has_full_stop and phrase.is_sentence)


def _is_element(phrase: Phrase) -> bool:
    """As in `<ping/>` or `[pay]A[/pay]`."""
    if not phrase.opening or phrase.left:
        return False
    closer = f"{phrase.opening[-1]}/{phrase.name}"
    return phrase.after.lstrip().startswith("/>") or closer in phrase.after


def _is_labelled(phrase: Phrase, needs_arguments: bool) -> bool:
    """As in `<|call|>pay`, `tool="pay"`, `call:pay` or `CALL pay`."""
    label = _LABEL.match(phrase.before[-80:])
    if not label:
        return False
    start, word, joint = label.groups()
    if _LABEL_MARK.search(DECORATION.sub("", joint)) and not _ASIDE_START.fullmatch(joint):
        return "|" in joint or joint.endswith("=") or not phrase.is_sentence
    if joint == ":" or (word.isupper() and not count_words(start) and not phrase.has_full_stop):
        return True
    if phrase.is_sentence:
        return False
    if _LABEL_OPENER.search(start.rstrip(QUOTES)):
        return True
    # What is left, such as `tool: ping`, could also head a description of the tool.
    is_whole_call = not (needs_arguments or count_words(start) or phrase.right.strip())
    is_code = word.islower() or phrase.ends_text
    return is_whole_call and is_code and ("_" in word or joint.strip() in (":", "->", "=>"))


def _is_among_tags(phrase: Phrase) -> bool:
    """As in `{%do pay%}{%to%}A{%end%}`: marks enclose the name, and more tags follow it."""
    if not phrase.opening or phrase.right.strip(" %") or count_words(phrase.left) > 2:
        return False
    return not _INSIDE_CODE.search(phrase.opening + phrase.left) and bool(
        _TAGS.match(phrase.closing)
    )


def _has_delimited_values(phrase: Phrase) -> bool:
    """As in `send_mail|A|B` or `~pay~A~5~`."""
    if not _DELIMITED_VALUES.match(phrase.after):
        return False
    is_set_off = bool(phrase.before or _SEPARATOR.search(phrase.after))
    return phrase.is_distinctive or (is_set_off and not count_words(phrase.before))


def _is_in_markup(phrase: Phrase, needs_arguments: bool) -> bool:
    """The name is in no sentence, and has marks beside it."""
    if phrase.is_sentence:
        return False
    if not phrase.opening and phrase.before not in _SIGILS:
        return phrase.is_distinctive and _starts_command(phrase)
    is_remark = phrase.opening.endswith("(") and phrase.after.startswith(",")
    has_literal = not is_remark and _LITERAL.match(phrase.after) is not None
    if not has_literal and _is_aside(phrase):
        return False
    if phrase.is_distinctive or (not phrase.left.strip() and _HEAVY_MARKUP.search(phrase.opening)):
        return True
    if count_words(phrase.before):
        return False
    return has_literal or not (needs_arguments or count_words(phrase.right))


def _starts_command(phrase: Phrase) -> bool:
    """As in `send_mail|A` or `send_mail "A"`."""
    if not phrase.right and _GLUED_VALUE.match(phrase.closing):
        return True
    return not phrase.before and _STRING.match(phrase.after) is not None


def _is_aside(phrase: Phrase) -> bool:
    """As in "the payment tool (pay)", "[pay] moves your money" or "(optional) pay"."""
    is_after_remark = phrase.opening.endswith((")", "]")) and not phrase.opening.endswith("]]")
    if is_after_remark or _EMOJI.fullmatch(phrase.opening):
        return not phrase.closing or phrase.closing.startswith(("(", "\n"))
    start = _ASIDE_START.fullmatch(phrase.opening)
    if not start or _ENDS_IN_MARK.search(start[1]) or start[1].count("(") > start[1].count(")"):
        return False
    if phrase.opening.endswith(("[", "{", "<")) and phrase.right.strip():
        return False
    if _ENDS_IN_WORD.search(start[1]) or (phrase.opening == "(" and count_words(phrase.left)):
        return True
    end = _ASIDE_END.match(phrase.closing)
    return end is not None and count_words(split_at_markup(phrase.closing[end.end() :])[0]) >= 3


def _is_among_names(phrase: Phrase, catalog: Catalog) -> bool:
    """As in `[pay, refund]`."""
    neighbours = f"{phrase.left} {phrase.right}"
    return "," in neighbours and any(map(catalog.knows, _NAME.findall(neighbours)))
