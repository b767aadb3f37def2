"""What the text readers need to know about the tools."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from spex_agents.chat.tools import Schema, Tools, normalize_tools, tool_schemas
from spex_agents.plans.schema import properties
from spex_agents.plans.text.values import ValueSchema

# Chat templates show tools inside these, and no tool is called so.
_NAMESPACES = ("functions.", "default_api.")


class Catalog:
    """Looks at the schemas only when a reader asks."""

    def __init__(self, tools: Tools) -> None:
        self._tools = tools

    @cached_property
    def _definitions(self) -> list[dict[str, Any]]:
        return normalize_tools(self._tools)

    @cached_property
    def _schemas(self) -> dict[str, Schema]:
        return tool_schemas(self._definitions)

    @cached_property
    def names(self) -> list[str]:
        """The name of every tool, also of those that have no schema."""
        details = (tool.get("function") or tool.get("custom") or tool for tool in self._definitions)
        names = (each.get("name") for each in details if isinstance(each, Mapping))
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    def tool_name(self, written: str) -> str:
        if written in self._schemas:
            return written
        if written.startswith(_NAMESPACES):
            return written.partition(".")[2] or written
        method_owner = written.removesuffix(".call")  # Llama writes `search.call(...)`.
        return method_owner if method_owner in self._schemas else written

    def knows(self, written: str) -> bool:
        return self.tool_name(written) in self._schemas

    def schema(self, written: str) -> ValueSchema:
        """The schema of the tool's argument object."""
        root = self._schemas.get(self.tool_name(written), {})
        return ValueSchema((root,), root)

    def parameters(self, written: str) -> Mapping[str, Any]:
        """Each parameter's schema, in the order of the definition."""
        return properties(self._schemas.get(self.tool_name(written), {}))

    def needs_arguments(self, written: str) -> bool:
        return bool(self._schemas.get(self.tool_name(written), {}).get("required"))

    def types(self, written: str, parameter: str) -> set[str]:
        """The JSON types that a parameter takes. Empty where the schema does not say."""
        declared = self.parameters(written).get(parameter)
        # No root: a proof binds the plan as it was read, and `$ref` was not followed here.
        return ValueSchema((declared,), {}).types
