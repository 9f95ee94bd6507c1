"""What the text above a table of samples says: the rate, the unit, and what each column is."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ecgtorch.io.leads import names_an_ecg
from ecgtorch.io.units import millivolts_per

_RATE_KEY = r"sampl\w*[\s_]*(?:rate|freq\w*)|messrate|abtast\w*|[ée]chantillonnage|muestreo|campionamento|\bfs\b"
_RATE = re.compile(
    rf"(?:{_RATE_KEY})(?P<unit>[^\d\n]{{0,16}}?)(?P<value>\d+(?:[.,]\d+)?)\"?\s*(?P<kilo>khz)?", re.IGNORECASE
)
# Apple Watch exports spell the unit out in every language, and only for the sampling rate.
_SPELLED_RATE = re.compile(r"[,;\t]\"?(?P<unit>)(?P<value>\d+(?:[.,]\d+)?)(?P<kilo>)\s*hertz", re.IGNORECASE)
_NOT_THE_RATE = re.compile(r"filt|notch|mains|pass|band|line", re.IGNORECASE)
_KEY_AND_VALUE = re.compile(r"^[#\s\"]*(?P<key>[^\d,;:=\t\"]+)\"?\s*[,;:=\t]+[\s\"]*(?P<value>[^,;\t\"]+)")
_LEAD_KEY = re.compile(r"leads?|labels?|channel|kanal|ableitung|afleiding|d[ée]riva\w+", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"(?P<name>.*?)\s*(?:[(\[](?P<bracketed>[^)\]]*)[)\]]|(?:[\s_/]|\sin\s)(?P<plain>[^\s_/]+))")
_TIME = re.compile(r"time|zeit|temps|tiempo|tempo|elapsed|date|^t$|^(milli)?sec(ond)?s?$|^ms$|^s$", re.IGNORECASE)
_INDEX = re.compile(
    r"^(index|idx|i[dx]|n|no\.?|nr\.?|#|row|nseq|samples?[\s_]*(#|no\.?|number|index)?|unnamed.*)$", re.IGNORECASE
)
_SECONDS = {
    spelling: factor
    for factor, spellings in {
        60.0: ("min", "minutes"),
        1.0: ("s", "sec", "secs", "second", "seconds", "sekunden"),
        1e-3: ("ms", "msec", "millisecond", "milliseconds"),
        1e-6: ("us", "µs", "μs", "microseconds"),
        1e-9: ("ns", "nanoseconds"),
    }.items()
    for spelling in spellings
}


class Stated(NamedTuple):
    fs: float | None = None
    unit: str | None = None
    lead: str | None = None


class Column(NamedTuple):
    name: str
    unit: str | None

    @property
    def is_time(self) -> bool:
        return not names_an_ecg(self.name) and bool(_TIME.search(self.name))

    @property
    def is_index(self) -> bool:
        return bool(_INDEX.match(self.name))

    @property
    def seconds(self) -> float | None:
        """How many seconds its unit is."""
        return _SECONDS.get((self.unit or self.name).casefold())


def _rate(line: str) -> float | None:
    match = _RATE.search(line) or (None if _NOT_THE_RATE.search(line) else _SPELLED_RATE.search(line))
    if match is None:
        return None
    rate = float(match["value"].replace(",", "."))
    # No ECG is sampled under 10 Hz, so "1,000" groups thousands.
    is_kilo = match["kilo"] or "khz" in match["unit"].casefold() or re.fullmatch(r"[1-9][.,]\d{3}", match["value"])
    return rate * 1000 if is_kilo else rate


def stated_in(lines: Sequence[str]) -> Stated:
    """Nothing else is taken from these lines, which may name the patient."""
    pairs = [(match["key"], match["value"].strip()) for line in lines if (match := _KEY_AND_VALUE.match(line))]
    return Stated(
        next((rate for line in lines if (rate := _rate(line))), None),
        next(
            (value for key, value in pairs if millivolts_per(value) and (len(value) > 1 or "unit" in key.lower())), None
        ),
        next((value for key, value in pairs if _LEAD_KEY.fullmatch(key.strip()) and names_an_ecg(value)), None),
    )


def is_unit(cell: str) -> bool:
    bare = cell.strip("'()[] ")
    return millivolts_per(bare) is not None or bare.casefold() in _SECONDS


def parse_column(title: str, unit: str = "") -> Column:
    """A title such as ``II``, ``ecg [uV]`` or ``time_ms``, and the cell under it in a row of units."""
    title, unit = title.strip("'# "), unit.strip("'()[]- ")
    match = _UNIT_SUFFIX.fullmatch(title)
    # "Lead V" is a lead, not a lead in volts.
    if match and (match["bracketed"] or (is_unit(match["plain"] or "") and match["name"].casefold() != "lead")):
        if match["bracketed"] and names_an_ecg(match["bracketed"]) and not is_unit(match["bracketed"]):
            return Column(match["bracketed"], unit or None)
        return Column(match["name"], match["bracketed"] or match["plain"])
    return Column("", title) if title.casefold() != "v" and millivolts_per(title) else Column(title, unit or None)
