"""Re-prompting, quorum, budgets and the gate's decision. Private."""
