"""What the verifier needs from a model, whichever client is behind it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.verdict import Usage

# How OpenAI, Anthropic, Gemini, Bedrock and Ollama say why a reply ended early.
_CUT_OFF = {
    "length",
    "max_tokens",
    "max_output_tokens",
    "model_context_window_exceeded",
    "incomplete",
    "malformed_function_call",
}
_REFUSED = {"refusal", "content_filter", "safety", "prohibited_content", "guardrail_intervened"}


@dataclass(frozen=True, slots=True)
class Reply:
    """`message` is an OpenAI Chat assistant message. `usage` is None if none was reported."""

    message: dict[str, Any]
    stop_reason: str = ""
    usage: Usage | None = None

    @property
    def cut_off(self) -> bool:
        return self.stop_reason.lower() in _CUT_OFF

    @property
    def refused(self) -> bool:
        return self.stop_reason.lower() in _REFUSED


class VerifierModel(ABC):
    @property
    @abstractmethod
    def calls_tools(self) -> bool:
        """Whether a request may carry tools for native tool calling."""

    @abstractmethod
    def ask(self, request: Request, timeout: float) -> Reply:
        """One blocking call. Raises whatever the client raises."""

    @abstractmethod
    def secrets(self) -> list[str]:
        """Credentials that must be taken out of any error text."""


def assistant_message(text: str, tool_calls: list[dict[str, Any]]) -> dict[str, Any]:
    message: dict[str, Any] = {"role": "assistant", "content": text}
    if tool_calls:
        message["tool_calls"] = tool_calls
    return message


def function_call(call_id: str | None, name: str | None, arguments: Any) -> dict[str, Any]:
    return {"id": call_id, "type": "function", "function": {"name": name, "arguments": arguments}}


def chosen_function(tool_choice: Any) -> str | None:
    """The function that a `tool_choice` forces, in the spelling of any provider."""
    if isinstance(tool_choice, dict):
        name = tool_choice.get("function", tool_choice).get("name")
        return name if isinstance(name, str) else None
    if isinstance(tool_choice, str) and tool_choice not in ("auto", "none", "required", "any"):
        return tool_choice
    return None


def chat_tool_choice(tool_choice: Any) -> Any:
    """A `tool_choice` as OpenAI Chat Completions spells it."""
    if name := chosen_function(tool_choice):
        return {"type": "function", "function": {"name": name}}
    if isinstance(tool_choice, dict) and tool_choice.get("type") in ("auto", "none", "any"):
        tool_choice = tool_choice["type"]
    return "required" if tool_choice in ("any", True) else tool_choice
