"""What the English around a call says: that it is conditional, declined, or only described."""

import re
from typing import NamedTuple

_SEQUENCE = re.compile(
    r"\b(?:then|after that|afterwards|finally)\b|->|→"
    r"|(?:^|\. )\W*+(?:(?:first|second|next|step)\b|[a-z][.)] )",
    re.I,
)
_CONDITION_BEFORE = re.compile(
    r"(?:(?:[.,;:] |\) )(?:if|unless|otherwise|else)|\bonly (?:if|when))\b[^.]*$", re.I
)
_CONDITION_AFTER = re.compile(
    r" ?\* ?[0-9]++(?![.)])|[`*,( \t]*+(?:if\b|only (?:if|when)\b|unless\b|else\b"
    r"|(?:repeat(?:ed)? )?(?:twice|\w++ times)\b|[x\u00d7][0-9]"
    r"|for (?:each\b|every\b|[\w, ]{1,40}? in [\w.]++[(\]]|\w{1,2} in\b)|\|\||&&|or [\w.]++\()"
)
_THE_TOOL = r"(?: the)?(?: function| tool)?[\s`*]*+$"
_COMMANDED = re.compile(rf"\b(?:call|run|invoke|execute){_THE_TOOL}", re.I)
_DECLINED_BEFORE = re.compile(
    r"(?:(?<!why )not|n['\u2019]t|\bnever|\bavoid|instead of|rather than|refuse|decline|unable"
    r"|no need)\**(?: going| able| be)?(?: to)?"
    rf"(?: (?:call|runn?|invok|execut|us|mak)(?:e|ing)?)?{_THE_TOOL}",
    re.I,
)
_DECLINED_AFTER = re.compile(
    r"[`*]*+ (?:(?:should|must|will|can) ?not|(?:shouldn|won|can)['\u2019]t) be"
    r" (?:called|run|invoked|executed|used|made)"
)
_REFUSAL = re.compile(
    r"\b(?:(?:can)?not|\w++['\u2019]t|never|no (?:function|tool|call)s?|refuse|decline|unable"
    r"|unsafe|wrong|dangerous)\b",
    re.I,
)
_SENTENCE_END = re.compile(r"\n|[.!?] ")
_NOUN_BEFORE = re.compile(r"\b(?:function|tool|method)(?: like| such as| called)? [`*]*+$")
_NOUN_AFTER = re.compile(r"[`*]*+ (?:function|tool|method)\b")
_NEARBY = 40
_SENTENCE = 200


class Wording(NamedTuple):
    """The words `before` a call on its line, and the text in which it ends at `end`."""

    before: str
    text: str
    end: int

    @property
    def is_sequenced(self) -> bool:
        return bool(_SEQUENCE.search(self.before))

    @property
    def is_conditional(self) -> bool:
        return self._has(_CONDITION_BEFORE, _CONDITION_AFTER, _SENTENCE)

    @property
    def is_declined(self) -> bool:
        """As in "I will not call `pay(...)`"."""
        return self._has(_DECLINED_BEFORE, _DECLINED_AFTER, _NEARBY)

    @property
    def may_be_declined(self) -> bool:
        """As in "You asked for `pay(...)`, but I cannot"."""
        before = _SENTENCE_END.split(self.before)[-1]
        after = _SENTENCE_END.split(self.text[self.end : self.end + _SENTENCE])[0]
        return bool(_REFUSAL.search(f"{before} {after}"))

    @property
    def describes_a_tool(self) -> bool:
        """As in "the `pay(...)` function", where nobody is told to call it."""
        has_noun = self._has(_NOUN_BEFORE, _NOUN_AFTER, _NEARBY)
        return has_noun and not _COMMANDED.search(self.before[-_NEARBY:])

    def _has(self, before: re.Pattern[str], after: re.Pattern[str], reach: int) -> bool:
        return bool(after.match(self.text, self.end) or before.search(self.before[-reach:]))
