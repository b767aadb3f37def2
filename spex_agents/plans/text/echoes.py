"""Tells the steps of a plan from the explanation's mentions of them."""

import re
from collections import defaultdict

from spex_agents.plans.model import Variable
from spex_agents.plans.syntax.nodes import CallNode
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.scan import Scan, Statement

_REPETITION = re.compile(r"\b(?:again|twice|repeat|once more|times|second time|another)\b", re.I)
_COMMAND = re.compile(
    r"\s*(?:then|next|now|finally|also|after \w+|afterwards),? (?:call|run|invoke|execute)\W*", re.I
)
_SENTENCE_END = re.compile(r"\n|\. ")


def without_echoes(scan: Scan) -> list[Statement]:
    """Leaves out calls among prose that only repeat, or only name, a call made elsewhere."""
    if not any(statement.worded and statement.calls for statement in scan.statements):
        return scan.statements
    calls = [s for s in scan.statements if isinstance(s.value, CallNode)]
    # Of equal calls, the plan's own is the one that stands alone, or else the first in a list.
    listed: dict[str, list[Statement]] = defaultdict(list)
    blocks: dict[str, set[int | None]] = defaultdict(set)
    for statement in sorted(calls, key=lambda s: s.worded):
        if statement.block is not None:
            listed[_identity(statement.value, scan.catalog)].append(statement)
        if not _is_signature(statement.value, scan.catalog):
            blocks[statement.value.name].add(statement.block)
    echoes = {
        id(s)
        for s in calls
        if s.worded
        and not s.targets
        and (
            _repeats(s, listed[_identity(s.value, scan.catalog)], scan.text)
            or _only_names(s, blocks[s.value.name], scan.catalog)
        )
    }
    return [statement for statement in scan.statements if id(statement) not in echoes]


def _repeats(statement: Statement, equals: list[Statement], text: str) -> bool:
    if not equals or equals[0].block == statement.block or _continues(equals[0], statement):
        return False
    offset = statement.offset
    before = _SENTENCE_END.split(text[max(0, offset - 80) : offset])[-1]
    after = _SENTENCE_END.split(text[offset : offset + 300])[0].rpartition(")")[2]
    if len(equals) == 1 and _REPETITION.search(f"{before} {after}"):
        return False
    return offset < equals[0].offset or not _COMMAND.fullmatch(before)


def _only_names(statement: Statement, called_in: set[int | None], catalog: Catalog) -> bool:
    call: CallNode = statement.value
    if not _is_signature(call, catalog):
        return False
    if statement.block is None:
        return bool(called_in) or (not call.positional and catalog.needs_arguments(call.name))
    return not statement.numbered and len(called_in) > (statement.block in called_in)


def _continues(original: Statement, statement: Statement) -> bool:
    """Whether they are two steps of one numbered list, with a list of notes between them."""
    if not (original.numbered and statement.numbered):
        return False
    return (statement.number or 0) > (original.number or 0)


def _is_signature(call: CallNode, catalog: Catalog) -> bool:
    """`pay()` or `pay(to, amount)`: the way that prose names a tool."""
    names = [Variable(name) for name in catalog.parameters(call.name)]
    return (
        not call.keywords and not call.spread and call.positional == names[: len(call.positional)]
    )


def _identity(call: CallNode, catalog: Catalog) -> str:
    names = list(catalog.parameters(call.name))
    named = [*zip(names, call.positional, strict=False), *call.keywords.items()]
    arguments = sorted(named, key=lambda pair: pair[0])
    return repr((call.name, arguments, call.positional[len(names) :], call.spread))
