"""EDF, EDF+ and BDF.

Libraries refuse the liberties that recorders take with the header, such as decimal commas, so it is parsed here. The
fields that name the patient are never decoded.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Parts, Recording
from ecgtorch.io.limits import check_channels, check_size
from ecgtorch.io.tables.titles import parse_title
from ecgtorch.io.text import decode
from ecgtorch.io.units import stated_unit
from ecgtorch.io.wfdb.formats import unpack_24_bits

# The bytes of the header's fixed part, and of each signal's part.
_BLOCK = 256
# The first byte of a BDF file.
_BDF_MARK = 255
_ALL = slice(None)
# Where the fixed part holds these fields.
_KIND = slice(192, 197)
_RECORDS = slice(236, 244)
_SECONDS = slice(244, 252)
_SIGNALS = slice(252, 256)
_RANGES = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_WIDTHS = {"label": 16, "transducer": 80, "unit": 8, **dict.fromkeys(_RANGES, 8), "filter": 80, "count of samples": 8}


def _trimmed(field: bytes) -> bytes:
    """The standard pads with spaces, and some recorders with zeros."""
    return field.partition(b"\0")[0].strip()


def _number(field: bytes, what: str) -> float:
    try:
        value = float(_trimmed(field).replace(b",", b"."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise EcgError(f"is no valid EDF or BDF file: its {what} is no number")
    return value


def _fields(block: bytes, count: int) -> list[dict[str, bytes]]:
    """Each signal's fields. The header has one field of all signals, and then the next."""
    signals: list[dict[str, bytes]] = [{} for _ in range(count)]
    start = 0
    for name, width in _WIDTHS.items():
        for signal in signals:
            signal[name] = block[start : start + width]
            start += width
    return signals


def _is_annotations(signal: dict[str, bytes]) -> bool:
    return b"annotations" in signal["label"].lower()


class _File:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding = encoding
        self.stored = path.stat().st_size
        with path.open("rb") as file:
            self.head = file.read(_BLOCK)
            count = int(_number(self.head[_SIGNALS], "count of signals"))
            check_channels(count)
            self.signals = _fields(file.read(_BLOCK * max(count, 0)), count)
        self.start = _BLOCK * (1 + count)
        if self.stored < self.start:
            raise EcgError("is truncated: it ends inside its header")
        self.counts = [int(_number(signal["count of samples"], "count of samples")) for signal in self.signals]
        if sum(self.counts) <= 0 or min(self.counts) < 0:
            raise EcgError("holds no signal")
        self.sample_bytes = 3 if self.head[0] == _BDF_MARK else 2
        self.records = (self.stored - self.start) // (self.sample_bytes * sum(self.counts))
        # A recorder that was switched off leaves -1, 0 or nothing here.
        self.declared = int(_number(_trimmed(self.head[_RECORDS]) or b"-1", "count of data records"))
        if self.records < max(self.declared, 1):
            raise EcgError(f"is truncated: it holds {self.records} of {max(self.declared, 1)} data records")
        self.seconds = _number(self.head[_SECONDS], "duration of a data record")
        self.is_continuous = not self.head[_KIND].endswith(b"+D")

    def _text(self, field: bytes) -> str:
        """The standard asks for ASCII, but recorders also write a µ or a label in their own language."""
        field = _trimmed(field)
        return field.decode("ascii") if field.isascii() else decode(field, self.encoding)

    def channel(self, place: int) -> Channel:
        signal = self.signals[place]
        if _is_annotations(signal) or self.counts[place] == 0:
            return Channel(role="no signal")
        name = self._text(signal["label"])
        unit = stated_unit(self._text(signal["unit"]))
        if not unit:
            name, unit = parse_title(name)
        return Channel(name, unit, self.counts[place] / self.seconds if self.seconds > 0 else None)

    def _bytes_of(self, place: int, records: slice = _ALL) -> np.ndarray:
        """(data record, byte) of one signal."""
        table = np.memmap(self.path, np.uint8, "r", self.start, (self.records, self.sample_bytes * sum(self.counts)))
        first = self.sample_bytes * sum(self.counts[:place])
        return np.array(table[records, first : first + self.sample_bytes * self.counts[place]])

    def _samples(self, place: int, records: slice = _ALL) -> np.ndarray:
        low, high, lowest_count, highest_count = (_number(self.signals[place][name], name) for name in _RANGES)
        if low == high or lowest_count == highest_count:
            raise EcgError(f"lead {self._text(self.signals[place]['label'])} has no calibration")
        data = self._bytes_of(place, records).ravel()
        counts = unpack_24_bits(data) if self.sample_bytes == 3 else data.view("<i2")
        per_count = (high - low) / (highest_count - lowest_count)
        return ((counts - lowest_count) * per_count + low).astype(np.float32)

    def _onsets(self) -> np.ndarray:
        """When each data record of a discontinuous file begins, in data records from the first."""
        place = next((place for place, signal in enumerate(self.signals) if _is_annotations(signal)), None)
        if place is None or self.seconds <= 0:
            raise EcgError("is discontinuous, but does not say when its data records begin")
        stamps = (row.tobytes().partition(b"\x14")[0] for row in self._bytes_of(place))
        onsets = np.array([_number(stamp, "time of a data record") for stamp in stamps])
        return (onsets - onsets[0]) / self.seconds

    def load_part(self, places: Sequence[int], first: int, stop: int) -> list[np.ndarray]:
        return [self._samples(place, slice(first, stop)) for place in places]

    def load(self, places: Sequence[int]) -> list[np.ndarray]:
        rows = [self._samples(place) for place in places]
        if self.is_continuous:
            return rows
        onsets = self._onsets()
        check_size(len(places), (onsets.max() + 1) * max(self.counts[place] for place in places), self.stored)
        return [_with_gaps(row.reshape(self.records, -1), onsets) for row in rows]


def _with_gaps(pieces: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    size = pieces.shape[1]
    starts = np.round(onsets * size)
    # Rounding may make neighbours share a sample.
    if not (np.diff(starts) >= size - 1).all():
        raise EcgError("its data records overlap in time")
    joined = np.full(int(starts[-1]) + size, np.nan, np.float32)
    joined[starts.astype(np.int64)[:, None] + np.arange(size)] = pieces
    return joined


def read_edf(path: Path, hints: Hints) -> Recording:
    file = _File(path, hints.encoding)
    channels = tuple(map(file.channel, range(len(file.signals))))
    is_longer = 0 < file.declared < file.records
    notes = (f"its header declares {file.declared} data records, and all {file.records} are read",) if is_longer else ()
    parts = Parts(file.records, file.load_part) if file.is_continuous else None
    # Sleep and EEG files hold many other voltages, under any name.
    return Recording(channels, file.load, file.stored, has_header=True, trusts_names=True, notes=notes, parts=parts)
