"""Applies a policy's limits. It keeps no state: the gate and replay each hold the totals."""

from spex_agents.judging.limits.breaches import Breaches
from spex_agents.judging.limits.charges import Charges, charges_for

__all__ = ["Breaches", "Charges", "charges_for"]
