"""Where the conversation gave each of a plan's values. No model is asked."""

from spex_agents.matching.origins.invention import invented
from spex_agents.matching.origins.report import FieldOrigin, field_origins
from spex_agents.matching.origins.rules import origin_differences
from spex_agents.matching.origins.sources import Origin

__all__ = ["FieldOrigin", "Origin", "field_origins", "invented", "origin_differences"]
