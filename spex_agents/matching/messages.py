"""Who said what in a conversation."""

from collections.abc import Iterator

from spex_agents.chat.request import Request


def texts_of(request: Request, role: str) -> Iterator[str]:
    """The text of each message in that role. Images and other media are left out."""
    for message in request.messages:
        if message.get("role") != role:
            continue
        content = message.get("content")
        if isinstance(content, str):
            yield content
        elif isinstance(content, list):
            for part in content:
                is_text = isinstance(part, dict) and part.get("type") == "text"
                if is_text and isinstance(part.get("text"), str):
                    yield part["text"]
