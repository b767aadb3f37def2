"""Where in a text the origin search finds a value, so that a page can point at it."""

import re
from functools import lru_cache
from typing import Any

from spex_agents.matching.origins.search import Sought, parts_to_find

_CONTEXT = 60
_MOST_CANDIDATES = 200
_ALPHANUMERIC = re.compile(r"[^\W_]")
# The search does not need these to be in the text.
_OPTIONAL = re.compile(r"(?i)^https?://|(?<=\d)\.0+$")


def place_of(value: Any, text: str) -> tuple[int, int] | None:
    """The start and end of the first spelling that gives the value, or one of its addresses.

    Every place with the value's letters and digits is a candidate, and the search itself rules on
    each. So 1000 is found in "1,000 euros" and not inside an account number.
    """
    letters, positions = _letters_of(text)
    parts = parts_to_find(value)
    spellings = re.findall(r"[^\s<>,;]+@[^\s<>,;]+", str(value)) or [str(value)]
    for spelling in spellings:
        wanted = _letters_of(_OPTIONAL.sub("", spelling))[0]
        places: list[tuple[int, int]] = []
        at = letters.find(wanted) if wanted else -1
        while at >= 0 and len(places) < _MOST_CANDIDATES:
            places.append((positions[at], positions[at + len(wanted) - 1] + 1))
            at = letters.find(wanted, at + len(wanted))
        for place in places:
            if _gives(parts, text, place, places):
                return place
    return None


@lru_cache(maxsize=64)
def _letters_of(text: str) -> tuple[str, list[int]]:
    """The letters and digits in lower case, and the position of each."""
    positions = [found.start() for found in _ALPHANUMERIC.finditer(text)]
    return "".join([text[at].lower()[0] for at in positions]), positions


def _gives(
    parts: list[Sought], text: str, place: tuple[int, int], places: list[tuple[int, int]]
) -> bool:
    """Each other candidate nearby has a character changed, so that only this one can be found."""
    start = max(place[0] - _CONTEXT, 0)
    nearby = list(text[start : place[1] + _CONTEXT])
    for other in places:
        at = other[1] - 1 - start
        if other != place and 0 <= at < len(nearby):
            first, second = "12" if nearby[at].isdigit() else "qx"
            nearby[at] = second if nearby[at].lower() == first else first
    return any(part.is_in("".join(nearby)) for part in parts)
