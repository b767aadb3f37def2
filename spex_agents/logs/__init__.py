"""Readers of the logs and traces that other tools write."""
