"""What the LangChain packages of OpenAI, Anthropic and Google each need beyond the usual call."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.runnables import RunnableConfig

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_name
from spex_agents.models.caching import with_anthropic_markers, with_openai_hints
from spex_agents.models.concessions import WANTS_RESPONSES, Concession
from spex_agents.models.dialects import DialectOverride
from spex_agents.models.endpoint import host_of, own_timeout
from spex_agents.models.history import HistoryWriter, with_placeholders
from spex_agents.models.langchain_call import Integration, changed_copy
from spex_agents.models.offer import offer, without_storage
from spex_agents.models.responses import responses_body, responses_settings
from spex_agents.models.retries import time_for_attempt, without_own_retries

_SHORTEST_GEMINI_TIMEOUT = 10.0  # Its API refuses a shorter one.


class _OpenAI(Integration):
    """ChatOpenAI, and the classes for other providers that are built on it."""

    def __init__(self, model: Any, bound_name: Any, override: DialectOverride) -> None:
        super().__init__(model, bound_name, override)
        self._to_responses = Concession(WANTS_RESPONSES)

    def _ask(self, request: Request, config: RunnableConfig | None, bound: dict[str, Any]) -> Any:
        invoke = partial(self._invoke, request, config, bound)
        if self._model.use_responses_api is not None:
            return invoke({})
        # Unlike Chat Completions, Responses stores by default.
        switched = {"use_responses_api": True, "store": bool(self._model.store)}
        return self._to_responses.send(partial(invoke, {}), partial(invoke, switched))

    def _offer(self, request: Request, settings: dict[str, Any]) -> dict[str, Any]:
        return offer(request, self._portable)

    def _host(self) -> str:
        return host_of(self._root())

    def _root(self) -> Any:
        """A model that was given `client=` has no `root_client`."""
        return self._model.root_client or getattr(self._model.client, "_client", None)

    def _take_retries(self, update: dict[str, Any], settings: dict[str, Any]) -> int:
        root, completions = self._root(), self._model.client
        if root is None or getattr(completions, "_client", None) is not root:
            return 0
        root, retries = without_own_retries(root, completions)
        if retries:
            update.update(root_client=root, client=root.chat.completions)
        return retries

    def _timeout(self, settings: dict[str, Any]) -> dict[str, Any]:
        return {"timeout": time_for_attempt(settings.get("timeout") or own_timeout(self._root()))}

    def _copy(self, update: dict[str, Any], request: Request) -> Any:
        return _completing(super()._copy(update, request), partial(self._complete, request=request))

    def _complete(self, payload: dict[str, Any], request: Request) -> dict[str, Any]:
        """Adds to the request's body what ChatOpenAI would drop."""
        dialect, is_chat = self._dialect, "messages" in payload
        if is_chat:
            payload["messages"] = [with_placeholders(each, dialect) for each in payload["messages"]]
        else:
            payload = responses_settings(payload)
            has_custom = any(tool["type"] == "custom" for tool in request.tools)
            is_cut = len(payload.get("tools", ())) < len(request.tools)
            if is_cut or (has_custom and dialect.custom_tools):
                offered = offer(request, replace(dialect, max_tools=None))
                payload |= responses_body(HistoryWriter(dialect).write(request.messages), offered)
        payload = with_openai_hints(payload, request, dialect)
        if not request.store and (dialect.store or not is_chat):
            return without_storage(payload)
        return payload

    def _spell(self, choice: Any) -> Any:
        return choice


class _Anthropic(Integration):
    def _host(self) -> str:
        """Any server behind ChatAnthropic speaks Anthropic's API, with its rules for messages."""
        return "api.anthropic.com"

    def _take_retries(self, update: dict[str, Any], settings: dict[str, Any]) -> int:
        client = self._model._client
        update["_client"], retries = without_own_retries(client, client.messages)
        return retries

    def _timeout(self, settings: dict[str, Any]) -> dict[str, Any]:
        own = settings.get("timeout") or self._model.default_request_timeout
        return {"timeout": time_for_attempt(own)}

    def _copy(self, update: dict[str, Any], request: Request) -> Any:
        mark = partial(with_anthropic_markers, request=request)
        return _completing(super()._copy(update, request), mark)

    def _offer(self, request: Request, settings: dict[str, Any]) -> dict[str, Any]:
        given = {"thinking": self._model.thinking, **self._model.model_kwargs, **settings}
        thinking = (given | (given.get("extra_body") or {}))["thinking"] or {}
        thinks = thinking.get("type") in ("enabled", "adaptive")
        can_force = self._portable.forced_choice and not thinks
        offered = offer(request, replace(self._portable, forced_choice=can_force))
        if offered.get("tool_choice") == "none":  # The one choice that takes no other setting.
            offered.pop("parallel_tool_calls", None)
        return offered

    def _spell(self, choice: Any) -> Any:
        """ChatAnthropic would take a bare "none" for a tool's name."""
        if isinstance(choice, dict):
            return {"type": "tool", "name": tool_name(choice)}
        return {"type": super()._spell(choice)}


class _Gemini(Integration):
    def _take_retries(self, update: dict[str, Any], settings: dict[str, Any]) -> int:
        attempts = settings.get("max_retries", self._model.max_retries)  # The first one counts.
        settings["max_retries"] = 1
        return max(0, (attempts or 1) - 1)

    def _timeout(self, settings: dict[str, Any]) -> dict[str, Any]:
        seconds = time_for_attempt(settings.get("timeout") or self._model.timeout)
        return {"timeout": max(seconds, _SHORTEST_GEMINI_TIMEOUT)}


# By the name of a base class, so that none of the packages has to be installed.
_INTEGRATIONS = {
    "BaseChatOpenAI": _OpenAI,
    "ChatAnthropic": _Anthropic,
    "ChatGoogleGenerativeAI": _Gemini,
}


def integration_for(model: Any, bound_name: Any, override: DialectOverride) -> Integration:
    """`bound_name` is a `model=` that the user has bound in place of the model's own name."""
    names = [
        base.__name__ for base in type(model).__mro__ if base.__module__.startswith("langchain_")
    ]
    kind = next((_INTEGRATIONS[name] for name in names if name in _INTEGRATIONS), Integration)
    return kind(model, bound_name, override)


def binds_tools(model: Any) -> bool:
    if isinstance(model, BaseChatModel):
        return type(model).bind_tools is not BaseChatModel.bind_tools
    return hasattr(model, "bind_tools")


def _completing(model: Any, complete: Callable[[dict[str, Any]], dict[str, Any]]) -> Any:
    """A copy of the model that passes each request's body through `complete`."""

    def payload(*args: Any, **kwargs: Any) -> dict[str, Any]:
        return complete(model._get_request_payload(*args, **kwargs))

    return changed_copy(model, {"_get_request_payload": payload})
