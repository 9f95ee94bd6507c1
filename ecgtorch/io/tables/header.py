"""What the text above a table of samples says: the rate, the unit, and what each column is."""

import json
import re
from collections.abc import Iterator, Sequence

from ecgtorch.io.channels.description import Channel
from ecgtorch.io.channels.metadata import (
    RATE_WORDS,
    TITLE_KEYS,
    UNIT_KEYS,
    Stated,
    key_of,
    stated_by,
    step_in,
    the_rate,
)
from ecgtorch.io.channels.names import names_an_ecg
from ecgtorch.io.leads import is_standard
from ecgtorch.io.tables.numbers import is_number
from ecgtorch.io.tables.opensignals import stated_by_devices
from ecgtorch.io.tables.titles import parse_title
from ecgtorch.io.units import millivolts_per, seconds_per

_LONGEST_LINE = 2000
_DECIMAL = r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d{1,2})?"
_RATE = re.compile(
    rf"(?P<key>[^,;]{{0,30}}?(?:{RATE_WORDS})[^\d\n]{{0,16}}?)(?P<value>{_DECIMAL})\"?\s*(?P<unit>[^\W\d]*)",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    rf"\W*(?:(?:sampl\w*|time)?[\s_]*(?:interval|period)|dt)\W+(?P<value>{_DECIMAL})\s*(?P<unit>\w+)\W*"
    rf"|(?P<per_sample>{_DECIMAL})\s*(?P<its_unit>\w+)/sample\W*",
    re.IGNORECASE,
)
_QUANTITY = re.compile(rf"[^\d]+[,;\t]\"?(?P<value>{_DECIMAL})\s*(?P<unit>[^\d\s\",;.][^\d\",;]*)[\",;\s]*")
# Watches spell the unit out in every language, and only for the sampling rate.
_HERTZ = re.compile(r"her[tcz]|герц|ヘルツ|赫|헤르츠|هرتز|הרץ|เฮิรตซ์|हर्ट्ज|χερτζ|héc", re.IGNORECASE)
_APPLE_WATCH = re.compile(r"[,;\t]\"?Watch\d+,\d+")
_NOT_THE_RATE = re.compile(r"filt|notch|mains|pass|band|line|netz|secteur", re.IGNORECASE)
_KEY_AND_VALUE = re.compile(r"^[#%\s\"]*(?P<key>[^\d,;:=\t\"]+)\"?\s*[,;:=\t]+[\s\"]*(?P<value>.+)")
_LEAD_KEY = re.compile(r"leads?|labels?|channel|kanal|ableitung|afleiding|d[ée]riva\w+", re.IGNORECASE)
# These may hold the patient's name, or any text.
_TITLE_KEYS = set(TITLE_KEYS) - {"name", "title", "desc", "description"}


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def _hertz(value: str, units: str) -> float:
    # No ECG is sampled under 10 Hz, so "1,000" groups thousands.
    is_kilo = "khz" in units.casefold() or re.fullmatch(r"[1-9][.,]\d{3}", value)
    return _decimal(value) * (1000 if is_kilo else 1)


def _rates(lines: Sequence[str]) -> Iterator[tuple[str, float]]:
    """Each rate that the lines give, with the words before it."""
    for line in lines:
        for match in _RATE.finditer(line):
            yield match["key"], _hertz(match["value"], match["key"] + match["unit"])
        if interval := _PERIOD.fullmatch(line):
            unit = seconds_per(interval["unit"] or interval["its_unit"])
            if period := _decimal(interval["value"] or interval["per_sample"]) * (unit or 0):
                yield "", round(1 / period, 6)


def _rate_by_unit(lines: Sequence[str], is_watch: bool) -> float | None:
    """For a key in a language that we do not know. A watch's export has no other number with a unit."""
    quantities = filter(None, map(_QUANTITY.fullmatch, lines))
    matches = [match for match in quantities if not _NOT_THE_RATE.search(match.string)]
    spelled = [match for match in matches if _HERTZ.match(match["unit"])]
    # Its rate is about 512 Hz, which tells it from a heart rate among the symptoms, or a date.
    spelled = spelled or [match for match in matches if is_watch and 500 < _decimal(match["value"]) < 525]
    return the_rate(("", _hertz(match["value"], "")) for match in spelled)


def _structured(lines: Sequence[str]) -> Stated | None:
    """From a YAML block between two lines of dashes, or a JSON object on a line."""
    fences = [number for number, line in enumerate(lines) if line.strip() == "---"]
    if len(fences) >= 2:
        import yaml

        try:
            content = yaml.load("\n".join(lines[fences[0] + 1 : fences[1]]), yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            return None
        return stated_by(content) if isinstance(content, dict) else None
    for text in (line.strip("#% ") for line in lines):
        if text.startswith("{"):
            try:
                content = json.loads(text)
            except (ValueError, RecursionError):
                continue
            return stated_by_devices(content) or stated_by(content)
    return None


def _columns(pairs: list[tuple[str, list[str]]]) -> tuple[Channel, ...]:
    """From a line of titles, and one of units or ranges with as many cells."""
    titles = next((cells for key, cells in pairs if key_of(key) in _TITLE_KEYS and not all(map(is_number, cells))), [])
    rows = {key_of(key): cells for key, cells in pairs if len(cells) == len(titles)}
    # A range is a number and the unit, such as "2.000 mV".
    ranges = [re.sub(r"^[-+±\d.,\s]+", "", cell) for cell in rows.get("range", [""] * len(titles))]
    given = next((rows[key] for key in UNIT_KEYS if key in rows), ranges)
    units = [fallback if unit == "*" else unit for unit, fallback in zip(given, ranges, strict=True)]
    return tuple(Channel(*parse_title(title, unit)) for title, unit in zip(titles, units, strict=True))


def _listed_columns(lines: Sequence[str]) -> tuple[Channel, ...]:
    """From a line such as ``2 channels``, and then a line with the title and one with the unit of each."""
    for start, line in enumerate(lines, 1):
        if match := re.fullmatch(r"(\d{1,3}) channels?", line):
            pairs = lines[start : start + 2 * int(match[1])]
            if len(pairs) == 2 * int(match[1]) and any(map(millivolts_per, pairs[1::2])):
                return tuple(Channel(*parse_title(*pair)) for pair in zip(pairs[::2], pairs[1::2], strict=True))
    return ()


def _is_lead(key: str, value: str) -> bool:
    if _LEAD_KEY.fullmatch(key):
        return names_an_ecg(value)
    # A value such as "Ableitung I" needs no key that we know, where a bare "I" could be anything.
    return is_standard(value) and value.casefold().startswith(key.casefold()) and not names_an_ecg(key)


def stated_in(lines: Sequence[str]) -> Stated:
    """Nothing else is taken from these lines, which may name the patient."""
    structured = _structured(lines)
    if structured and (structured.fs or structured.columns):
        return structured
    lines = [re.sub(" +", " ", line[:_LONGEST_LINE].strip()) for line in lines]
    matches = filter(None, map(_KEY_AND_VALUE.match, lines))
    pairs = [(m["key"].strip(), [x.strip('" ') for x in re.split(r"[,;\t]", m["value"].rstrip(",;"))]) for m in matches]
    single = [(key, cells[0]) for key, cells in pairs if len(cells) == 1]
    is_watch = any(map(_APPLE_WATCH.search, lines))
    rates = list(_rates(lines))
    units = (value for key, value in single if millivolts_per(value) and (len(value) > 1 or "unit" in key.lower()))
    leads = (value for key, value in single if _is_lead(key, value))
    stated = Stated(
        the_rate(rates) if rates else _rate_by_unit(lines, is_watch),
        next(units, None),
        next(leads, None),
        _columns(pairs) or _listed_columns(lines),
        step=step_in(lines),
    )
    # Apple's watches record nothing but lead I, and export it in µV.
    return stated._replace(unit=stated.unit or "uV", lead="I") if is_watch else stated
