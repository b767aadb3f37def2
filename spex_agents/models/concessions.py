"""Forms of a request that are used only after a provider has refused the usual one."""

import re
from collections.abc import Callable
from typing import TypeVar

from spex_agents.models.error_details import http_status, provider_message

T = TypeVar("T")

WANTS_RESPONSES = re.compile(
    r"/responses\b|responses (api|endpoint)|not a chat model|chatCompletion operation"
    r"|not accessible via the /chat",
    re.IGNORECASE,
)
REFUSES_CACHE_HINTS = re.compile(r"prompt_cache|cache_control")


class Concession:
    """`refusal` matches the provider's message. Once the other form has worked, it is kept."""

    def __init__(self, refusal: re.Pattern[str]) -> None:
        self._refusal = refusal
        self._is_made = False

    def send(self, usual: Callable[[], T], conceded: Callable[[], T]) -> T:
        if not self._is_made:
            try:
                return usual()
            except Exception as error:
                is_refusal = http_status(error) in (400, 404, 422)
                if not (is_refusal and self._refusal.search(provider_message(error))):
                    raise
        answer = conceded()
        self._is_made = True
        return answer
