"""The counts and totals of a policy's limits, kept in a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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

    def reserve(self, charges: Charges, *, by_person: bool = False) -> Breaches:
        """Counts the whole plan, or else none of it and says why.

        `by_person` means that a person approved these calls, which excuses the limits that ask.
        """
        with self._sums(charges) as sums:
            return charges.reserve(sums, by_person=by_person)

    def give_back(self, charges: Charges) -> None:
        """For calls that were reserved and will never start. A tool that failed may have acted."""
        with self._sums(charges) as sums:
            charges.give_back(sums)

    @contextmanager
    def _sums(self, charges: Charges) -> Iterator[dict[str, Any]]:
        keys = {period: self._prefix + period for period in charges.periods}
        if not keys:
            yield {}
            return
        ttl = max(_KEPT_FOR[kind_of(period)] for period in keys)
        with self._store.transaction(*keys.values(), ttl=ttl) as values:
            yield {period: values.setdefault(key, {}) for period, key in keys.items()}
