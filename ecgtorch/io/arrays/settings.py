"""The rate, names, units and calibration that toolkits store beside an array."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.arrays.tree import Leaf, nearest
from ecgtorch.io.channels.metadata import (
    TITLE_KEYS,
    UNIT_KEYS,
    as_number,
    is_rate_key,
    key_of,
    may_be_the_ecgs,
    the_rate,
)
from ecgtorch.io.channels.names import Meaning, meaning_of, names_an_ecg
from ecgtorch.io.tables.time_axis import Clock
from ecgtorch.io.tables.titles import is_time, parse_title
from ecgtorch.io.units import seconds_per, stated_unit

_GAIN_KEYS, _ZERO_KEYS = ("gain", "adcgain"), ("baseline", "adczero")
# In LabChart's files these cut one array into channels and blocks, and give each its unit.
_LABCHART_KEYS = ("datastart", "dataend", "unittextmap")
# These may also hold the name of the patient or of the study.
_ANY_TEXT_KEYS = ("name", "title", "description", "label")


def _is_rate(leaf: Leaf) -> bool:
    # Some keep a struct of rates, with a field for each signal.
    has_field = len(leaf.names) > 1 and (key_of(leaf.names[-2]) == "rate" or is_rate_key(leaf.names[-2]))
    if has_field and names_an_ecg(leaf.names[-1]):
        return True
    return bool(leaf.names) and (is_rate_key(leaf.names[-1]) or leaf.key in ("freq", "sf", "sr"))


def is_setting(leaf: Leaf) -> bool:
    return _is_rate(leaf) or leaf.key in (*_GAIN_KEYS, *_ZERO_KEYS, *_LABCHART_KEYS)


def _numbers(leaf: Leaf) -> list[float]:
    cells = leaf.texts() if leaf.is_text else leaf.value.ravel().tolist()
    return [as_number(cell) or 0.0 for cell in cells]


class Settings:
    """Looks up what describes one of the ``signals`` among ``every`` leaf of a file."""

    def __init__(self, every: Sequence[Leaf], signals: Sequence[Leaf]) -> None:
        self.every = every
        self.signals = signals
        self._titles = [leaf for leaf in every if leaf.is_text and leaf.key in TITLE_KEYS]

    def _nearest(self, signal: Leaf, fits: Callable[[Leaf], bool]) -> list[Leaf]:
        return nearest(signal, self.every, self.signals, fits)

    def _find(self, signal: Leaf, keys: Sequence[str], sizes: Sequence[int] = (), is_text: bool = False) -> Leaf | None:
        def fits(leaf: Leaf) -> bool:
            is_of_kind = leaf.is_text if is_text else leaf.is_numeric
            return is_of_kind and leaf.key in keys and (not sizes or leaf.value.size in sizes)

        return min(self._nearest(signal, fits), key=lambda leaf: keys.index(leaf.key), default=None)

    def own_title(self, signal: Leaf) -> list[str]:
        """The title in the same struct, where a file has a struct for each channel, as Spike2's do."""
        beside = [leaf for leaf in self._titles if leaf.path[:-1] == signal.path[:-1] and leaf.value.size == 1]
        is_channel = len(signal.path) > 1 and signal.value.ndim == 1
        return [leaf.texts()[0] for leaf in beside if is_channel and leaf.key in ("title", "label", "name")][:1]

    def titles_an_ecg(self, signal: Leaf) -> bool:
        found = self._find(signal, TITLE_KEYS, [min(signal.value.shape)], is_text=True)
        return found is not None and any(meaning_of(title) is Meaning.LEAD for title in found.texts())

    def rows_of(self, signal: Leaf) -> list[np.ndarray]:
        starts, ends = (self._find(signal, [key]) for key in _LABCHART_KEYS[:2])
        if starts is None or ends is None or signal.value.ndim != 1:
            rows = np.atleast_2d(signal.value)
            return list(rows.T if rows.shape[0] > rows.shape[1] else rows)
        titles = self._find(signal, ["titles"], is_text=True)
        if not starts.value.size == ends.value.size == (titles.value.size if titles else 1):
            raise EcgError("holds several blocks of a LabChart recording; export one block")
        spans = zip(_numbers(starts), _numbers(ends), strict=True)
        return [signal.value[max(int(start) - 1, 0) : int(end)] for start, end in spans]

    def titles(self, signal: Leaf, count: int) -> list[str]:
        found = self._find(signal, TITLE_KEYS, [count], is_text=True)
        if found is None:
            wrong = self._find(signal, TITLE_KEYS[:4], is_text=True)
            if wrong and len(self.signals) == 1:
                raise EcgError(f"names {wrong.value.size} leads for {count} rows of samples")
            return [""] * count
        is_free_text = count == 1 and found.key in _ANY_TEXT_KEYS and not names_an_ecg(found.texts()[0])
        return [""] if is_free_text else found.texts()

    def units(self, signal: Leaf, count: int) -> list[str | None]:
        found = self._find(signal, UNIT_KEYS, [1, count], is_text=True)
        if found is not None:
            return [stated_unit(text) for text in found.texts()] * (count // found.value.size)
        texts = self._find(signal, ["unittext"], is_text=True)
        places = self._find(signal, ["unittextmap"], [count])
        if texts is None or places is None:
            return [None] * count
        return [dict(enumerate(texts.texts(), 1)).get(int(place)) for place in _numbers(places)]

    def _rate_by_period(self, signal: Leaf) -> float | None:
        """BIOPAC's ``isi`` has its unit beside it, and Spike2's ``interval``, beside ``values``, is in seconds."""
        period = self._find(signal, ["isi"], [1])
        unit = self._find(signal, ["isiunits"], [1], is_text=True)
        seconds = seconds_per(unit.texts()[0]) if unit else None
        if period is None and signal.key == "values":
            period = self._find(signal, ["interval"], [1])
            seconds = 1.0
        return round(1 / (float(period.value) * seconds), 6) if period and seconds and period.value > 0 else None

    def rates(self, signal: Leaf, count: int) -> list[float | None]:
        def words(leaf: Leaf) -> str:
            return " ".join(name for name in leaf.names[-2:] if name not in signal.names[:-1] or names_an_ecg(name))

        def fits(leaf: Leaf) -> bool:
            return _is_rate(leaf) and leaf.value.size > 0 and may_be_the_ecgs(words(leaf))

        found = self._nearest(signal, fits)
        if not found:
            return [self._rate_by_period(signal)] * count
        # A toolkit that resamples keeps the first rate deeper down, in the header of the original file.
        found = [leaf for leaf in found if len(leaf.path) == len(found[0].path)]
        if len(found) == 1 and found[0].value.size == count > 1:
            return [rate or None for rate in _numbers(found[0])]
        return [the_rate((words(x), rate) for x in found for rate in _numbers(x))] * count

    def clocks(self, signal: Leaf, length: int) -> list[Clock]:
        def fits(leaf: Leaf) -> bool:
            return leaf.is_numeric and leaf.value.shape == (length,) and any(map(is_time, leaf.names[-1:]))

        found = self._nearest(signal, fits)
        return [Clock(x.value.astype(float), seconds_per(parse_title(x.names[-1])[1] or "")) for x in found]

    def calibrated(self, signal: Leaf, rows: list[np.ndarray]) -> list[np.ndarray]:
        """Whole numbers beside a gain and a zero are counts, as in WFDB. A gain alone may be an amplifier's."""
        gain, zero = (self._find(signal, keys, [1, len(rows)]) for keys in (_GAIN_KEYS, _ZERO_KEYS))
        if gain is None or zero is None or not gain.value.all() or np.nan_to_num(signal.value % 1).any():
            return rows
        gains, zeros = (np.resize(leaf.value.astype(float), len(rows)) for leaf in (gain, zero))
        return [(row - own_zero) / own_gain for row, own_gain, own_zero in zip(rows, gains, zeros, strict=True)]
