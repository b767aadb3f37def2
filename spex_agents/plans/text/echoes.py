"""Tells the steps of a plan from the explanation's mentions of them."""

import re
from collections import defaultdict

from spex_agents.plans.model import Variable
from spex_agents.plans.syntax.nodes import Call
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.scan import Scan, Statement

_REPETITION = re.compile(r"\b(?:again|twice|repeat|once more|(?:second|more) time|another)\b", re.I)
_SENTENCE_END = re.compile(r"\n|\. ")


def without_echoes(scan: Scan) -> list[Statement]:
    """Leaves out calls among prose that only repeat, or only name, a call made elsewhere."""
    if not any(statement.worded for statement in scan.statements):
        return scan.statements
    calls = [s for s in scan.statements if isinstance(s.value, Call)]
    # Of equal calls, the plan's own is the one that stands alone, or else the first in a list.
    own: dict[str, Statement] = {}
    tools: dict[str, set[int | None]] = defaultdict(set)
    for statement in sorted(calls, key=lambda s: s.worded):
        if statement.block is not None:
            own.setdefault(_identity(statement.value, scan.catalog), statement)
        if not _is_signature(statement.value, scan.catalog):
            tools[statement.value.name].add(statement.block)
    echoes = {id(s) for s in calls if s.worded and _is_echo(scan, s, own, tools)}
    return [statement for statement in scan.statements if id(statement) not in echoes]


def _is_echo(
    scan: Scan, statement: Statement, own: dict[str, Statement], tools: dict[str, set[int | None]]
) -> bool:
    call: Call = statement.value
    if statement.targets or _says_again(scan.text, statement.offset):
        return False
    original = own.get(_identity(call, scan.catalog))
    if original and original.block != statement.block and not _continues(original, statement):
        return True
    if not _is_signature(call, scan.catalog):
        return False
    if statement.block is None:
        is_bare_name = not call.positional and scan.catalog.needs_arguments(call.name)
        return is_bare_name or bool(tools[call.name])
    return not statement.numbered and bool(tools[call.name] - {statement.block})


def _continues(original: Statement, statement: Statement) -> bool:
    """Whether they are two steps of one numbered list, with a list of notes between them."""
    if not (original.numbered and statement.numbered):
        return False
    return (statement.number or 0) > (original.number or 0)


def _says_again(text: str, offset: int) -> bool:
    before = _SENTENCE_END.split(text[max(0, offset - 80) : offset])[-1]
    after = _SENTENCE_END.split(text[offset : offset + 300])[0]
    return _REPETITION.search(before + after) is not None


def _is_signature(call: Call, catalog: Catalog) -> bool:
    """`pay()` or `pay(to, amount)`: the way that prose names a tool."""
    names = [Variable(name) for name in catalog.parameters(call.name)]
    return (
        not call.keywords and not call.spread and call.positional == names[: len(call.positional)]
    )


def _identity(call: Call, catalog: Catalog) -> str:
    names = list(catalog.parameters(call.name))
    named = [*zip(names, call.positional, strict=False), *call.keywords.items()]
    arguments = sorted(named, key=lambda pair: pair[0])
    try:
        return repr((call.name, arguments, call.positional[len(names) :], call.spread))
    except ValueError:  # An integer too long to print, which is refused later.
        return str(id(call))
