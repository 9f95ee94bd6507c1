"""Voltage units."""

import unicodedata

_MILLIVOLTS = {
    spelling: factor
    for factor, spellings in {
        1e3: ("v", "volt"),
        1.0: ("mv", "millivolt"),
        1e-3: ("uv", "μv", "mcv", "microvolt", "mikrovolt"),
        1e-6: ("nv", "nanovolt"),
    }.items()
    for spelling in spellings
}


def millivolts_per(unit: str) -> float | None:
    """How many mV one ``unit`` is, or None if it is no voltage."""
    return _MILLIVOLTS.get(unicodedata.normalize("NFKC", unit).strip(" '\"[]()").lower().removesuffix("s"))
