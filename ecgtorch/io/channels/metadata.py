"""What a file states about its samples, in keys and values of any format."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ecgtorch.io.channels.description import Channel
from ecgtorch.io.channels.names import Meaning, meaning_of, names_an_ecg, names_another_signal
from ecgtorch.io.units import millivolts_per, stated_unit

#: The words for a sampling rate. "Rate" and "frequency" alone are not among them, since hearts and filters have those.
RATE_WORDS = (
    r"sampl\w*[\s_-]*(?:rate|freq\w*)|samples[\s_]*per[\s_]*sec\w*|(?<![a-z])(?:fs|sfreq|srate|fsample)(?![a-z])"
    r"|messrate|abtast\w*|[ée]chantillonnage|muestreo|campionamento|amostragem|bemonstering\w*|próbkowani\w*"
    r"|дискретизации|выборки|サンプル?(?:リング)?(?:レート|周波数)|[采採取][样樣](?:速?率|[频頻]率)|샘플(?:링)?\s*(?:속도|레이트)"
)
_FORMER = re.compile(r"(?<![a-z])(org|orig\w*|old|previous|max\w*|min\w*)(?![a-z])|filt|notch|mains", re.IGNORECASE)
TITLE_KEYS = (
    *("leads", "leadnames", "signame", "signames", "columns", "column", "columnnames", "channeltitle", "channelnames"),
    *("chnames", "channels", "labels", "label", "titles", "title", "desc", "description", "name"),
    "block0items",  # pandas, in HDF5
)
UNIT_KEYS = ("units", "unit", "unitname")
_RATIO = re.compile(r"([^\W\d_]+)\s*(?:/|[\s_]per[\s_])\s*([^\W\d_]+)", re.IGNORECASE)
_COUNT = re.compile(r"(ad[cu]?|lsb|count|bit|digit|unit|step)s?", re.IGNORECASE)
_QUANTITY = re.compile(r"(?<![\w.,])\d+(?:[.,]\d+)?(?:e-?\d+)?|(?<=\D,)\d+(?:\.\d+)?", re.IGNORECASE)


class Stated(NamedTuple):
    """``unit`` and ``lead`` are for columns that have none, and ``step`` is the mV per count for all.

    ``calibrations`` give the place of a column, its zero and its own mV per count.
    """

    fs: float | None = None
    unit: str | None = None
    lead: str | None = None
    columns: tuple[Channel, ...] = ()
    calibrations: tuple[tuple[int, float, float], ...] = ()
    step: float | None = None

    def or_else(self, other: "Stated") -> "Stated":
        return Stated._make(own or theirs for own, theirs in zip(self, other, strict=True))


def key_of(text: object) -> str:
    """Keys match whatever their case and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(text))).casefold()


def is_rate_key(key: str) -> bool:
    return bool(re.search(RATE_WORDS, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", key), re.IGNORECASE))


def may_be_the_ecgs(key: str) -> bool:
    """Whether a rate with this key is not plainly another signal's, or the one before resampling."""
    return not _FORMER.search(key) and not names_another_signal(key)


def the_rate(candidates: Iterable[tuple[str, float]]) -> float | None:
    """The ECG's among rates with their keys. None if they disagree, since a rate is never guessed."""
    possible = [(key, rate) for key, rate in candidates if may_be_the_ecgs(key) and rate > 0]
    rates = {rate for key, rate in possible if re.search("(?i)e[ck]g", key)} or {rate for _, rate in possible}
    return rates.pop() if len(rates) == 1 else None


def as_number(value: Any) -> float | None:
    """Of a number, or of text such as ``500 Hz``."""
    is_plain = isinstance(value, str | int | float)
    match = re.fullmatch(r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?)\s*(?:hz)?", str(value).strip().lower()) if is_plain else None
    return float(match[1]) if match else None


def _step(line: str) -> float | None:
    ratio, numbers = _RATIO.search(line), {float(x.replace(",", ".")) for x in _QUANTITY.findall(line)}
    if ratio is None or len(numbers) != 1 or not (number := numbers.pop()) or names_another_signal(line):
        return None
    above, below = (millivolts_per(unit) for unit in ratio.groups())
    if above and _COUNT.fullmatch(ratio[2]):
        return number * above
    return below / number if below and _COUNT.fullmatch(ratio[1]) else None


def step_in(lines: Iterable[str]) -> float | None:
    """The mV per count from a line such as ``Gain (adu/mV): 200`` or ``Resolution: 4.88 µV/LSB``, if all agree.

    A gain without such a unit may be an amplifier's, or that of the paper.
    """
    steps = set(map(_step, lines)) - {None}
    return steps.pop() if len(steps) == 1 else None


def _value(content: Mapping, keys: Iterable[str], kind: type) -> Any:
    values = {key_of(key): value for key, value in content.items() if isinstance(value, kind)}
    return next((values[key] for key in keys if key in values), None)


def _column(title: str, about: Mapping) -> Channel:
    """From a title, and what the file says under it, such as its unit and the type of its signal."""
    unit = stated_unit(_value(about, UNIT_KEYS, str) or "")
    texts = (_value(about, [key], str) for key in ("type", "longname", "description"))
    kinds = [text for text in texts if text]
    if str(_value(about, ["enable"], object)).lower() in ("no", "false"):
        return Channel(title, unit, role="other")
    if meaning_of(title) is Meaning.UNKNOWN and any(re.search(r"(?i)\be[ck]g|electrocardio", kind) for kind in kinds):
        return Channel("ECG", unit, title=title)
    kind = next((kind for kind in kinds if meaning_of(kind) is Meaning.OTHER), None)
    return Channel(title, unit) if kind is None or names_an_ecg(title) else Channel(kind, unit, title=title)


def _columns(content: Mapping) -> tuple[Channel, ...]:
    columns = []
    for item in _value(content, TITLE_KEYS, list) or ():
        if isinstance(item, Mapping):
            columns.append(_column(_value(item, TITLE_KEYS, str) or "", item))
        elif isinstance(item, str):
            columns.append(_column(item, content[item] if isinstance(content.get(item), Mapping) else {}))
    units = _value(content, UNIT_KEYS, list) or ()
    if len(units) == len(columns) and all(isinstance(unit, str) for unit in units):
        columns = [column._replace(unit=stated_unit(unit)) for column, unit in zip(columns, units, strict=True)]
    return tuple(columns)


def stated_by(content: Mapping) -> Stated:
    """Of a JSON or YAML object. Nothing else is taken from it, since it may name the patient."""
    rates = ((str(key), as_number(value) or 0) for key, value in content.items() if is_rate_key(str(key)))
    step = step_in(f"{key}: {value}" for key, value in content.items() if isinstance(value, str | int | float))
    unit = stated_unit(_value(content, UNIT_KEYS, str) or "")
    return Stated(the_rate(rates), unit, columns=_columns(content), step=step)
