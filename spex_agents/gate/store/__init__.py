"""Where the gate keeps what outlives a turn: totals, spent approvals and reviews that wait."""

from spex_agents.errors import ReviewClosed, StoreError
from spex_agents.gate.store.base import Store
from spex_agents.gate.store.opening import open_store
from spex_agents.gate.store.review import Review
from spex_agents.gate.store.reviews import Reviews
from spex_agents.gate.store.webhook import Webhook

__all__ = ["Review", "ReviewClosed", "Reviews", "Store", "StoreError", "Webhook", "open_store"]
