"""Shortens a text that a message quotes."""


def cut_short(text: str, longest: int) -> str:
    """It never ends inside a number: half an amount misleads, and half a card escapes redaction."""
    return text if len(text) <= longest else text[:longest].rstrip("0123456789-., ") + "…"
