"""A model call in span attributes and events: OpenTelemetry GenAI and OpenInference."""

from collections.abc import Sequence
from typing import Any, Literal

from spex_agents.chat.answers.endings import abnormal_ending
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import InputError
from spex_agents.logs.payloads.answer import NO_ARGUMENTS
from spex_agents.logs.payloads.frameworks import OPERATION, in_common_terms, logfire_events
from spex_agents.logs.payloads.request import asked_in
from spex_agents.logs.payloads.span_messages import (
    CHOICE_EVENT,
    Attributes,
    Event,
    blocks_or_text,
    chat_message,
    choice_message,
    event_messages,
    indexed,
)
from spex_agents.logs.payloads.values import is_response, object_in, unwrap_json

_KIND_KEYS = ("openinference.span.kind", OPERATION, "llm.request.type")
_MODEL_KINDS = (
    *("llm", "chat", "completion", "text_completion", "responses"),
    *("generate", "generate_content", "generation"),
)
_MODEL_CALL_PREFIXES = (
    *("gen_ai.input.messages", "gen_ai.output.messages", "gen_ai.response.finish_reasons"),
    *("gen_ai.prompt.0", "gen_ai.completion", "llm.input_messages", "llm.output_messages"),
)
_ENDING_KEYS = (
    *("llm.finish_reason", "gen_ai.response.finish_reasons", "gen_ai.response.finish_reason"),
    *("gen_ai.response.stop_reason", "llm.response.finish_reason", "ai.response.finishReason"),
    "ai.finishReason",
)
# Below these keys lies the user's own data, whose keys may hold dots.
_PAYLOAD_KEYS = {"arguments", "content", "json_schema", "parameters", "parts", "value"}
_ARGUMENT_KEYS = {"arguments", "args", "input", "custom"}


class SpanContent:
    """Raises InputError wherever the span holds a model's answer only in part."""

    def __init__(self, attributes: Attributes, events: Sequence[Event] = ()) -> None:
        for name, fields in events:  # Some versions of the conventions put all on one event.
            if name.startswith(("gen_ai.content.", "gen_ai.client.inference.")):
                attributes = fields | attributes
        self._events = [*events, *logfire_events(attributes)]
        self._attributes = _flatten(in_common_terms(attributes))

    @property
    def kind(self) -> Literal["model", "tool", "embedding"] | None:
        """Agent spans repeat their model's messages, so a span's stated kind decides first."""
        match str(next(filter(None, map(self._attributes.get, _KIND_KEYS)), "")).lower():
            case "tool" | "execute_tool":
                return "tool"
            case "embedding" | "embeddings":
                return "embedding"
            case "":
                return "model" if self._has_messages() else None
            case stated:
                return "model" if stated in _MODEL_KINDS else None

    def inputs(self) -> list[Any]:
        """Views of the request. A raw body comes first: SDKs drop indexed attributes past 128."""
        get = self._attributes.get
        schemas = [object_in(t.get("tool")).get("json_schema") for t in self._indexed("llm.tools")]
        functions = self._indexed("llm.request.functions")
        try:
            messages = self._messages("llm.input_messages", "gen_ai.prompt")
            messages = messages or [*event_messages(self._events)]
        except InputError:
            messages = []
        return [
            object_in(get("input.value")),
            get("gen_ai.input.messages"),
            messages,
            get("gen_ai.prompt") or get("input.value"),
            {
                "system": blocks_or_text(get("gen_ai.system_instructions")),
                "tools": get("gen_ai.tool.definitions") or schemas or functions,
            },
            object_in(get("llm.invocation_parameters")),
        ]

    def output(self) -> Any:
        get = self._attributes.get
        if is_response(response := object_in(get("output.value"))):
            return response
        return self.completed(
            unwrap_json(get("gen_ai.output.messages"))
            or self._messages("llm.output_messages", "gen_ai.completion")
            or [choice_message(fields) for name, fields in self._events if name == CHOICE_EVENT]
            or unwrap_json(get("gen_ai.completion") or get("output.value"))
        )

    def completed(self, output: Any) -> Any:
        """The output with the span's finish reason, which shows a cut or a lost call."""
        reason = self._finish_reason()
        if isinstance(output, str) and output and reason:
            output = [{"content": output}]
        if isinstance(output, list):
            for answer in output:
                self._check_arguments_recorded(answer)
            known = {"role": "assistant", "finish_reason": reason}
            output = [known | answer if _is_message_body(answer) else answer for answer in output]
        return output

    def ending(self) -> dict[str, Any]:
        return {"finish_reason": self._finish_reason()}

    def _check_arguments_recorded(self, answer: Any) -> None:
        """With content capture off, a call keeps its name and seems to have no arguments."""
        for function in _functions(answer):
            if all(function.get(key) is None for key in _ARGUMENT_KEYS):
                schemas = tool_schemas(asked_in(*self.inputs()).request.tools)
                schema = schemas.get(str(function.get("name")))
                if not schema or schema.get("properties"):
                    raise InputError(NO_ARGUMENTS)

    def _has_messages(self) -> bool:
        return any(key.startswith(_MODEL_CALL_PREFIXES) for key in self._attributes) or any(
            name in (CHOICE_EVENT, "gen_ai.content.completion") for name, _ in self._events
        )

    def _finish_reason(self) -> Any:
        get = self._attributes.get
        reason = unwrap_json(next(filter(None, map(get, _ENDING_KEYS)), None))
        if not isinstance(reason, list):
            return reason
        abnormal = (one for one in reason if abnormal_ending({"finish_reason": one}))
        return next(abnormal, reason[0] if len(reason) == 1 else None)

    def _indexed(self, prefix: str) -> list[dict[str, Any]]:
        return indexed(self._attributes, prefix)

    def _messages(self, prefix: str, other_prefix: str) -> list[dict[str, Any]]:
        return [*map(chat_message, self._indexed(prefix) or self._indexed(other_prefix))]


def _flatten(attributes: Attributes, prefix: str = "") -> Attributes:
    """Phoenix exports attributes as nested objects, or half flattened."""
    flat: Attributes = {}
    for key, value in attributes.items():
        last = key.rpartition(".")[2]
        if isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            if not (prefix + key).startswith("llm."):
                last = "value"
            elif last not in _PAYLOAD_KEYS:
                value = {str(index): member for index, member in enumerate(value)}
        if isinstance(value, dict) and last not in _PAYLOAD_KEYS and "parameters" not in last:
            flat |= _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value
    return flat


def _is_message_body(answer: Any) -> bool:
    """False for a call or a content block, of which a list may be the answer too."""
    if not isinstance(answer, dict) or "type" in answer:
        return False
    return any(key in answer for key in ("role", "content", "parts", "tool_calls"))


def _functions(answer: Any) -> list[dict[str, Any]]:
    match answer:
        case {"tool_calls": list(calls)}:
            return [object_in(object_in(call).get("function") or call) for call in calls]
        case {"parts": list(parts)}:
            return [part for part in map(object_in, parts) if part.get("type") == "tool_call"]
    return []
