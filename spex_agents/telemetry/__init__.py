"""Observers that turn the gate's events into traces and metrics. Neither holds any user's text."""
