"""Readers for plans that a model writes as text."""
