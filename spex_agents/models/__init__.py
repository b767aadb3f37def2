"""Clients for the verifier models and the embedder."""
