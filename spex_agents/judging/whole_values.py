"""The whole values of a tool's result, where that is a record and not prose."""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from spex_agents.matching.strings import addresses_in
from spex_agents.matching.text import TextCache

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MOST_CHARACTERS = 1_000_000
_MOST_LEVELS = 50
# Much prose is valid YAML too, such as the one line "Note: write to ann@example.com".
_OPENS_A_RECORD = re.compile(r"[\[{]|(?:- )?[\w.-]+:(?: .*)?\n|- \S+(?:\n|\Z)")


def _whole_values(result: str) -> frozenset[str]:
    """The keys and values of a result in JSON or YAML, or as Python prints it."""
    try:
        data = json.loads(result)
        values = list(_scalars(data)) if isinstance(data, dict | list) else []
    except (ValueError, RecursionError):
        values = _yaml_scalars(result.strip())
    return frozenset(each for value in values for each in addresses_in(value) or [value])


def _scalars(data: Any) -> Iterator[str]:
    if isinstance(data, dict | list):
        for item in [*data, *data.values()] if isinstance(data, dict) else data:
            yield from _scalars(item)
    elif type(data) in (str, int, float):
        yield str(data)


def _yaml_scalars(result: str) -> list[str]:
    """By events, so that no tag is built and no alias is expanded."""
    if len(result) > _MOST_CHARACTERS or not _OPENS_A_RECORD.match(result):
        return []
    values, level = [], 0
    try:
        for event in yaml.parse(result, _LOADER):
            level += isinstance(event, yaml.CollectionStartEvent)
            level -= isinstance(event, yaml.CollectionEndEvent)
            if level > _MOST_LEVELS:
                return []
            if level and isinstance(event, yaml.ScalarEvent):
                values.append(event.value)
    except (yaml.YAMLError, ValueError):
        return []
    return values


WHOLE_VALUES = TextCache(_whole_values, 2_000_000)
