"""What a model was asked. A verifier gets this, and never the solver's answer."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from spex_agents.canonical import sha256_of


@dataclass(frozen=True)
class Request:
    """Plain JSON in the shape of OpenAI Chat Completions.

    `options` holds only settings that change which calls are right: `tool_choice` and
    `parallel_tool_calls`.
    """

    messages: list[dict[str, Any]] = field(default_factory=list)
    tools: list[dict[str, Any]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def sha256(self) -> str:
        return sha256_of({"messages": self.messages, "tools": self.tools, "options": self.options})
