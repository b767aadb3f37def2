"""Readers for the messages and responses of model providers."""
