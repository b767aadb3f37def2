"""Drafts a policy from a log, with the evidence for each proposal, for a person to review."""
