"""The gate for the plain `openai` SDK, and OpenAI-compatible endpoints as verifier or embedder."""

from spex_agents.models.endpoint import OpenAIEmbedder, OpenAIEndpoint
from spex_agents.openai._gate import SpexGate

__all__ = ["OpenAIEmbedder", "OpenAIEndpoint", "SpexGate"]
