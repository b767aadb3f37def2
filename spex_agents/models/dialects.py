"""What each provider takes in a request. docs/providers.md describes every setting."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeAlias

from spex_agents.errors import InputError

# A profile's name, or settings that change the detected profile or the one named by "profile".
DialectOverride: TypeAlias = str | Mapping[str, Any] | None


@dataclass(frozen=True, slots=True)
class Dialect:
    """A flag is true if the provider takes the thing that it names."""

    call_ids: str = r"[A-Za-z0-9_-]{1,40}"
    developer_role: bool = False
    late_system: bool = True
    user_after_tool: bool = True
    final_assistant: bool = True
    message_names: bool = True
    broken_arguments: bool = True
    # Placeholders for the reasoning that a provider wants back. None sends no such field.
    reasoning_content: str | None = None
    thought_signature: str | None = None
    custom_tools: bool = True
    allowed_tools: bool = True
    forced_choice: bool = True
    strict: bool = True
    parallel_tool_calls: bool = True
    store: bool = True
    max_tools: int | None = 128
    cache_key: bool = False
    cache_breakpoints: bool = False


_BASIC = Dialect(
    late_system=False,
    message_names=False,
    broken_arguments=False,
    custom_tools=False,
    allowed_tools=False,
)
PROFILES = {
    "default": Dialect(),
    "basic": replace(_BASIC, max_tools=None),
    "openai": Dialect(developer_role=True, cache_key=True),
    "anthropic": replace(_BASIC, final_assistant=False, max_tools=None),
    "gemini": replace(
        _BASIC,
        thought_signature="skip_thought_signature_validator",
        parallel_tool_calls=False,
        max_tools=512,
        store=False,
    ),
    "deepseek": replace(_BASIC, reasoning_content="", forced_choice=False),
    # Some of Kimi's hosts take an empty text for a missing one.
    "moonshot": replace(
        _BASIC, call_ids=r"[A-Za-z0-9_.:-]{1,64}", reasoning_content=" ", forced_choice=False
    ),
    "mistral": replace(
        _BASIC,
        call_ids=r"[A-Za-z0-9]{9}",
        user_after_tool=False,
        final_assistant=False,
        store=False,
    ),
    "groq": replace(_BASIC, store=False),
    "cerebras": replace(_BASIC, store=False),
}

_HOSTS = {
    "api.openai.com": "openai",
    "api.anthropic.com": "anthropic",
    "generativelanguage.googleapis.com": "gemini",
    "api.deepseek.com": "deepseek",
    "api.moonshot.ai": "moonshot",
    "api.moonshot.cn": "moonshot",
    "api.kimi.com": "moonshot",
    "mistral.ai": "mistral",
    "api.groq.com": "groq",
    "api.cerebras.ai": "cerebras",
}
# Each is looked for at the start of a word in the model's name. The first that is found decides.
_MODELS = {
    "deepseek": "deepseek",
    "kimi|moonshot": "moonshot",
    "(mis|mix|minis|magis|codes|devs|pix|vox)tral": "mistral",
    "gemini": "gemini",
    "claude": "anthropic",
    "gpt-oss|llama|qwen|qwq|gemma|glm|grok|minimax": "basic",
    r"(chat)?gpt-|o\d\b|codex": "openai",
}
# Models that differ from the rest of their maker's.
_EXCEPTIONS: dict[str, dict[str, Any]] = {
    "claude-((fable|mythos)-5[-.][12]|(opus|sonnet)-5[-.]5)": {"forced_choice": False},
    r"gpt-(5\.[6-9]|[6-9])": {"cache_breakpoints": True},
}


def choose_dialect(host: str, model: str, override: DialectOverride = None) -> Dialect:
    """A provider's own host decides. On any other, such as a gateway, the model's name does."""
    if not isinstance(override, str | Mapping | None):
        raise InputError(
            f"dialect: expected a profile's name or a dict of settings, "
            f"got {type(override).__name__}"
        )
    settings = {"profile": override} if isinstance(override, str) else dict(override or {})
    name = settings.pop("profile", None)
    if name is None:
        dialect = _detect(host.lower().rstrip("."), model.lower())
    elif isinstance(name, str) and name in PROFILES:
        dialect = PROFILES[name]
    else:
        raise InputError(f"dialect: unknown profile {name!r}; use one of {', '.join(PROFILES)}")
    for setting, value in settings.items():
        _check(setting, value)
    return replace(dialect, **settings)


def _detect(host: str, model: str) -> Dialect:
    def is_named(pattern: str) -> bool:
        return re.search(f"(?<![a-z0-9])(?:{pattern})", model) is not None

    names = [name for domain, name in _HOSTS.items() if f".{host}".endswith(f".{domain}")]
    names += [name for pattern, name in _MODELS.items() if is_named(pattern)]
    dialect = PROFILES[names[0] if names else "default"]
    for pattern in filter(is_named, _EXCEPTIONS):
        dialect = replace(dialect, **_EXCEPTIONS[pattern])
    return dialect


def _check(setting: str, value: Any) -> None:
    defaults = asdict(Dialect())
    if setting not in defaults:
        known = ", ".join(["profile", *defaults])
        raise InputError(f"dialect: unknown setting {setting!r}; use one of {known}")
    if isinstance(defaults[setting], bool):
        if not isinstance(value, bool):
            raise InputError(f"dialect: {setting} must be True or False, got {value!r}")
    elif setting == "max_tools":
        if value is not None and (type(value) is not int or value < 1):
            raise InputError(f"dialect: max_tools must be at least 1, or None, got {value!r}")
    elif setting == "call_ids":
        try:
            re.compile(value).fullmatch("")
        except (re.error, TypeError) as error:
            raise InputError(f"dialect: call_ids must be a regular expression: {error}") from None
    elif not isinstance(value, str | None):
        raise InputError(f"dialect: {setting} must be text or None, got {value!r}")
