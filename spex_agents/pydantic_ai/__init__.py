"""The gate for Pydantic AI."""

try:
    from spex_agents.pydantic_ai._capability import SpexCapability
except ModuleNotFoundError as error:
    raise ImportError(
        f"spex_agents.pydantic_ai needs {error.name}: pip install 'spex-agents[pydantic-ai]'"
    ) from error

__all__ = ["SpexCapability"]
