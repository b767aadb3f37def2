"""Gemma's arguments: `{key:value}` or `(key=value)`, where keys and words need no quotes."""

import re
from typing import Any

from spex_agents.plans.syntax.expressions import RESERVED_WORDS, Parser
from spex_agents.plans.syntax.scalars import without_padding

_BARE = r"""[^,:=(){}\[\]<>"'\n\\]"""
_BARE_KEY = re.compile(rf"({_BARE}++)(?=[:=])")
_BARE_TEXT = re.compile(rf"\s*+((?=[^\W\d]){_BARE}++)(?=\s*+[,)}}\]])")


class GemmaParser(Parser):
    def __init__(self, text: str, *, is_spaced: bool) -> None:
        """`is_spaced` says that the server put a space on each side of every token."""
        super().__init__(text)
        self._padding = " " if is_spaced else ""

    def _string(self, opening: str, start: int) -> Any:
        value = super()._string(opening, start)
        is_token = opening.startswith("<")
        return without_padding(value, self._padding, self._padding) if is_token else value

    def _expression(self, lowest: int = 1) -> Any:
        bare = _BARE_TEXT.match(self.text, self.position)
        if not bare or bare[1].rstrip() in RESERVED_WORDS:
            return super()._expression(lowest)
        self.position = bare.end()
        return bare[1].rstrip()

    def _key(self) -> str:
        bare = _BARE_KEY.match(self.text, self.position)
        if not bare or bare[1].startswith(("“", "\u2018")):
            return super()._key()
        self.position = bare.end()
        return bare[1].rstrip()

    def _expect(self, character: str) -> None:
        is_assignment = character == ":" and self._punctuation()[1] == "="
        super()._expect("=" if is_assignment else character)

    def _json(self, start: int) -> Any:
        return None  # Gemma seldom writes strict JSON, and each failed try costs time.
