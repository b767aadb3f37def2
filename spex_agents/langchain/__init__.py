"""The gate for LangChain: a callback for any runnable, and middleware for `create_agent`."""

from typing import TYPE_CHECKING

from spex_agents.langchain._callback import SpexCallback

if TYPE_CHECKING:
    from spex_agents.langchain._middleware import SpexMiddleware

__all__ = ["SpexCallback", "SpexMiddleware"]

if not TYPE_CHECKING:  # The callback needs only langchain-core, so the middleware loads on use.

    def __getattr__(name: str) -> object:
        if name != "SpexMiddleware":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            from spex_agents.langchain._middleware import SpexMiddleware
        except ModuleNotFoundError as error:
            raise ImportError(
                f"SpexMiddleware needs {error.name}: pip install 'spex-agents[langchain]'"
            ) from error
        return SpexMiddleware
