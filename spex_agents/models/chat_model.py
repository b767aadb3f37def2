"""A LangChain chat model as a verifier, with its bindings, retries and fallbacks."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from langchain_core.messages import AIMessage
from langchain_core.runnables import (
    Runnable,
    RunnableConfig,
    RunnableSequence,
    RunnableWithFallbacks,
)
from langchain_core.runnables.base import RunnableBindingBase
from langchain_core.runnables.retry import RunnableRetry
from pydantic import SecretStr

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.request import Request
from spex_agents.deadline import until
from spex_agents.models.base import VerifierModel
from spex_agents.models.faults import client_secrets, setting_secrets
from spex_agents.models.integrations import binds_tools, integration_for
from spex_agents.models.isolation import without_gates
from spex_agents.models.langchain_call import Integration
from spex_agents.models.outages import is_lasting, is_outage
from spex_agents.models.retries import ends_in_time
from spex_agents.models.tool_limits import with_real_names

DIALECT_KEY = "spex_dialect"

_WRAPPERS = (RunnableBindingBase, RunnableWithFallbacks)


class ChatModel(VerifierModel):
    def __init__(self, runnable: Runnable[Any, Any]) -> None:
        self._given = runnable
        self._runnable: Runnable[_Job, Any] = _rebuild(runnable, {})
        models = [layer for layer in _layers(runnable) if not isinstance(layer, _WRAPPERS)]
        self._calls_tools = all(map(binds_tools, models))

    @property
    def calls_tools(self) -> bool:
        return self._calls_tools

    def ask(self, request: Request, timeout: float) -> Answer:
        job = _Job(request)
        try:
            with until(time.monotonic() + timeout):
                output = self._runnable.invoke(job, {"run_name": "spex_verifier"})
        except Exception as error:
            # LangChain raises the first model's error, which could hide a fallback's bad key.
            others = [each for each in job.errors.values() if not is_outage(each)]
            if others and is_outage(error):
                raise others[0] from others[0].__cause__
            raise
        if not isinstance(output, str | AIMessage):
            raise TypeError(f"the model returned {type(output).__name__}, not a message or text")
        answer = with_real_names(read_answer(output), request)
        if job.asked_last is None or isinstance(output, str):
            return answer
        return replace(answer, thoughts=job.asked_last.thoughts_in(output))

    def secrets(self) -> list[str]:
        secrets = []
        for fields in map(vars, _layers(self._given)):
            secrets += [key.get_secret_value() for key in fields.values() if type(key) is SecretStr]
            secrets += client_secrets(fields.get("root_client"))
            for settings in (fields, fields.get("kwargs"), fields.get("model_kwargs")):
                secrets += setting_secrets(settings) if isinstance(settings, dict) else []
        return secrets


@dataclass(slots=True)
class _Job:
    """What the wrappers pass down in place of messages, since each model writes its own."""

    request: Request
    errors: dict[int, Exception] = field(default_factory=dict)  # The last of each model.
    asked_last: Integration | None = None


class _OneModel(Runnable[_Job, Any]):
    """Stands in for a model inside the user's wrappers. `bound` is what those wrappers set."""

    def __init__(self, model: Any, bound: dict[str, Any]) -> None:
        own = getattr(model, "metadata", None)
        override = bound.get(DIALECT_KEY) or (own.get(DIALECT_KEY) if type(own) is dict else None)
        self._integration = integration_for(model, bound.get("model"), override)

    def invoke(self, input: _Job, config: RunnableConfig | None = None, **kwargs: Any) -> Any:
        input.asked_last = self._integration
        try:
            return self._integration.ask(input.request, config, kwargs)
        except Exception as error:
            input.errors[id(self)] = error
            raise


class _RetryUntilDeadline(RunnableRetry[_Job, Any]):
    """Gives up with the real error, so that a bad key is never reported as a time-out."""

    @property
    def _kwargs_retrying(self) -> dict[str, Any]:
        settings = super()._kwargs_retrying
        is_spent = settings.get("stop", lambda _: False)

        def stop(state: Any) -> bool:
            is_hopeless = is_lasting(state.outcome.exception())
            return is_spent(state) or is_hopeless or not ends_in_time(state.upcoming_sleep)

        return settings | {"stop": stop}


def _layers(runnable: Any) -> Iterator[Any]:
    """A runnable and all that is inside its bindings, retries, fallbacks and chains."""
    yield runnable
    if isinstance(runnable, RunnableBindingBase):
        yield from _layers(runnable.bound)
    elif isinstance(runnable, RunnableWithFallbacks):
        for alternative in runnable.runnables:
            yield from _layers(alternative)
    elif isinstance(runnable, RunnableSequence):
        for step in runnable.steps:
            yield from _layers(step)


def _rebuild(runnable: Any, bound: dict[str, Any]) -> Any:
    """The same wrappers, around a `_OneModel` for each model."""
    update: dict[str, Any]
    if isinstance(runnable, RunnableBindingBase):
        config = runnable.config
        bound = {**runnable.kwargs, **bound}
        if DIALECT_KEY in config.get("metadata", {}):
            bound.setdefault(DIALECT_KEY, config["metadata"][DIALECT_KEY])
        update = {
            "bound": _rebuild(runnable.bound, bound),
            "config": {**config, **without_gates(config.get("callbacks"))},
        }
        if type(runnable) is RunnableRetry:
            return _RetryUntilDeadline.model_construct(**dict(runnable) | update)
    elif isinstance(runnable, RunnableWithFallbacks):
        first, *rest = (_rebuild(each, bound) for each in runnable.runnables)
        update = {"runnable": first, "fallbacks": rest}
    elif isinstance(runnable, RunnableSequence):
        update = {"first": _rebuild(runnable.first, bound)}
    else:
        return _OneModel(runnable, bound)
    return runnable.model_copy(update=update)
