"""One call to a LangChain model: in its provider's dialect, and never after the deadline."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.prompt_values import ChatPromptValue
from langchain_core.runnables import RunnableBinding, RunnableConfig

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_name
from spex_agents.models.concessions import REFUSES_CACHE_HINTS, Concession
from spex_agents.models.connections import Connections
from spex_agents.models.dialects import PROFILES, DialectOverride, choose_dialect
from spex_agents.models.history import HistoryWriter
from spex_agents.models.isolation import isolating_update
from spex_agents.models.langchain_messages import MessagePool, copied
from spex_agents.models.offer import offer
from spex_agents.models.retries import time_for_attempt, with_retries
from spex_agents.models.thoughts import Thoughts, block_thoughts

_CONTENT_FORMAT = ("output_version", "model_provider")  # LangChain reads blocks by these.


class Integration:
    """What works with any LangChain model. A subclass adds what one package needs."""

    def __init__(self, model: Any, bound_name: Any, override: DialectOverride) -> None:
        self._model = model
        fields = _fields(model)
        names = [bound_name, *map(fields.get, ("model_name", "model", "model_id"))]
        name = next((name for name in names if isinstance(name, str)), "")
        self._dialect = choose_dialect(self._host(), name, override)
        # Not every integration can express these two.
        self._portable = replace(self._dialect, custom_tools=False, allowed_tools=False)
        self._history = HistoryWriter(self._portable)
        self._pool = MessagePool()
        self._connections = Connections(model)
        self._without_hints = Concession(REFUSES_CACHE_HINTS)

    def ask(self, request: Request, config: RunnableConfig | None, bound: dict[str, Any]) -> Any:
        """`bound` holds the arguments that the user has bound to the model."""
        self._connections.prepare()
        unhinted = partial(self._ask, replace(request, cacheable=0), config, bound)
        return self._without_hints.send(partial(self._ask, request, config, bound), unhinted)

    def thoughts_in(self, output: AIMessage) -> Thoughts | None:
        blocks = output.content if isinstance(output.content, list) else ()
        metadata = output.response_metadata
        kept = {key: metadata[key] for key in _CONTENT_FORMAT if key in metadata}
        return block_thoughts(self._history, blocks, response_metadata=kept)

    def _ask(self, request: Request, config: RunnableConfig | None, bound: dict[str, Any]) -> Any:
        return self._invoke(request, config, bound, {})

    def _invoke(
        self,
        request: Request,
        config: RunnableConfig | None,
        bound: dict[str, Any],
        changes: dict[str, Any],
    ) -> Any:
        """`changes` are made to a copy of the model."""
        replaced = ("tools", "tool_choice", *request.options) if request.tools else ()
        settings = {name: value for name, value in bound.items() if name not in replaced}
        if not request.store and (settings.get("store") or _fields(self._model).get("store")):
            settings["store"] = False
        update = isolating_update(self._model) | changes
        if limiter := _fields(self._model).get("rate_limiter"):
            update["rate_limiter"] = (
                None  # Waited for below, where the deadline is checked after it.
            )
        retries = self._take_retries(update, settings)
        model = self._bind_tools(self._copy(update, request), request, settings)
        history = self._history.write(request.messages)

        def send() -> Any:
            if limiter:
                limiter.acquire()
            with self._pool.lend(history) as messages:
                prompt = _as_prompt(messages, model)
                return model.invoke(prompt, config, **settings | self._timeout(settings))

        return with_retries(send, retries)

    def _host(self) -> str:
        fields = _fields(self._model)
        url = fields.get("base_url") or fields.get("endpoint")
        return (urlsplit(url).hostname or "") if isinstance(url, str) else ""

    def _take_retries(self, update: dict[str, Any], settings: dict[str, Any]) -> int:
        """Turns the client's retries off, by either argument, and says how many there were."""
        return 0

    def _timeout(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The argument that limits one attempt. Raises if the deadline has passed."""
        time_for_attempt()
        return {}

    def _copy(self, update: dict[str, Any], request: Request) -> Any:
        """Copies only where needed, since a copy parts from a model that keeps state."""
        return changed_copy(self._model, update) if update else self._model

    def _bind_tools(self, model: Any, request: Request, settings: dict[str, Any]) -> Any:
        offered = self._offer(request, settings)
        if not offered:
            return model
        tools = copied(offered.pop("tools"))
        if "tool_choice" in offered:
            offered["tool_choice"] = self._spell(offered["tool_choice"])
        parallel = "parallel_tool_calls"
        if parallel in offered and parallel not in inspect.signature(model.bind_tools).parameters:
            del offered[parallel]
        return model.bind_tools(tools, **offered)

    def _offer(self, request: Request, settings: dict[str, Any]) -> dict[str, Any]:
        if self._dialect == PROFILES["default"]:  # Its limit is that of Chat Completions.
            return offer(request, replace(self._portable, max_tools=None))
        return offer(request, self._portable)

    def _spell(self, choice: Any) -> Any:
        """A bare name and "any" are the spellings that every integration takes."""
        if isinstance(choice, dict):
            return tool_name(choice)
        return "any" if choice == "required" else choice


def _as_prompt(messages: list[BaseMessage], model: Any) -> Any:
    """LangChain checks each message of a list again at every turn, and none of a prompt's."""
    inner = model.bound if isinstance(model, RunnableBinding) else model
    is_standard = getattr(type(inner), "invoke", None) is BaseChatModel.invoke
    return ChatPromptValue.model_construct(messages=messages) if is_standard else messages


def changed_copy(model: Any, attributes: dict[str, Any]) -> Any:
    """A shallow copy. Unlike pydantic's `update`, this also sets what is not a field."""
    copy = model.model_copy()
    vars(copy).update(attributes)
    return copy


def _fields(model: Any) -> dict[str, Any]:
    return vars(model) if isinstance(model, BaseChatModel) else {}
