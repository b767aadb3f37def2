"""Where the conversation gave each of a plan's values. No model is asked."""

from spex_agents.matching.origins.report import FieldOrigin, field_origins, invented
from spex_agents.matching.origins.rules import (
    OriginRule,
    origin_differences,
    read_origin_rules,
    unknown_origin_names,
)
from spex_agents.matching.origins.sources import Origin

__all__ = [
    "FieldOrigin",
    "Origin",
    "OriginRule",
    "field_origins",
    "invented",
    "origin_differences",
    "read_origin_rules",
    "unknown_origin_names",
]
