"""A LangChain chat model as a verifier."""

import inspect
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from langchain_core.globals import get_llm_cache
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, convert_to_messages
from langchain_core.messages.tool import invalid_tool_call
from langchain_core.output_parsers.openai_tools import parse_tool_call
from langchain_core.runnables import Runnable, RunnableWithFallbacks
from langchain_core.runnables.base import RunnableBindingBase
from pydantic import SecretStr

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.conversation import as_chat
from spex_agents.chat.request import Request
from spex_agents.chat.tool_choice import chat_tool_choice, chosen_function
from spex_agents.models.base import VerifierModel
from spex_agents.models.faults import client_secrets, setting_secrets

_WRAPPERS = (RunnableBindingBase, RunnableWithFallbacks)
# The fields of ChatOpenAI and ChatAnthropic, whose clients also take `timeout` with each call.
_TIMEOUT_CLIENTS = {
    "root_client": "request_timeout",
    "anthropic_api_key": "default_request_timeout",
}


class ChatModel(VerifierModel):
    def __init__(self, runnable: Runnable[Any, Any]) -> None:
        self._runnable = runnable
        models = [layer for layer in _layers(runnable) if not isinstance(layer, _WRAPPERS)]
        self._calls_tools = all(map(_binds_tools, models))

    @property
    def calls_tools(self) -> bool:
        return self._calls_tools

    def ask(self, request: Request, timeout: float) -> Answer:
        prepare = partial(_prepare, request=request, timeout=timeout)
        unbind = ("tools", *request.options) if request.tools else ()
        runnable = _rebuild(self._runnable, prepare, unbind)
        messages = [_to_langchain(message) for message in as_chat(request.messages)]
        # Part of a cache's key but sent to no provider: this misses a cache inside any wrapper.
        messages[-1].response_metadata["spex_sample"] = uuid.uuid4().hex
        output = runnable.invoke(messages, {"run_name": "spex_verifier"})
        if not isinstance(output, str | AIMessage):
            raise TypeError(f"the model returned {type(output).__name__}, not a message or text")
        return read_answer(output)

    def secrets(self) -> list[str]:
        secrets = []
        for fields in map(vars, _layers(self._runnable)):
            secrets += [key.get_secret_value() for key in fields.values() if type(key) is SecretStr]
            secrets += client_secrets(fields.get("root_client"))
            for settings in (fields, fields.get("kwargs"), fields.get("model_kwargs")):
                secrets += setting_secrets(settings) if isinstance(settings, dict) else []
        return secrets


def _layers(runnable: Any) -> Iterator[Any]:
    """A runnable and all that is inside its bindings, retries and fallbacks."""
    yield runnable
    if isinstance(runnable, RunnableBindingBase):
        yield from _layers(runnable.bound)
    elif isinstance(runnable, RunnableWithFallbacks):
        for alternative in runnable.runnables:
            yield from _layers(alternative)


def _rebuild(runnable: Any, change: Callable[[Any], Any], unbind: tuple[str, ...]) -> Any:
    """The same wrappers around changed models, without the bound arguments in `unbind`."""
    update: dict[str, Any]
    if isinstance(runnable, RunnableBindingBase):
        update = {
            "bound": _rebuild(runnable.bound, change, unbind),
            "kwargs": {key: value for key, value in runnable.kwargs.items() if key not in unbind},
        }
        if callbacks := _without_gates(runnable.config.get("callbacks")):
            update["config"] = {**runnable.config, **callbacks}
    elif isinstance(runnable, RunnableWithFallbacks):
        first, *rest = (_rebuild(each, change, unbind) for each in runnable.runnables)
        update = {"runnable": first, "fallbacks": rest}
    else:
        return change(runnable)
    return runnable.model_copy(update=update)


def _binds_tools(model: Any) -> bool:
    if isinstance(model, BaseChatModel):
        return type(model).bind_tools is not BaseChatModel.bind_tools
    return hasattr(model, "bind_tools")


def _prepare(model: Any, request: Request, timeout: float) -> Any:
    model = _isolated(model) if isinstance(model, BaseChatModel) else model
    prepared = model
    if request.tools:
        prepared = model.bind_tools(request.tools, **_tool_settings(model, request.options))
    fields = vars(model)
    if any(mark in fields and fields.get(own) is None for mark, own in _TIMEOUT_CLIENTS.items()):
        prepared = prepared.bind(timeout=timeout)  # Or a call that nobody waits for never ends.
    return prepared


def _isolated(model: BaseChatModel) -> BaseChatModel:
    """Copied only where needed, since a copy parts from a model that keeps state."""
    update = _without_gates(model.callbacks)
    if model.cache is not False and (model.cache is not None or get_llm_cache() is not None):
        update["cache"] = False  # It may hold the solver's own answer.
    if getattr(model, "streaming", False):
        update["streaming"] = False  # LangChain repairs broken arguments in a stream.
    return model.model_copy(update=update) if update else model


def _without_gates(callbacks: Any) -> dict[str, Any]:
    """The update that takes this package's callbacks off a model, which would verify itself."""
    handlers = getattr(callbacks, "handlers", callbacks) or []
    others = [
        handler
        for handler in handlers
        if not any(base.__module__.startswith("spex_agents.") for base in type(handler).__mro__)
    ]
    return {"callbacks": others} if len(others) < len(handlers) else {}


def _tool_settings(model: Any, options: dict[str, Any]) -> dict[str, Any]:
    settings = {}
    if choice := chat_tool_choice(options.get("tool_choice")):
        # A bare name and "any" are the spellings that every integration takes.
        portable = "any" if choice == "required" else choice
        settings["tool_choice"] = chosen_function(choice) or portable
    parallel = "parallel_tool_calls"
    if parallel in options and parallel in inspect.signature(model.bind_tools).parameters:
        settings[parallel] = options[parallel]
    return settings


def _to_langchain(message: dict[str, Any]) -> BaseMessage:
    content = message.get("content") or ""
    if not message.get("tool_calls"):
        return convert_to_messages([{**message, "content": content}])[0]
    calls, invalid = [], []
    for call in message["tool_calls"]:
        if custom := call.get("custom"):
            calls.append({"name": custom["name"], "args": {"__arg1": custom["input"]}, **_id(call)})
        elif (parsed := _parsed(call)) is not None:
            calls.append(parsed)
        else:  # An earlier slip of the solver's is part of the history too.
            function = call["function"]
            invalid.append(
                invalid_tool_call(name=function["name"], args=function["arguments"], **_id(call))
            )
    return AIMessage(
        content, name=message.get("name"), tool_calls=calls, invalid_tool_calls=invalid
    )


def _id(call: dict[str, Any]) -> dict[str, Any]:
    return {"id": call.get("id")}


def _parsed(call: dict[str, Any]) -> dict[str, Any] | None:
    try:
        parsed = parse_tool_call(call)
    except ValueError:
        return None
    return parsed if parsed and isinstance(parsed["args"], dict) else None
