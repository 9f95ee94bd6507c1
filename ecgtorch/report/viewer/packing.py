"""A recording of any length inside a page.

The signal is stored in pieces, so that a browser unpacks only what it shows. A piece holds one lead after the other
as counts, whose differences are written as source maps write numbers (base64 VLQ). Deflate would be a quarter smaller,
but a browser undoes that only in the background, which a printout does not wait for.
"""

import math
import string
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.io.long_record import AnyRecord

#: In Hz, for a human heart. Unzoomed, the paper has 94 pixels to the second.
AMPLE_RATE = 250
_LOWEST_RATE, _MOST_LEADS = 100, 15
# A count is a tenth of a small square. The range is then ±327 mV, which holds the offset of any electrode.
_MV_PER_COUNT, _GAP = 0.01, -32768
# A strip of up to this many samples is what readers zoom into. It keeps them all, and in finer counts if those reach.
_STRIP_SAMPLES, _FINE_MV_PER_COUNT = 200_000, 0.0025
_PIECE_SAMPLES, _PIECES_READ_AT_ONCE = 8192, 16
_WAVE_BOUNDS = ("p_on", "p_off", "qrs_on", "qrs_off", "t_off")
_DIGITS = np.frombuffer(f"{string.ascii_uppercase}{string.ascii_lowercase}{string.digits}+/".encode(), np.uint8)
# A digit holds five bits of its number, and this bit if another digit follows. Four hold any difference of counts.
_GOES_ON, _SHIFTS = 32, np.arange(0, 20, 5, dtype=np.int32)


class Layout(NamedTuple):
    """The ``leads`` that are stored, how many samples are ``averaged`` into one, and the size of a count."""

    leads: list[str]
    averaged: int
    mv_per_count: float


def layout_of(record: AnyRecord, leads: Sequence[str], time_scale: float, budget: float) -> Layout:
    """To fit the budget, the rate falls first. Then the last of the ``leads`` go, though one always stays."""
    samples, wanted = record.duration * record.fs, min(len(leads), _MOST_LEADS)
    is_strip = wanted * samples <= _STRIP_SAMPLES
    averaged = 1 if is_strip else max(1, int(record.fs // (AMPLE_RATE * time_scale)))
    most_averaged = max(1, int(record.fs // (_LOWEST_RATE * time_scale)))
    averaged = min(max(averaged, math.ceil(wanted * samples / budget)), most_averaged)
    kept = leads[: min(wanted, max(1, int(budget * averaged / samples)))]
    is_fine = is_strip and record.crop(0, record.duration).signal.nan_to_num().abs().max() < -_GAP * _FINE_MV_PER_COUNT
    stored = [lead for lead in record.leads if lead in kept]
    return Layout(stored, averaged, _FINE_MV_PER_COUNT if is_fine else _MV_PER_COUNT)


def _pieces(record: AnyRecord, layout: Layout) -> Iterator[np.ndarray]:
    """Each is (lead, time) in mV."""
    total = round(record.duration * record.fs)
    step = _PIECES_READ_AT_ONCE * _PIECE_SAMPLES * layout.averaged
    for first in range(0, total, step):
        signal = record.crop(first / record.fs, (first + step) / record.fs).select(layout.leads).signal.cpu().numpy()
        phases = range(layout.averaged)
        length = signal.shape[1] // layout.averaged
        means = np.mean([signal[:, phase :: layout.averaged][:, :length] for phase in phases], axis=0)
        for start in range(0, length, _PIECE_SAMPLES):
            yield means[:, start : start + _PIECE_SAMPLES]


def _packed_signal(signal: np.ndarray, mv_per_count: float) -> str:
    counts = np.rint(signal / mv_per_count).clip(_GAP + 1, -_GAP - 1)
    steps = np.diff(np.nan_to_num(counts, nan=_GAP).astype(np.int32).ravel(), prepend=np.int32(0))
    # The lowest bit is the sign.
    rests = (2 * np.abs(steps) + (steps < 0))[:, None] >> _SHIFTS
    digits = rests & (_GOES_ON - 1) | _GOES_ON * (rests >= _GOES_ON)
    return _DIGITS[digits[(rests > 0) | (_SHIFTS == 0)]].tobytes().decode()


def _beats_by_piece(beats: pd.DataFrame, fs: float, piece_seconds: float) -> dict[int, list[list[Any]]]:
    """A beat is its time in seconds and its type, and then any wave bounds in ms from it."""
    times = (beats["r"] / fs).round(4)
    bounds = (1000 * beats.filter(_WAVE_BOUNDS).sub(beats["r"], axis=0) / fs).round(1)
    rows = bounds.astype(object).where(bounds.notna(), None).to_numpy().tolist()
    pieces: dict[int, list[list[Any]]] = {}
    for time, kind, row in zip(times, beats.get("type", "N" * len(beats)), rows, strict=True):
        pieces.setdefault(int(time // piece_seconds), []).append([time, kind, *row])
    return pieces


def packed_recording(record: AnyRecord, layout: Layout, beats: pd.DataFrame | None) -> dict[str, Any]:
    """What ``assets/viewer/samples.js`` reads."""
    fs = record.fs / layout.averaged
    marks = {} if beats is None else _beats_by_piece(beats, record.fs, _PIECE_SAMPLES / fs)
    pieces = [
        {"signal": _packed_signal(signal, layout.mv_per_count), "beats": marks.get(number, [])}
        for number, signal in enumerate(_pieces(record, layout))
    ]
    return {
        "duration": record.duration,
        "fs": fs,
        "delay": (layout.averaged - 1) / 2 / record.fs,
        "leads": layout.leads,
        "mvPerCount": layout.mv_per_count,
        "gap": _GAP,
        "pieceSamples": _PIECE_SAMPLES,
        "waveBounds": [] if beats is None else list(beats.filter(_WAVE_BOUNDS)),
        "pieces": pieces,
    }
