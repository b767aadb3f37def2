"""Stops a LangChain read that runs for the verifier from starting an agent's actions."""

from typing import Any

from langchain_core.callbacks import BaseCallbackHandler

from spex_agents.errors import SpexError
from spex_agents.policy.policy import Policy


class ReadGuard(BaseCallbackHandler):
    """A read may run an agent of its own. No gate judges that agent here, so it may only read."""

    raise_error = True

    def __init__(self, read: str, policy: Policy) -> None:
        self._read = read
        self._policy = policy
        self._asked_model = False

    def on_llm_start(self, *args: Any, **event: Any) -> None:
        self._asked_model = True

    def on_chat_model_start(self, *args: Any, **event: Any) -> None:
        self._asked_model = True

    def on_tool_start(self, serialized: dict[str, Any], input_str: str, **event: Any) -> None:
        tool = serialized["name"]
        if self._asked_model and self._policy.effect_of(tool) != "read":
            raise SpexError(f"{self._read} ran for the verifier, so it may not start {tool}")
