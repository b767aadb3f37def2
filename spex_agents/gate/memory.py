"""What the gate remembers within one run, so that asking again cannot wear a rejection down."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from spex_agents.canonical import sha256_of
from spex_agents.plans.model import Plan
from spex_agents.verdict import Verdict

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

_REMEMBERED_TURNS = 256


class Recent(Generic[K, V]):
    """A mapping that forgets its oldest key beyond `size`. Threads may share one."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: OrderedDict[K, V] = OrderedDict()
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._items)

    def get(self, key: K) -> V | None:
        return self._items.get(key)

    def put(self, key: K, value: V) -> V:
        with self._lock:
            self._items[key] = value
            self._items.move_to_end(key)
            if len(self._items) > self._size:
                self._items.popitem(last=False)
        return value

    def get_or_make(self, key: K, make: Callable[[], V]) -> V:
        with self._lock:
            return self.put(key, self._items[key] if key in self._items else make())

    def pop(self, key: K) -> V | None:
        with self._lock:
            return self._items.pop(key, None)

    def clear(self) -> None:
        with self._lock:
            self._items.clear()


class Run:
    """One piece of work, with all its retries and fallbacks.

    suspect: a turn was blocked, so sampling is over and every later turn is checked.
    coins: by question, whether it was sampled.
    dissent: by question, the verdict whose references spoke against a plan. Later answers to that
        question meet the same references.
    """

    def __init__(self, suspect: bool = False) -> None:
        self.suspect = suspect
        self.coins: Recent[str, bool] = Recent(_REMEMBERED_TURNS)
        self.dissent: Recent[str, Verdict] = Recent(_REMEMBERED_TURNS)
        self._rejected: Recent[str, Verdict] = Recent(_REMEMBERED_TURNS)

    def note_block(self, question: str, plan: Plan, verdict: Verdict) -> None:
        self.suspect = True
        if verdict.references and (verdict.status == "rejected" or verdict.differences):
            self.dissent.get_or_make(question, lambda: verdict)
        if verdict.status == "rejected":
            self._rejected.put(_plan_key(plan), verdict)

    def note_progress(self) -> None:
        """Once other calls have run, a plan that came too early may have become right."""
        self._rejected.clear()

    def rejection_of(self, plan: Plan) -> Verdict | None:
        """Holds for any wording of the question, since a fallback can bring its own prompt."""
        return self._rejected.get(_plan_key(plan))


def _plan_key(plan: Plan) -> str:
    return sha256_of(sorted(Plan((step,)).sha256 for step in plan.steps))
