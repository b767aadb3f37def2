"""The verifier models that are named on a command line."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from spex_agents.errors import InputError
from spex_agents.models.base import VerifierModel
from spex_agents.models.dialects import DialectOverride
from spex_agents.models.faults import describe

# Those that LangChain's `init_chat_model` knows.
_PROVIDERS = frozenset(
    {"anthropic", "anthropic_bedrock", "azure_ai", "azure_openai", "baseten", "bedrock"}
    | {"bedrock_converse", "bedrock_mantle_anthropic", "bedrock_mantle_openai", "cohere"}
    | {"deepseek", "fireworks", "google_anthropic_vertex", "google_genai", "google_vertexai"}
    | {"groq", "huggingface", "ibm", "langsmith", "litellm", "meta", "mistralai", "nvidia"}
    | {"ollama", "openai", "openrouter", "perplexity", "together", "upstage", "xai"}
)
_LITERAL = "endpoint:"
_is_ollama_tag = re.compile(r"latest$|\d[\d.x]*[bm]\b", re.IGNORECASE).match


def provider_of(name: str) -> str | None:
    """The LangChain provider in `provider:name`. None for a name such as `llama3:8b`."""
    provider, _, rest = name.partition(":")
    return provider if provider in _PROVIDERS and rest and not _is_ollama_tag(rest) else None


def models_named(
    names: Sequence[str],
    endpoint: Callable[[str], VerifierModel],
    *,
    base_url: str | None = None,
    api_key: str | None = None,
    dialect: DialectOverride = None,
    params: Mapping[str, Any] | None = None,
) -> list[VerifierModel]:
    """A LangChain model for each `provider:name`, and `endpoint(name)` for any other name.

    `base_url` and `api_key` are the endpoint's. They go to the LangChain models only if no name is
    the endpoint's. Otherwise each provider reads its own environment variables.
    """
    settings = dict(params or {})
    if base_url and all(map(provider_of, names)):
        settings |= {"base_url": base_url} | ({"api_key": api_key} if api_key else {})
    return [
        _langchain_model(name, settings, dialect)
        if provider_of(name)
        else endpoint(name.removeprefix(_LITERAL))
        for name in names
    ]


def _langchain_model(
    name: str, settings: dict[str, Any], dialect: DialectOverride
) -> VerifierModel:
    from spex_agents.models.chat_model import DIALECT_KEY, ChatModel

    provider, _, model_name = name.partition(":")
    if provider == "anthropic" and "base_url" in settings:  # Its client adds the version itself.
        settings = settings | {"base_url": settings["base_url"].rstrip("/").removesuffix("/v1")}
    try:
        from langchain.chat_models import init_chat_model
    except ImportError:
        raise InputError(f"{name}: needs LangChain: pip install 'spex-agents[langchain]'") from None
    try:
        model = init_chat_model(model_name, model_provider=provider, **settings)
    except Exception as error:  # A missing package or key, or a setting that is not taken.
        cause = describe(error, [settings.get("api_key", "")])
        raise InputError(
            f"{name}: {cause} (for a model of this very name at the base URL, "
            f"write {_LITERAL}{name})"
        ) from None
    return ChatModel(model.with_config(metadata={DIALECT_KEY: dialect}) if dialect else model)
