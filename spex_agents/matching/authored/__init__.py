"""Authored text: a body, title or note that a model wrote itself, and another would word otherwise.

`recognition` says which fields hold it, and `comparison` whether two such texts match.
"""
