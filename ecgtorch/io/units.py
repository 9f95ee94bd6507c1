"""Units of voltage, time and rate, as files spell them."""

import re
import unicodedata


def _by_spelling(factors: dict[float, tuple[str, ...]]) -> dict[str, float]:
    return {spelling: factor for factor, spellings in factors.items() for spelling in spellings}


_MILLIVOLTS = _by_spelling(
    {
        1e3: ("v", "volt"),
        1.0: ("mv", "mvolt", "milliv", "millivolt", "milivolt", "мв", "毫伏"),
        1e-3: ("uv", "μv", "mcv", "uvolt", "microv", "microvolt", "mikrovolt", "мкв", "微伏"),
        1e-6: ("nv", "nanovolt"),
    }
)
_SECONDS = _by_spelling(
    {
        60.0: ("min", "minute", "minutes"),
        1.0: ("s", "sec", "secs", "second", "seconds", "sekunden"),
        1e-3: ("ms", "msec", "millis", "millisecond", "milliseconds"),
        1e-6: ("us", "μs", "usec", "micros", "microsecond", "microseconds"),
        1e-9: ("ns", "nanos", "nanosecond", "nanoseconds"),
    }
)
# The micro sign of UTF-8 (both kinds), Shift JIS, GBK and DOS, after it was read as a Western code page.
_MANGLED_MICRO = re.compile("^(Âµ|Î¼|\x83Ê|ƒÊ|¦Ì|æ)(?=[Vv]$)")
_COUNTS = re.compile(r"(adc?|adu|lsb|raw|count|bit|digit(al)?|unit|a\.?u\.?|n\.?u\.?)s?([\s_]?(counts?|units?))?")
_OTHER_MEASURES = re.compile(
    r"bpm|.*/\s?min|%|.?hz|.?(ohms?|ω)|mm\s?hg|cm\s?h2o|.?pa|m?g|m/\(?s.*|°.?|deg.*|bool(ean)?"
)
_UNSTATED = ("", "-", "--", "*", "?", "na", "n/a", "none", "unknown", "no_units", "unitless")


def _key(unit: str) -> str:
    return unicodedata.normalize("NFKC", _MANGLED_MICRO.sub("u", unit.strip(" '\"[]()"))).lower()


def millivolts_per(unit: str) -> float | None:
    """How many mV one ``unit`` is, or None if it is no voltage."""
    return _MILLIVOLTS.get(_key(unit).removesuffix("s"))


def seconds_per(unit: str) -> float | None:
    return _SECONDS.get(_key(unit))


def is_count(unit: str) -> bool:
    """Whether it is a converter's raw count, or an arbitrary unit."""
    return bool(_COUNTS.fullmatch(_key(unit)))


def measures_something_else(unit: str) -> bool:
    return bool(_OTHER_MEASURES.fullmatch(_key(unit))) or seconds_per(unit) is not None


def stated_unit(text: str) -> str | None:
    """None for the ways in which files say that they know no unit."""
    return None if _key(text) in _UNSTATED else text.strip()
