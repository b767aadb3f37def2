"""The gate for the OpenAI Agents SDK."""

try:
    from spex_agents.openai_agents._guard import guard
    from spex_agents.openai_agents._review import resolve, review_for
except ModuleNotFoundError as error:
    raise ImportError(
        f"spex_agents.openai_agents needs {error.name}: pip install 'spex-agents[openai-agents]'"
    ) from error

__all__ = ["guard", "resolve", "review_for"]
