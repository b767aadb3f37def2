"""One pass over a text, handing each thing in it to the reader that knows it."""

from functools import partial
from heapq import heappop, heapreplace
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_CHARACTERS, MAX_SYNTAX_DEPTH, TOO_DEEP, TOO_LONG, Allowance
from spex_agents.plans.model import Plan
from spex_agents.plans.syntax.nodes import CutOff, OverLimit, SyntaxFault
from spex_agents.plans.text import (
    brackets,
    calls,
    kimi,
    layout,
    markers,
    minimax,
    near_misses,
    react,
    reasoning,
    xml,
)
from spex_agents.plans.text.builder import build_plan
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.data import DataReader, is_empty_plan
from spex_agents.plans.text.echoes import without_echoes
from spex_agents.plans.text.gaps import refuse_gaps
from spex_agents.plans.text.scan import Scan, Statement
from spex_agents.plans.text.unknown_syntax import refuse_unknown_syntax

# Where two readers match at one place, the earlier one reads.
_READERS = (
    *reasoning.READERS,
    *kimi.READERS,
    *minimax.READERS,
    *markers.READERS,
    *xml.READERS,
    *react.READERS,
    *layout.READERS,
    *calls.READERS,
    *brackets.READERS,
    *near_misses.READERS,
)
_RANKS_BY_CLUE = {
    clue: [rank for rank, other in enumerate(_READERS) if clue in other.clues]
    for reader in _READERS
    for clue in reader.clues
}
_MAX_QUOTING = 2


def read_text(text: str, catalog: Catalog) -> Plan:
    if len(text) > MAX_CHARACTERS:
        raise PlanParseError(TOO_LONG)
    try:
        return build_plan(_statements(text, catalog), catalog)
    except SyntaxFault as fault:
        raise fault.located_in(text) from None


def read_data(value: Any, catalog: Catalog) -> Plan:
    """A JSON plan that is already decoded, such as `{"steps": [...]}`."""
    if isinstance(value, dict | list | tuple):
        value = Allowance().plain(value, MAX_SYNTAX_DEPTH)
        reader = DataReader(catalog, partial(_statements, catalog=catalog, quoting=1), 0)
        try:
            if (statements := reader.read(value)) or is_empty_plan(value):
                return build_plan(statements, catalog)
        except SyntaxFault as fault:
            raise PlanParseError(fault.cause) from None
    raise PlanParseError(f"this {type(value).__name__} is not a model's message or a plan")


def _statements(text: str, catalog: Catalog, quoting: int = 0) -> list[Statement]:
    if quoting > _MAX_QUOTING:
        raise OverLimit(TOO_DEEP, 0)
    scan = Scan(text, catalog, partial(_statements, catalog=catalog, quoting=quoting + 1))
    try:
        _run(scan, 0)
    except SyntaxFault as fault:
        start = reasoning.end_of_opening_thoughts(text, fault.offset)
        if start is None or scan.reasoning_end is not None:
            raise
        _run(scan, start)
    if scan.open_section is not None:
        raise CutOff("this section of calls", scan.open_section)
    statements = without_echoes(scan) if scan.last_call >= 0 else []
    if not any(statement.calls and not statement.doubtful for statement in statements):
        if scan.announcement:
            raise scan.announcement
        statements = []
    else:
        refuse_gaps(scan)
    refuse_unknown_syntax(scan)
    return statements


def _run(scan: Scan, position: int) -> None:
    """Keeps each reader's next match, so that no reader searches a stretch of text twice."""
    text, start, position = scan.text, position, brackets.read_leading_list(scan, position)
    if scan.call_count:
        scan.account_for(start, position)
    if position == len(text):
        return
    ranks = {rank for clue, ranks in _RANKS_BY_CLUE.items() if clue in text for rank in ranks}
    firsts = ((rank, _READERS[rank].pattern.search(text, position)) for rank in ranks)
    upcoming = sorted((found.start(), rank, found) for rank, found in firsts if found)
    while upcoming and position < len(text):
        start, rank, found = upcoming[0]
        reader = _READERS[rank]
        if start >= position:
            calls_before, position = scan.call_count, reader.read(scan, found)
            if scan.call_count > calls_before:
                scan.account_for(start, position)
        if following := reader.pattern.search(text, max(position, start + 1)):
            heapreplace(upcoming, (following.start(), rank, following))
        else:
            heappop(upcoming)
