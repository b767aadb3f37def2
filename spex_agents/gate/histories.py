"""Rebuilds the conversation behind a `previous_response_id`, so that a verifier can be sent it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from spex_agents.chat.conversation import normalize_messages
from spex_agents.chat.request import provider_history_key
from spex_agents.errors import InputError
from spex_agents.recent import Recent

_REMEMBERED_RESPONSES = 1024


class Histories:
    """Remembers the last responses that passed through the gate. Threads may share one."""

    def __init__(self) -> None:
        self._up_to: Recent[str, list[Any]] = Recent(_REMEMBERED_RESPONSES)

    def spell_out(self, request: dict[str, Any]) -> dict[str, Any]:
        """The request with its history in place of `previous_response_id`, if that is known."""
        previous = request.get("previous_response_id")
        if not isinstance(previous, str) or (earlier := self._up_to.get(previous)) is None:
            return request
        return {**request, "previous_response_id": None, "input": [*earlier, *_items(request)]}

    def note(self, request: dict[str, Any], response: Mapping[str, Any]) -> None:
        """Saves the history only if all of it is known. If not, the next turn's calls block."""
        request, name = self.spell_out(request), response.get("id")
        if isinstance(name, str) and "output" in response and not provider_history_key(request):
            with suppress(InputError):
                self._up_to.put(name, normalize_messages([*_items(request), *response["output"]]))


def _items(request: Mapping[str, Any]) -> list[Any]:
    items = request.get("input") or []
    return list(items) if isinstance(items, list | tuple) else [items]
