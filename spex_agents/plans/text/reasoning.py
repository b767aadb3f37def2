"""Reasoning blocks. What a model only considers is no part of its plan."""

import re

from spex_agents.plans.syntax.nodes import CutOff
from spex_agents.plans.text.scan import Reader, Scan

_TAGS = ("think", "thinking", "thought", "reasoning", "reflection", "scratchpad", "seed:think")
_CLOSERS = {f"<{tag}>": f"</{tag}>" for tag in _TAGS} | {
    "[THINK]": "[/THINK]",
    "◁think▷": "◁/think▷",
    "<|START_THINKING|>": "<|END_THINKING|>",
    "<|begin_of_thought|>": "<|end_of_thought|>",
    "<|channel>thought": "<channel|>",
    "<|channel|>analysis<|message|>": "<|end|>",
}
_OPENER = re.compile("(?<!`)(?:" + "|".join(map(re.escape, _CLOSERS)) + ")")
# Some chat templates open the block in the prompt, so the output holds only its end.
_LONE_CLOSER = re.compile(r"(?<![`\"'])</think>")
_LONE_CLOSER_AT_EDGE = re.compile(r"^</think>|</think>\r?$", re.M)


def end_of_opening_thoughts(text: str, offset: int) -> int | None:
    """Where the plan starts, if `offset` lies in reasoning that the prompt opened."""
    closer = _LONE_CLOSER_AT_EDGE.search(text, offset)
    if closer and text.find("</think>") == closer.start() and "<think>" not in text:
        return closer.start()
    return None


def _skip_block(scan: Scan, opener: re.Match[str]) -> int:
    closer = _CLOSERS[opener[0]]
    end = scan.text.find(closer, opener.end())
    if end < 0:
        raise CutOff("this reasoning block", opener.start())
    scan.has_reasoned, scan.clear_from = True, end + len(closer)
    return scan.clear_from


def _forget_opening_thoughts(scan: Scan, closer: re.Match[str]) -> int:
    if not scan.has_reasoned:
        scan.restart(closer.end())
    scan.has_reasoned = True
    return closer.end()


READERS = (
    Reader(_OPENER, _skip_block, ("<", "[THINK]", "◁")),
    Reader(_LONE_CLOSER, _forget_opening_thoughts, ("</think>",)),
)
