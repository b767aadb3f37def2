"""What the adapters rely on in LangChain's and LangGraph's internals. Each checks it when made."""

import inspect
import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import metadata
from traceback import walk_tb
from types import FrameType
from typing import Any

from langchain_core.callbacks import BaseCallbackHandler, BaseCallbackManager
from langchain_core.runnables import RunnableConfig
from langchain_core.runnables.config import var_child_runnable_config

from spex_agents.errors import InputError, PlanRejected
from spex_agents.gate import Gate
from spex_agents.gate.internals import require_internals

_OLDEST_LANGGRAPH = (1, 3, 5)
_RETRY_MODULE = "langchain.agents.middleware.model_retry"
_ASYNC_DISPATCHER = ("langchain_core.callbacks.manager", "_ahandle_event_for_handler")
INTERNALS = {
    _ASYNC_DISPATCHER[0]: _ASYNC_DISPATCHER[1],
    "langchain_core.language_models.chat_models:generate()": "ls_structured_output_format",
    "langchain.agents.factory:create_agent()": (
        "initial_response_format ls_integration langchain_create_agent"
    ),
    _RETRY_MODULE: "ModelRetryMiddleware",
    "langgraph._internal._constants": "__pregel_call __pregel_read_state __pregel_runtime",
    "langgraph.prebuilt.tool_node:_parse_input()": "__type tool_call_with_context",
    "langgraph.pregel._algo:prepare_single_task()": (
        "langgraph_checkpoint_ns langgraph_node graph:step:"
    ),
}


def ambient_config() -> RunnableConfig:
    return var_child_runnable_config.get() or {}


def check_frameworks(gate: Gate) -> None:
    # Older releases can report one thread's id for another, and approvals are kept by that id.
    version = _langgraph_version() if gate.enforcing else None
    if version and tuple(map(int, re.findall(r"[0-9]+", version)[:3])) < _OLDEST_LANGGRAPH:
        oldest = ".".join(map(str, _OLDEST_LANGGRAPH))
        raise InputError(
            f"langgraph {version} cannot keep the approvals of two threads apart; "
            f"upgrade it: pip install 'langgraph>={oldest}'"
        )
    require_internals(gate, INTERNALS)


@cache
def _langgraph_version() -> str | None:
    try:
        return metadata.version("langgraph")
    except metadata.PackageNotFoundError:
        return None


def raise_if_retry_hid(rejection: PlanRejected | None) -> None:
    """Raises the rejection again if `ModelRetryMiddleware` has turned it into a message.

    One that other code caught was caught on purpose, and is left alone.
    """
    caught_in = rejection.__traceback__ if rejection else None
    if rejection and caught_in and caught_in.tb_frame.f_globals.get("__name__") == _RETRY_MODULE:
        raise rejection


def has_left_its_node(rejection: PlanRejected) -> bool:
    """Whether the rejection has reached LangGraph, so that no middleware can hide it any more."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(rejection.__traceback__))
    return any(module.startswith("langgraph.pregel.") for module in modules)


def is_pause(error: BaseException) -> bool:
    """Whether a tool called `interrupt`. By name, since a callback does not need LangGraph."""
    return any(kind.__name__ == "GraphInterrupt" for kind in type(error).__mro__)


def structured_answer_tools(response_format: Any) -> set[str]:
    """The tools that `create_agent` offers for this `response_format`. It never runs them."""
    if response_format is None:
        return set()
    from langchain.agents.structured_output import AutoStrategy, ProviderStrategy, ToolStrategy

    if isinstance(response_format, ProviderStrategy):
        return set()
    if isinstance(response_format, AutoStrategy):
        response_format = response_format.schema
    if not isinstance(response_format, ToolStrategy):
        response_format = ToolStrategy(response_format)
    return {spec.name for spec in response_format.schema_specs}


def running_agents_response_format() -> Any:
    """No event reports it, so it is read from the running model node of `create_agent`.

    None if LangGraph has changed. A verifier's structured answer then counts as a missing step.
    """
    try:
        task = ambient_config()["configurable"]["__pregel_call"].args[0]()
        node = task.proc.steps[0].func
        return inspect.getclosurevars(node).nonlocals["initial_response_format"]
    except (AttributeError, LookupError, TypeError, ValueError):
        return None


def own_callbacks(config: RunnableConfig) -> BaseCallbackManager:
    """Gives the config a callback manager that can be changed without affecting any other run."""
    callbacks = config.get("callbacks")
    if isinstance(callbacks, BaseCallbackManager):
        manager = callbacks.copy()
    else:
        handlers: list[BaseCallbackHandler] = list(callbacks or ())
        manager = BaseCallbackManager(handlers, handlers.copy())
    config["callbacks"] = manager
    return manager


def is_agent_step(event: Mapping[str, Any]) -> bool:
    """Whether an event or config is of the model node of `create_agent`, or a middleware hook."""
    metadata = event.get("metadata") or {}
    node = metadata.get("langgraph_node", "")
    is_agent = metadata.get("ls_integration") == "langchain_create_agent"
    return is_agent and (node == "model" or "." in node)


def is_graph_node(event: Mapping[str, Any]) -> bool:
    return any(tag.startswith("graph:step:") for tag in event.get("tags") or ())


def is_async_dispatcher(caller: FrameType) -> bool:
    return (caller.f_globals.get("__name__"), caller.f_code.co_name) == _ASYNC_DISPATCHER


def state_behind(inputs: Any) -> Any:
    """The graph's state, from the inputs of the node that is running."""
    # A task made by `Send` has only its call as input. LangGraph gives it this state reader.
    if read := ambient_config().get("configurable", {}).get("__pregel_read_state"):
        return read()
    is_wrapped = isinstance(inputs, dict) and inputs.get("__type") == "tool_call_with_context"
    return inputs["state"] if is_wrapped else inputs


def tool_node_input(call: dict[str, Any], state: Any) -> dict[str, Any]:
    return {"__type": "tool_call_with_context", "tool_call": call, "state": state}


def config_apart(runtime: Any) -> RunnableConfig:
    """The run's own settings, without its callbacks, stream, checkpoints or graph state."""
    settings = ambient_config().get("configurable", {}).items()
    own = {key: value for key, value in settings if not key.startswith(("__", "checkpoint_"))}
    silent = replace(runtime, stream_writer=lambda _: None)
    return {"configurable": {**own, "__pregel_runtime": silent}}


def _is_not_a_block(record: logging.LogRecord) -> bool:
    match record.args:
        case (_, _, str(error)) if str(record.msg).startswith("Error in %s.%s callback"):
            return not error.startswith("PlanRejected(")
    return True


# LangChain warns of every error in a callback, but a block is the gate working as it should.
logging.getLogger("langchain_core.callbacks.manager").addFilter(_is_not_a_block)
