"""Asking the verifier models."""
