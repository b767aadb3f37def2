"""The live decision on a model's turn, shared by every adapter."""
