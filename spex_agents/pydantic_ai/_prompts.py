"""Which text in a history the user typed.

Pydantic AI also keeps a tool's extra content as a user's prompt, and a capability may put a file's
text or description into the prompt that the model is sent.
"""

from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import Any, TypeAlias

from pydantic_ai import RunContext
from pydantic_ai import messages as ai

from spex_agents.canonical import sha256_of

Prompt: TypeAlias = ai.UserPromptPart | ai.SpeechPart

_PROMPT_KEY = "spex_prompt"


class UsersPrompts:
    """Read from the run's own history, which a change to one request does not reach."""

    def __init__(self, ctx: RunContext[Any], output_tools: Collection[str]) -> None:
        requests = [message for message in ctx.messages if isinstance(message, ai.ModelRequest)]
        self._output_tools = output_tools
        self._digests = {(request.metadata or {}).get(_PROMPT_KEY) for request in requests}
        self._digests.add(_digest(ctx.prompt))
        self._typed: dict[object, list[str]] = {}
        for request in requests:
            for part in request.parts:
                if isinstance(part, Prompt) and self._is_users(request, part):
                    self._typed.setdefault(_identity(part), []).extend(_texts(part.content))

    def words_in(self, request: ai.ModelRequest, part: Prompt) -> str | None:
        """What the user typed for this part of a request. None if the part is a tool's."""
        if not self._is_users(request, part):
            return None
        if (typed := self._typed.get(_identity(part))) is None:  # A capability made the part.
            sent = "\n".join(_texts(part.content))
            typed = [text for texts in self._typed.values() for text in texts if text in sent]
        return "\n".join(typed)

    def _is_users(self, request: ai.ModelRequest, part: Prompt) -> bool:
        results = (each for each in request.parts if isinstance(each, ai.ToolReturnPart))
        follows_a_tool = any(result.tool_name not in self._output_tools for result in results)
        return not follows_a_tool or _digest(part.content) in self._digests - {None}


def has_new_prompt(ctx: RunContext[Any]) -> bool:
    """Whether anything was said since the model's last response."""
    since = takewhile(lambda each: isinstance(each, ai.ModelRequest), reversed(ctx.messages))
    parts = (part for request in since for part in request.parts)
    return ctx.prompt is not None or any(isinstance(part, Prompt) for part in parts)


def mark_prompt(ctx: RunContext[Any]) -> None:
    """A prompt that comes with deferred results looks like a tool's content to every later run."""
    request = ctx.messages[-1] if ctx.messages else None
    if isinstance(request, ai.ModelRequest) and (digest := _digest(ctx.prompt)):
        has_results = any(isinstance(part, ai.ToolReturnPart) for part in request.parts)
        prompts = (part for part in request.parts if isinstance(part, Prompt))
        if has_results and any(_digest(part.content) == digest for part in prompts):
            request.metadata = {**(request.metadata or {}), _PROMPT_KEY: digest}


def _identity(part: Prompt) -> object:
    """A rewritten copy of a prompt keeps its timestamp."""
    return part.timestamp if isinstance(part, ai.UserPromptPart) else part.content


def _digest(content: Any) -> str | None:
    texts = _texts(content)
    return sha256_of(texts) if texts else None


def _texts(content: str | Sequence[Any] | None) -> list[str]:
    items = [content] if isinstance(content, str) else content or ()
    plain = (item.content if isinstance(item, ai.TextContent) else item for item in items)
    return [item for item in plain if isinstance(item, str)]
