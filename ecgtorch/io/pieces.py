"""Cutting a long recording into pieces that overlap, so that the work on it needs little memory."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.record import Record

# A piece has at most about this many samples in all its leads, and this many seconds.
_PIECE_SAMPLES, _PIECE_SECONDS = 1 << 22, 3600.0
# Samples are counted at this rate in Hz or more, to allow for the steps that resample the signal.
_INNER_RATE = 250
# In seconds: enough for every filter and network to settle, and for a beat to be compared with its neighbours.
_MARGIN = 20.0
# A record of up to this many pieces is not cut.
_MOST_UNCUT = 1.5


class Piece(NamedTuple):
    """It answers for its record's seconds from ``start`` to ``stop``. Its signal runs from ``offset`` to ``end``."""

    offset: float
    start: float
    stop: float
    end: float

    def of(self, record: AnyRecord) -> Record:
        return record.crop(self.offset, self.end)

    def holds(self, seconds: Any) -> Any:
        """Which of these times, which count from its ``offset``, it answers for."""
        return (seconds >= self.start - self.offset - 1e-9) & (seconds < self.stop - self.offset - 1e-9)

    def frames(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """From its own (..., frame) of so many ``seconds`` each, those frames of the record that it answers for."""
        places = np.arange(*(math.ceil(time / seconds - 1e-9) for time in (self.start, self.stop)))
        return values[..., (places - round(self.offset / seconds)).clip(0, values.shape[-1] - 1)]


def _piece_seconds(record: AnyRecord) -> float:
    return min(_PIECE_SAMPLES / (max(record.fs, _INNER_RATE) * len(record.leads)), _PIECE_SECONDS)


def is_long(record: AnyRecord) -> bool:
    return record.duration > _MOST_UNCUT * max(_piece_seconds(record), _MARGIN)


def pieces_of(record: AnyRecord, unit: float = 10.0) -> Iterator[Piece]:
    """Each begins at a multiple of ``unit`` seconds, so that windows of that length lie as in the whole."""
    step, margin = (unit * math.ceil(seconds / unit) for seconds in (_piece_seconds(record), _MARGIN))
    count = max(round(record.duration / step), 1) if is_long(record) else 1
    for start, stop in pairwise([*(step * number for number in range(count)), record.duration]):
        yield Piece(max(start - margin, 0), start, stop, min(stop + margin, record.duration))


def in_memory(record: AnyRecord) -> Record:
    return record if isinstance(record, Record) else record.crop(0, record.duration)


def first_piece(record: AnyRecord) -> Record:
    return record.crop(0, next(pieces_of(record)).stop) if is_long(record) else in_memory(record)


def sample_of(record: AnyRecord) -> Record:
    """The record itself or, if it is on disk, stretches from all over it."""
    return record if isinstance(record, Record) else record.digest
