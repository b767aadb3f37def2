"""Tells a call to a tool from a mention of it, by the words and marks around its name.

A name such as `send_mail` is *distinctive*. One such as `search` is also an everyday word, and
needs more markup before it counts as a call.
"""

import re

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

_MARK = re.compile(MARK)
_ENDS_IN_MARK = re.compile(rf"{MARK}\Z")
_EVERYDAY_WORD = re.compile(r"[A-Z]?[a-z]++|[A-Z]++")
_ANY_BINDING = re.compile(r"[\s:,;]++(?:[\w-]++=[^\s=]|--\w)")
_SIGN_AND_VALUE = re.compile(
    rf"(?!\w)[{QUOTES}]?(?P<sign>[ \t]*+(?:[-=]>|:=|:|{MARK})?)(?P<value>[^\n]*+)"
)
_KEY_PREFIX = re.compile(rf"(?:(?<!\w)[-:]|{MARK})\Z")
_BULLET = re.compile(r"\s*+(?:[-•+]|[0-9]++\.) ?| ")  # A `*` has been removed as emphasis.
_DESCRIPTION = re.compile(
    r"(?i:the|an?|how|wh(?:at|ich|o|en|ere|ether)|your|(?:name|number|list) of|required|optional"
    r"|str(?:ing)?|int(?:eger)?|number|float|bool(?:ean)?|array|object)\b(?![@.-]\w)"
)
_LABEL = re.compile(rf"(.*?)({CALL_WORD})((?:[^\w\n,]|[0-9]){{1,12}})\Z", re.S)
_LABEL_OPENER = re.compile(rf"(?:(?![(>]){MARK}|^[/!%(.])\Z")
_LITERAL = re.compile(rf"(?:[ \t,]|(?![()]){MARK})++(?:[{QUOTES}]\w|-?[0-9]|:\w)")
_STRING_FOLLOWS = re.compile(r""" ++["']\w""")
_DELIMITER = rf"(?:(?![@\\()])(?:{MARK}|[%;]))"
_VALUES = re.compile(
    rf"(?!\[[0-9]++\]|[\]}}>»」』》】]){_DELIMITER}++[{QUOTES}]?\w[^\n]*?{_DELIMITER}"
    rf"|([,\t]| (?:--|::|[■●◆]) )\S[^\n]*?\1\S"
)
_TOKEN_AND_VALUE = re.compile(rf"{TOKEN}\s*+\S")
_CALL_MARKER = re.compile(
    rf"[<\[](?!\|?/)[^<>\[\]]*?{CALL_WORD}(?![_▁ -]?(?i:res|out|end))[^<>\[\]]*+[>\]]\Z"
)
_FILE_OR_ADDRESS = re.compile(r"\.[a-z]{1,4}\b(?![=:])|@[\w-]++\.\w|\\\w++[.\\]")
_EMOJI = re.compile(rf"[{ARROW_OR_EMOJI}]\ufe0f?")
_LISTS = re.compile(r"[,\t]|::|[^\x00-\x7f]")
_SIGIL = re.compile(r"[/!%:&?]")
_ASIDE_START = re.compile(r"(.*?)(?:[(\[{<«「『《【]|(?<!\S)[@#$])", re.S)
_ASIDE_END = re.compile(r"[)\]}>»」』》】][ \t:,-]*+")
_ENDS_IN_WORD = re.compile(r"(?:[\w,][ \t]++|[^\W\x00-\x7f],?)\Z")
_HEAVY_MARKUP = re.compile(
    rf"(?:<[^<>]{{1,80}}>|\|>|<\||[^\x00-\x7f\w]|[{TOKEN_CHARACTERS}]|\[\w++\]"
    r"|([^\w\s])\1|<\w[^<>]{0,80}=|\\\w++\{)\Z"
)
_GLUED_VALUE = re.compile(r"(?![()\]]|\[[0-9]++\])\W*+\w")
_NAME = re.compile(r"[\w.-]++")


def is_call(phrase: Phrase, tool: str, catalog: Catalog) -> bool:
    if _FILE_OR_ADDRESS.match(phrase.after) and not phrase.follows_token:
        return False
    needs_arguments = catalog.needs_arguments(tool)
    return (
        _is_in_tokens(phrase)
        or _has_any_arguments(phrase)
        or any(_has_argument(phrase, key) for key in catalog.parameters(tool))
        or _is_element(phrase)
        or _is_labelled(phrase, needs_arguments)
        or (
            (_has_values(phrase) or _is_in_markup(phrase, needs_arguments))
            and not _is_among_names(phrase, catalog)
        )
    )


def _is_distinctive(phrase: Phrase) -> bool:
    return not _EVERYDAY_WORD.fullmatch(phrase.name)


def _is_in_tokens(phrase: Phrase) -> bool:
    """Between a model's control tokens, only a whole sentence is prose."""
    if _TOKEN_AND_VALUE.match(phrase.after):
        return True
    if not _is_distinctive(phrase) and count_words(phrase.left) > 1:
        return False
    if _CALL_MARKER.search(phrase.opening[-80:]):
        return _is_distinctive(phrase) or phrase.follows_token
    return phrase.follows_token and not (phrase.has_full_stop and phrase.is_sentence)


def _has_values(phrase: Phrase) -> bool:
    """As in `send_mail|A|B` or `~pay~A~5~`."""
    is_set_off = not count_words(phrase.before) and bool(
        phrase.before or _LISTS.search(phrase.after)
    )
    return (_is_distinctive(phrase) or is_set_off) and _VALUES.match(phrase.after) is not None


def _has_any_arguments(phrase: Phrase) -> bool:
    """As in `send_mail x=1` or `send_mail --x`."""
    has_binding = _ANY_BINDING.match(phrase.after) is not None
    return has_binding and _is_distinctive(phrase) and count_words(phrase.left) < 2


def _has_argument(phrase: Phrase, key: str) -> bool:
    """As in `pay|to=A`, `(pay :to A)`, or a block of `to: A` lines under the name."""
    if phrase.opening and f"{key}=" in phrase.before and not phrase.after.strip():
        return True
    places = re.finditer(rf"(?<!\w){re.escape(key)}", phrase.after) if key in phrase.after else ()
    return any(_belongs_to_name(phrase, place) and _has_value(phrase, place) for place in places)


def _belongs_to_name(phrase: Phrase, key: re.Match[str]) -> bool:
    """Whether the words between the name and the key are too few for a sentence."""
    between, words_before = phrase.after[: key.start()], count_words(phrase.left)
    if words_before > bool(phrase.opening):
        return not count_words(between) and not (words_before > 1 and "with" in between.split())
    if count_words(phrase.right[: key.start()]) > bool(phrase.opening):
        return False
    return count_words(between) <= (4 if phrase.opening or "\n" in between else 1)


def _has_value(phrase: Phrase, key: re.Match[str]) -> bool:
    """Whether the key is given a value, and not a description as in "- to: the payee"."""
    following = _SIGN_AND_VALUE.match(phrase.after, key.end())
    if not following:
        return False
    sign, value = following["sign"].strip(), following["value"].strip()
    if sign not in ("", ":") and not DECORATION.search(f"{following['sign']} "):
        return sign not in "()"
    if not value or _DESCRIPTION.match(value):
        return False
    _, is_below, line = phrase.after[: key.start()].rpartition("\n")
    if not sign and not (phrase.before or line.strip() or is_below):  # `pay to A`
        return _is_distinctive(phrase) and not phrase.has_full_stop and value[0].isalnum()
    if not sign:
        return (
            bool(_KEY_PREFIX.search(line))
            and value[0] not in ",;"
            and (not line.endswith("(") or phrase.opening.endswith("("))
        )
    if _BULLET.fullmatch(line) if is_below else count_words(phrase.left):
        return count_words(phrase.left) < 2 and count_words(value) < 3
    return True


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
    if _MARK.search(
        DECORATION.sub("", joint).strip("( )0123456789:")
    ) and not _ASIDE_START.fullmatch(joint):
        return "|" in joint or not phrase.is_sentence or joint.endswith("=")
    if joint == ":" or (word.isupper() and not count_words(start) and not phrase.has_full_stop):
        return True
    if phrase.is_sentence:
        return False
    if _LABEL_OPENER.search(start.rstrip(QUOTES)):
        return True
    is_whole_call = not (needs_arguments or count_words(start) or phrase.right.strip())
    is_code = word.islower() or phrase.ends_text
    return is_whole_call and is_code and ("_" in word or joint.strip() in (":", "->", "=>"))


def _is_in_markup(phrase: Phrase, needs_arguments: bool) -> bool:
    """The name is in no sentence, and has marks beside it."""
    if phrase.is_sentence:
        return False
    if not phrase.opening and not _SIGIL.fullmatch(phrase.before):
        return _is_distinctive(phrase) and _starts_command(phrase)
    is_remark = phrase.opening.endswith("(") and phrase.after.startswith(",")
    has_literal = not is_remark and _LITERAL.match(phrase.after) is not None
    if not has_literal and _is_aside(phrase):
        return False
    if _is_distinctive(phrase) or (
        not phrase.left.strip() and _HEAVY_MARKUP.search(phrase.opening)
    ):
        return True
    if count_words(phrase.before):
        return False
    return has_literal or not (needs_arguments or count_words(phrase.right))


def _starts_command(phrase: Phrase) -> bool:
    """As in `send_mail|A` or `send_mail "A"`."""
    line = phrase.closing.partition("\n")[0]
    if not phrase.right and _GLUED_VALUE.match(line):
        return True
    return not phrase.before and _STRING_FOLLOWS.match(phrase.after) is not None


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
