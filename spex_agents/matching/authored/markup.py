"""The words of a text, without the Markdown or simple HTML around them."""

import re

# Models sometimes escape their text twice.
_ESCAPED_BREAK = re.compile(r"\\{1,2}(?:r\\{1,2}n|[nt])")
_ESCAPED_QUOTE = re.compile(r"""\\(['"])""")
_BLOCK_TAG = re.compile(r"</?(?:html|body|div|p|br|hr|h[1-6]|[uo]l|li|table|t[rdh]) ?/?>", re.I)
_INLINE_TAG = re.compile(r"""</?(?:[abiu]|em|strong|span)>|<a href=["'][^"'<>\s]*["']>""", re.I)
_MARKS = re.compile(
    r"""^[ \t]*(?:[-*+•>]|\#{1,6}|[0-9]{1,2}[.)])[ \t]+  # A bullet, a heading or a quotation.
    | ^-{1,2}(?=[A-Z])                                   # A signature.
    | ^[ \t]+ | ^[-=*_|: ]{3,}$                          # Indentation, and a rule.
    | \*{2,3} | (?<![\w*])\*(?=\w) | (?<=[\w.!?])\*(?![\w*])
    | (?<=\w)\(s\) | [-=]> | [~<>](?=[$€£]?[0-9])
    | <(?=[\w.+-]{1,64}@) | (?<=\.[a-z]{3})>""",
    re.MULTILINE | re.VERBOSE,
)
_TABLE_ROW = re.compile(r"^\|.*\|$", re.MULTILINE)
_QUERY = re.compile(r"((?:https?://|www\.)[^\s?]{1,500})\?\S+")


def unescape(text: str) -> str:
    return _ESCAPED_QUOTE.sub(r"\1", _ESCAPED_BREAK.sub("\n", text)) if "\\" in text else text


def without_markup(text: str) -> str:
    """Also drops the query of each link. Look for links in the text as it was written."""
    text = _INLINE_TAG.sub("", _BLOCK_TAG.sub("\n", unescape(text)))
    text = _MARKS.sub("", _QUERY.sub(r"\1", text))
    return _TABLE_ROW.sub(lambda row: row[0].replace("|", " "), text)
