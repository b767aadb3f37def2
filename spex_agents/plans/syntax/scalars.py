"""String and number literals, as Python and JSON write them."""

import re
import unicodedata

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import INTEGER_BOUND, MAX_DIGITS, TOO_MANY_DIGITS
from spex_agents.plans.model import Operation, Variable
from spex_agents.plans.syntax.decimals import read_decimal
from spex_agents.plans.syntax.nodes import INDEX, CutOff, SyntaxFault, quoted

STRING_START = r"""[rRuUfF]?(?:\"\"\"|'''|["'“\u2018])|<\|"\|>|<escape>"""
NUMBER = r"\.?[0-9](?:[eE][+-](?=[0-9])|[\w.])*+"

_BODIES = {
    '"': re.compile(r'((?:[^"\\]++|\\.)*+)"', re.S),
    "'": re.compile(r"((?:[^'\\]++|\\.)*+)'", re.S),
    '"""': re.compile(r'((?:[^"\\]++|\\.|"(?!""))*+)"""', re.S),
    "'''": re.compile(r"((?:[^'\\]++|\\.|'(?!''))*+)'''", re.S),
    "“": re.compile(r"([^”]*+)”"),
    "\u2018": re.compile(r"([^\u2019]*+)\u2019"),
    # Gemma quotes with tokens, and escapes nothing between them.
    '<|"|>': re.compile(r'(.*?)<\|"\|>', re.S),
    "<escape>": re.compile(r"(.*?)<escape>", re.S),
}
_ESCAPE = re.compile(
    r"\\(?:u([dD][89abAB][0-9a-fA-F]{2})\\u([dD][c-fC-F][0-9a-fA-F]{2})"
    r"|(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})"
    r"|([0-7]{1,3})|N\{([A-Z0-9 -]{1,90})\}|(.))",
    re.S,
)
_ESCAPED = dict(zip("abfnrtv\\'\"", "\a\b\f\n\r\t\v\\'\"", strict=True)) | {"\n": ""}
_PLACEHOLDER = re.compile(
    r"""\{([^\W\d]\w*+(?:\.\w++|\[[0-9]{1,9}\]|\[["'][\w -]++["']\]){0,8})([:!][^{}()]*+)?\}"""
)
_PATH_KEY = re.compile(r"""(\w++)|\[([0-9]++)\]|\[["']([\w -]++)["']\]""")
_INTEGER = re.compile(r"[0-9_]+|0[xXoObB]\w+")
_DATE_OR_PHONE = re.compile(
    r"[0-9]++(?:([-/])[0-9]++\1[0-9]++|(?<=[0-9]{3})-[0-9]{4}|(?<=(?:19|20)[0-9]{2})-[01][0-9]\b)"
)


def read_string(text: str, opening: str, start: int, *, markdown: bool) -> tuple[str, int]:
    """The string whose `opening` (prefix and quote) is at `start`, and its end."""
    quote = opening.lstrip("rRuUfF")
    found = _BODIES[quote].match(text, start + len(opening))
    if not found:
        raise CutOff("this string", start)
    body = found[1]
    if "\\" not in body or opening[0] in "rR<":
        return body, found.end()
    escapes = dict(_ESCAPED)
    if quote == '"':
        escapes["/"] = "/"
    if markdown:
        escapes |= {"_": "_", "*": "*"}
    return _ESCAPE.sub(lambda escape: _unescape(escape, escapes), body), found.end()


def without_padding(text: str, before: str, after: str) -> str:
    """Removes the spaces that a server put between a value and the tokens around it."""
    is_padded = text.startswith(before) and text.endswith(after)
    return text.removeprefix(before).removesuffix(after) if is_padded else text


def _unescape(escape: re.Match[str], escapes: dict[str, str]) -> str:
    high, low, hexadecimal, octal, name, character = escape.groups()
    if character:
        return escapes.get(character, escape[0])
    if high:
        return chr(0x10000 + (int(high, 16) - 0xD800 << 10) + int(low, 16) - 0xDC00)
    if name:
        try:
            return unicodedata.lookup(name)
        except KeyError:
            return escape[0]
    return chr(int(hexadecimal[1:], 16) if hexadecimal else int(octal, 8))


def read_template(text: str, start: int) -> str | Operation:
    """An f-string, as its pieces of text and the names between them."""
    pieces = _PLACEHOLDER.split(text)
    if any("{" in piece or "}" in piece for piece in pieces[::3]):
        raise SyntaxFault("an f-string holds more than names", start)
    parts: list[object] = [pieces[0]]
    for path, style, following in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        name, *keys = _PATH_KEY.findall(path)
        value: object = Variable(name[0])
        for word, digits, key in keys:
            value = Operation(INDEX, (value, int(digits) if digits else word or key))
        parts += [Operation("format", (value, style)) if style else value, following]
    return Operation("join", (parts,)) if len(parts) > 1 else text


def read_number(text: str, token: str, start: int) -> int | float:
    if lookalike := _DATE_OR_PHONE.match(text, start):
        raise SyntaxFault(
            f"{quoted(lookalike[0])} may be arithmetic or text without its quotes", start
        )
    if not token.isascii():
        raise SyntaxFault(f"{quoted(token)} is not a number", start)
    is_integer = _INTEGER.fullmatch(token)
    if is_integer and len(token) > MAX_DIGITS:
        raise SyntaxFault(TOO_MANY_DIGITS, start)
    if is_integer and token[0] == "0" and token[1:2].isdigit():
        raise SyntaxFault(f"{quoted(token)} has a leading zero, so it may be text", start)
    try:
        number = int(token, 0) if is_integer else read_decimal(token)
    except PlanParseError as error:
        raise SyntaxFault(error.cause, start) from None
    except ValueError:
        raise SyntaxFault(f"{quoted(token)} is not a number", start) from None
    if is_integer and number >= INTEGER_BOUND:
        raise SyntaxFault(TOO_MANY_DIGITS, start)
    return number
