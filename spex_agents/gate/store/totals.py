"""The counts and totals of a policy's limits, kept in a store."""

import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from spex_agents.errors import StoreError
from spex_agents.gate.store.base import DAY, Store, kind_of
from spex_agents.judging.limits import Breaches, Charges

_KEPT_FOR = {"day": 7 * DAY, "run": 30 * DAY, "thread": 365 * DAY}


class Totals:
    """Each method is one step of the store, and raises `StoreError` if that fails.

    A gate that does not enforce keeps sums of its own, so that it never spends another gate's.
    """

    def __init__(self, store: Store, *, enforcing: bool = True) -> None:
        self._store = store
        self._prefix = "total:" if enforcing else "shadow-total:"

    def check(self, charges: Charges) -> Breaches:
        """What the plan breaks at present. It adds nothing, so only `reserve` can let it run."""
        periods = charges.periods
        return charges.check({one: self._store.get(self._prefix + one) or {} for one in periods})

    def note_stopped(self, charges: Charges) -> None:
        """Opens the sums, so that these calls are not later counted from the conversation."""
        with self._sums(charges) as sums:
            charges.check(sums)

    def reserve(self, charges: Charges, shown: Collection[str] | None = None) -> Breaches:
        """Counts the whole plan, or else none of it and says why. See `Charges.reserve`."""
        with self._sums(charges) as sums:
            return charges.reserve(sums, shown=shown)

    def reserve_approved(self, charges: Charges, shown: Collection[str], approval: str) -> Breaches:
        """`reserve` for calls that a person approved.

        `approval` identifies the turn and the calls. Copies of a paused run may each bring it, but
        the calls start once, so they count once.
        """
        with self._sums(charges, name := f"approval:{approval}") as sums:
            if sums[name].get("counted"):
                return Breaches()
            breaches = charges.reserve(sums, shown=shown)
            sums[name]["counted"] = not breaches
            return breaches

    def give_back(self, charges: Charges) -> None:
        """For calls that were reserved and will never start. A tool that failed may have acted."""
        with self._sums(charges) as sums:
            charges.give_back(sums)

    @contextmanager
    def _sums(self, charges: Charges, *others: str) -> Iterator[dict[str, Any]]:
        if not (periods := charges.periods):
            yield {name: {} for name in others}
            return
        keys = {name: self._prefix + name for name in (*periods, *others)}
        ttl = max(_KEPT_FOR[kind_of(period)] for period in periods)
        with self._store.transaction(*keys.values(), ttl=ttl) as values:
            yield {name: values.setdefault(key, {}) for name, key in keys.items()}


class Reservation:
    """What one answer has added to the totals. Threads may race to give it back, and one does."""

    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._lock = threading.Lock()
        self._charges = Charges()
        self._is_abandoned = False

    def __bool__(self) -> bool:
        return bool(self._charges)

    def hold(self, charges: Charges) -> None:
        self._charges = charges
        if self._is_abandoned:
            self.give_back()

    def give_back(self) -> None:
        with self._lock:
            charges, self._charges = self._charges, Charges()
        with suppress(StoreError):  # The totals then stay too high, which lets nothing through.
            self._totals.give_back(charges)

    def abandon(self) -> None:
        """Also gives back what a thread that is still deciding will add."""
        self._is_abandoned = True
        self.give_back()
