"""The symbol of a unit of measure that is spelt out. Money is not here: "dollar" has many."""

_PREFIXES = {"": "", "kilo": "k", "centi": "c", "milli": "m"}
_METRIC = {"meter": "m", "metre": "m", "gram": "g", "liter": "l", "litre": "l", "second": "s"}
_OTHERS = {
    "minute": "min",
    "hour": "h",
    "inch": "in",
    "foot": "ft",
    "yard": "yd",
    "mile": "mi",
    "ounce": "oz",
    "pound": "lb",
    "gallon": "gal",
    **{name: name for name in ("day", "week", "month", "year", "cup", "teaspoon", "tablespoon")},
}
_SINGULARS = _OTHERS | {
    prefix + name: prefix_symbol + symbol
    for prefix, prefix_symbol in _PREFIXES.items()
    for name, symbol in _METRIC.items()
}
_SYMBOLS = {
    **_SINGULARS,
    **{name + "s": symbol for name, symbol in _SINGULARS.items()},
    "inches": "in",
    "feet": "ft",
    "lbs": "lb",
}


def symbol_of(text: str) -> str:
    """Kilometres give km. Any other text stays as it is."""
    return _SYMBOLS.get(text.strip().lower(), text)
