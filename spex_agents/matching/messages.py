"""Who said what in a conversation."""

from collections.abc import Iterator

from spex_agents.chat.conversation import own_words
from spex_agents.chat.request import Request


def texts_of(request: Request, role: str) -> Iterator[str]:
    """The text of each message in that role. Images and other media are left out."""
    return (own_words(message) for message in request.messages if message.get("role") == role)
