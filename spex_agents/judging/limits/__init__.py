"""Applies a policy's limits. It keeps no state: the gate and replay each hold the totals."""

from spex_agents.judging.limits.breaches import APPROVED_IN_VAIN, Breaches
from spex_agents.judging.limits.charges import Charges, charges_for

__all__ = ["APPROVED_IN_VAIN", "Breaches", "Charges", "charges_for"]
