"""`parse_plan`: any model's output, as typed steps."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from spex_agents.chat.tools import Tools
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_CHARACTERS, TOO_LONG
from spex_agents.plans.model import Plan
from spex_agents.plans.native.messages import MessageReader
from spex_agents.plans.native.shortcut import read_chat_calls
from spex_agents.plans.syntax.literals import decode_literal
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.read import read_data, read_text

_JSON_STRING = re.compile(r'\s*+"(?:[^"\\\n]++|\\.)*+"\s*+')
_JSON_START = re.compile(r"\s*+(?:\[\s*+)?\{")
_MESSAGE_KEY = re.compile(
    r"""["'](?:role|type|choices|candidates|generations|output|content|parts|functionCall)["']"""
)


def parse_plan(output: Any, tools: Tools = None) -> Plan:
    """Read the calls in a model's output: text, a provider's message or response, an AIMessage.

    `tools` names positional arguments and helps to tell calls from prose. Nothing is evaluated.
    Raises `PlanParseError` where something looks like a call but has no single reading.
    """
    if isinstance(output, Plan):
        return output
    if (plan := read_chat_calls(output)) is not None:
        return plan
    catalog = Catalog(tools)
    if isinstance(output, str):
        return _read_string(output.removeprefix("\ufeff"), catalog)
    if not isinstance(output, list | tuple | Mapping) and not hasattr(output, "__dict__"):
        found = "None" if output is None else type(output).__name__
        raise PlanParseError(f"expected text or a model's message, found {found}")
    return _read_message(output, catalog) or read_data(output, catalog)


def _read_message(output: Any, catalog: Catalog) -> Plan | None:
    return MessageReader(partial(read_text, catalog=catalog)).read(output)


def _read_string(text: str, catalog: Catalog) -> Plan:
    if len(text) > MAX_CHARACTERS:
        raise PlanParseError(TOO_LONG)
    if _JSON_STRING.fullmatch(text):  # Traces often encode an output once more.
        text = _decoded(text) or text
    if _JSON_START.match(text) and _MESSAGE_KEY.search(text):
        message = _decoded(text)
        if message is not None and (plan := _read_message(message, catalog)):
            return plan
    return read_text(text, catalog)


def _decoded(text: str) -> Any:
    try:
        return decode_literal(text)
    except PlanParseError:
        return None  # The text reader says what is wrong, if it looks like a call.
