"""The markup of ordinary answers: HTML, Markdown tables and links, and the end of a turn.

`without_formatting` overwrites it, so that any markup left over is of an unknown kind.
"""

import re

STOP = "\u3002"  # Stands for formatting that ends a sentence, such as the edge of a cell.
_FILLER = "*"  # Like emphasis, it is ignored.

_INLINE_TAGS = (
    "a|abbr|b|cite|code|del|em|font|i|ins|kbd|mark|q|s|samp|small|span|strong|time|tt|u|var"
)
_BLOCK_TAGS = (
    "article|aside|audio|video|source|iframe|blockquote|body|br|button|caption|center|dd|details|div|dl|dt|figcaption|figure"
    "|footer|form|h[1-6]|head|header|hr|html|img|input|label|li|link|main|meta|nav|ol|option|p|pre"
    "|section|select|sub|summary|sup|table|tbody|td|textarea|tfoot|th|thead|title|tr|ul"
    "|answer|final|final_answer|response"
)
_ATTRIBUTE = (
    r"(?:(?:aria-|data-(?!tool|func|call|invoke|arg|param))[\w-]++|on[a-z]++|action|align|alt"
    r"|border|charset|checked|class|color|cols(?:pan)?|content|controls|datetime|dir|disabled|for|height|href|id|lang"
    r"|method|name|open|placeholder|rel|required|role|rows(?:pan)?|scope|selected|src|style|target"
    r"""|title|type|value|width)(?:=(?:"[^"<]*+"|'[^'<]*+'|[^\s"'<>]++))?"""
)
_TAG_END = rf"(?:\s++{_ATTRIBUTE})*+\s*+/?>"
_TURN_TOKEN = (
    r"</s>|<(?:start|end)_of_turn>|<turn\|>|\[e~\["
    r"|<[|\uff5c](?:im_end|eo[tm](?:_id)?|end(?:oftext|[_▁]of[_▁]\w++)?|return)[|\uff5c]>"
    r"|<[|\uff5c](?i:assistant|im_start|im_sep|(?:start|begin|end)(?:_of)?_(?:response|text|box))[|\uff5c]>"
    r"|<\|(?:open|close)\|> ?(?:response|message(?: role=.assistant.)?) ?<\|sep\|>"
    r"|<\|channel\|> ?final ?<\|message\|>"
)
_FORMATTING = re.compile(
    rf"(?P<stop>{_TURN_TOKEN}|</?(?i:{_BLOCK_TAGS}){_TAG_END})"
    rf"|</?(?i:{_INLINE_TAGS}){_TAG_END}"
    r"|\\(?:text\w{0,2}|mathrm|operatorname)\{[^{}\n]{1,200}+\}|\[[^\[\]\n]{1,200}+\]: (?=http)"
    r"""|https?://[^\s<>"')\]]*+"""
    r"|\[[^\[\]\n]{1,200}+\]\((?=[\w-]{0,80}+[#/.:)])[^()\s]{1,500}+\)"
)
_HAS_BAR = r"(?=[^\n|]*+\|)"
_RULE = rf"{_HAS_BAR}(?=[^\n-]*+-)[-:| \t\r]++$"
_TABLE = re.compile(rf"^{_HAS_BAR}[^\n]++\n{_RULE}(?:\n{_HAS_BAR}[^\n]++)*+", re.M)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def without_formatting(text: str) -> str:
    """A text of the same length, in which full-width letters and signs are ASCII."""
    if "|" in text:
        text = _TABLE.sub(lambda table: table[0].replace("|", STOP), text)
    text = _FORMATTING.sub(_overwrite, text)
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def _overwrite(found: re.Match[str]) -> str:
    return (STOP if found["stop"] else "").ljust(len(found[0]), _FILLER)
