"""Reasoning blocks. What a model only considers is no part of its plan."""

import re

from spex_agents.plans.syntax.nodes import CutOff, SyntaxFault
from spex_agents.plans.text import kimi
from spex_agents.plans.text.scan import FormatReader, Scan

_TAG = (
    r"(?i:(?:\w{1,12}:)?(?:think(?:ing)?|thoughts?|reasoning|reflection|analysis"
    r"|scratch_?pad|inner_monologue))"
)
_KIMI_CLOSER = kimi.closing_tag("think")
# The patterns that open and end each kind of block.
_TOKENS = {
    r"\[THINK\]": r"\[/THINK\]",
    "◁think▷": "◁/think▷",
    r"<\|think\|>": r"<\|/think\|>",
    r"<\|START_THINKING\|>": r"<\|END_THINKING\|>",
    r"<\|begin_of_thought\|>": r"<\|end_of_thought\|>",
    r"<\|channel> ?thought": r"<channel\|>",
    r"<\|channel\|> ?analysis ?<\|message\|>": r"<\|end\|>",
    kimi.opening_tag("think"): _KIMI_CLOSER,
    "```thinking\n": r"\n```",
}
_OPENER = re.compile(
    rf"(?<!`)(?:<({_TAG})>(?! (?:tag|block|token|element)s?\b)|{'|'.join(_TOKENS)})"
)
# gpt-oss, decoded without its special tokens, runs the names of its channels into the text.
_BARE_ANALYSIS = re.compile(r"(?:\A|assistant)analysis(?=[A-Z][a-z]*+[ ,])")
_BARE_CHANNEL = re.compile(r"assistant(?:final|commentary|(?=analysis| to=))")
# Some chat templates open the block in the prompt, so the output holds only its end.
_CLOSER = rf"</{_TAG}>(?![`\"'])"
_LONE_CLOSER = re.compile(f"{_CLOSER}|{_KIMI_CLOSER}")
_CLOSER_AT_EDGE = re.compile(rf"^{_CLOSER}|{_CLOSER}\r?$|{_KIMI_CLOSER}", re.M)


def end_of_opening_thoughts(text: str, offset: int) -> int | None:
    """Where the plan starts, if `offset` lies in reasoning that the prompt opened."""
    first = _LONE_CLOSER.search(text)
    if not first or first.start() < offset:
        return None
    if first[0].replace("/", "").replace("close", "open") in text:
        return None
    return first.start() if _CLOSER_AT_EDGE.match(text, first.start()) else None


def _skip_block(scan: Scan, opener: re.Match[str]) -> int:
    if opener[1]:  # A closing tag in backticks is only talk about the tag.
        closer = rf"(?i)</{opener[1]}>(?<!`</{opener[1]}>(?=`))"
    else:
        closer = next(end for start, end in _TOKENS.items() if re.fullmatch(start, opener[0]))
    return _skip_to(scan, re.compile(closer), opener)


def _skip_bare_analysis(scan: Scan, opener: re.Match[str]) -> int:
    return _skip_to(scan, _BARE_CHANNEL, opener)


def _skip_to(scan: Scan, closer: re.Pattern[str], opener: re.Match[str]) -> int:
    found = closer.search(scan.text, opener.end())
    if not found:
        raise CutOff("this reasoning block", opener.start())
    scan.reasoning_end = scan.clear_from = found.end()
    return scan.account_for(opener.start(), found.end())


def _read_lone_closer(scan: Scan, closer: re.Match[str]) -> int:
    if scan.reasoning_end is None:
        scan.restart(closer.end())
    elif scan.last_call >= scan.reasoning_end:
        raise SyntaxFault("the calls before this tag may be reasoning or the plan", closer.start())
    scan.reasoning_end = closer.end()
    return closer.end()


READERS = (
    FormatReader(_OPENER, _skip_block, ("<", "[THINK]", "◁", "```thinking")),
    FormatReader(_BARE_ANALYSIS, _skip_bare_analysis, ("analysis",)),
    FormatReader(_LONE_CLOSER, _read_lone_closer, ("</", "<|close|>")),
)
