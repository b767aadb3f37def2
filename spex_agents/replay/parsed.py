"""Plans that were read from text, remembered because logs repeat them.

An evaluation compares many answers with one reference, and parsing text is most of its work.
"""

import hashlib
import marshal
from contextlib import suppress
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan, parse_whole_plan
from spex_agents.recent import Recent

_LONGEST_TEXT = 1000
_PLANS: Recent[tuple[str, bytes, bool], Plan] = Recent(8192)


class RecordParser:
    """Parses the outputs of one record. Records share the plans, so nothing may change one."""

    def __init__(self, tools: list[dict[str, Any]], *, whole: bool) -> None:
        self._tools = tools
        self._whole = whole
        self._digest: bytes | None = None

    def plan(self, output: Any) -> Plan:
        parse = parse_whole_plan if self._whole else parse_plan
        if not _is_short_text(output) or not (digest := self.digest_of_tools()):
            return parse(output, self._tools)
        key = (output, digest, self._whole)
        return _PLANS.put(key, _PLANS.get(key) or parse(output, self._tools))

    def reference(self, reply: Any) -> Any:
        """The reply's plan in its place, unless the reply has more to tell than its calls."""
        if _is_short_text(reply):
            with suppress(PlanParseError):  # The judge will meet the error, and count it.
                return plan if (plan := self.plan(reply)).steps else reply
        return reply

    def digest_of_tools(self) -> bytes:
        """Empty where the definitions hold anything but plain JSON values."""
        if self._digest is None:
            try:
                # Equal tools may differ in which objects they share. That only costs time.
                self._digest = hashlib.sha256(marshal.dumps(self._tools)).digest()
            except ValueError:
                self._digest = b""
        return self._digest


def _is_short_text(output: Any) -> bool:
    return type(output) is str and len(output) <= _LONGEST_TEXT
