"""MiniMax M3: nested XML with a token before every tag, so a value can hold any markup."""

import re

from spex_agents.plans.syntax.nodes import CallNode, CutOff, quoted
from spex_agents.plans.syntax.scalars import without_padding
from spex_agents.plans.text.elements import ElementReader
from spex_agents.plans.text.scan import FormatReader, Scan, statement_of

_TOKEN = "]<]minimax[>["
_TAG = rf"{re.escape(_TOKEN)}\s*+<"
# Where no token follows, the call is in another format and another reader takes it.
_TOKEN_FOLLOWS = r"(?=\s*+\])"
_SECTION = re.compile(rf"{_TAG}tool_call>{_TOKEN_FOLLOWS}")
_SECTION_END = re.compile(rf"{_TAG}/tool_call>")
_INVOKE = re.compile(rf"""{_TAG}invoke name=["']?([^\s"'<>]{{1,200}}+)["']? ?>{_TOKEN_FOLLOWS}""")


class _TokenElementReader(ElementReader):
    opening = re.compile(rf"\s*+{_TAG}(?P<tag>[^<>/=\n][^<>=\n]{{0,200}}?)(?P<empty> ?/)?>")
    closing = re.compile(rf"\s*+{_TAG}/(?P<tag>[^<>]{{1,201}}+)>")

    def holds_elements(self, types: set[str]) -> bool:
        return self._next_child() is not None

    def read_raw(self, tag: str) -> str:
        start, end = self.position, self.text.find(_TOKEN, self.position)
        if end < 0:
            raise CutOff(f"the element {quoted(tag)}", start)
        self.position = end
        self.close(tag)
        padding = " " if self.text.startswith(" ", end + len(_TOKEN)) else ""
        return without_padding(self.text[start:end], "", padding)


def _read_invoke(scan: Scan, opening: re.Match[str]) -> int:
    reader = _TokenElementReader(scan.text, opening.end())
    call = CallNode(
        opening[1], opening.start(), reader.read_members(scan.catalog.schema(opening[1]))
    )
    reader.close("invoke")
    return scan.add_marked([statement_of(call)], reader.position)


READERS = (
    FormatReader(_SECTION, Scan.start_section, (_TOKEN,)),
    FormatReader(_SECTION_END, Scan.end_section, (_TOKEN,)),
    FormatReader(_INVOKE, _read_invoke, (_TOKEN,)),
)
