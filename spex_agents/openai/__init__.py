"""The gate for the plain `openai` SDK, and OpenAI-compatible endpoints as verifier or embedder."""

from spex_agents.openai._gate import SpexGate
from spex_agents.verification.endpoint import OpenAIEmbedder, OpenAIEndpoint

__all__ = ["OpenAIEmbedder", "OpenAIEndpoint", "SpexGate"]
