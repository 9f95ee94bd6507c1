"""Training data for the delineator."""

from typing import Any

import numpy as np
import pandas as pd

from ecgtorch._files import PathLike
from ecgtorch.data.annotated import Annotated, ludb_records
from ecgtorch.data.strips import OVERSAMPLING, StripData, Track, interpolate
from ecgtorch.data.synthetic_marks import simulated_records
from ecgtorch.models.delineator import Delineator

# The network's classes, then the stretches between waves, which it calls none but which stretch differently.
_TP, _P, _QRS, _T_RISE, _T_FALL, _PQ, _ST, _UNKNOWN = range(8)
_CLASS_OF = np.array([_TP, _P, _QRS, _T_RISE, _T_FALL, _TP, _TP, np.nan])
_PARTS = {
    _PQ: ("p_off", "qrs_on"),
    _ST: ("qrs_off", "t_on"),
    _P: ("p_on", "p_off"),
    _T_RISE: ("t_on", "t_peak"),
    _T_FALL: ("t_peak", "t_off"),
    _QRS: ("qrs_on", "qrs_off"),
}


def _parts_of(waves: pd.DataFrame, scale: float, length: int) -> np.ndarray:
    parts = np.full(length, _TP, np.int8)
    at = waves[sorted({name for bounds in _PARTS.values() for name in bounds} | {"r"})] * scale
    for part, bounds in _PARTS.items():
        for start, stop in np.ceil(at[list(bounds)].dropna().to_numpy()).astype(int):
            parts[start:stop] = part
    for beat in at["r"][at["qrs_on"].isna() | at["qrs_off"].isna()].dropna().astype(int):
        parts[max(beat - 60, 0) : beat + 60] = _UNKNOWN
    # Marks begin and end with a complex: nothing is known beyond them.
    first, last = np.nan_to_num([at["qrs_on"].min(), at["qrs_off"].max()]).astype(int)
    parts[:first] = parts[last:] = _UNKNOWN
    return parts


def _stretches(rng: np.random.Generator) -> np.ndarray:
    """For each part of the cycle, by how much it is lengthened."""
    stretch = np.full(8, np.exp(rng.normal(0, 0.1)))
    if rng.random() < 0.6:
        stretch[:_UNKNOWN] *= np.exp(rng.normal(0, [0.4, 0.08, 0.08, 0.15, 0.15, 0.3, 0.35]))
        kind = rng.random()
        if kind < 0.25:  # A fast heart gives up its rest first, then part of its repolarization.
            pace = rng.uniform(0.5, 0.9)
            stretch[:_UNKNOWN] *= [0.5 * pace**4, pace**0.4, pace**0.2, pace, pace, pace**1.5, pace**2]
        elif kind < 0.45:
            stretch[[_ST, _T_RISE, _T_FALL]] *= rng.uniform(1, 1.8, 3)
    return stretch


class WaveData(StripData):
    """Single leads of LUDB, with each part of the cycle stretched by its own factor and varied P and T waves.

    Args:
        root: The folder of LUDB; by default ``ludb`` under ``ECGTORCH_DATA``.
        simulated: Share of the training strips that come from simulated hearts.
        **options: Those of :class:`StripData`.
    """

    description = "LUDB"

    def __init__(self, root: PathLike | None = None, simulated: float = 0.12, **options: Any) -> None:
        super().__init__(**options)
        self.root, self.simulated = root, simulated

    def list_records(self) -> list[Annotated]:
        return ludb_records(self.root)

    def further_records(self) -> list[tuple[float, list[Annotated]]]:
        return [(self.simulated, simulated_records(400))] if self.simulated else []

    def track(self, item: Annotated) -> Track:
        signal, scale = self.oversampled(item)
        return Track(signal, np.stack([_parts_of(item.waves[x], scale, signal.shape[-1]) for x in item.record.leads]))

    def draw(self, track: Track, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        lead, samples = rng.integers(len(track.signal)), self.preprocessing.shape[1]
        signal, parts = track.signal[lead], track.marks[lead]
        if rng.random() < 0.3:
            signal = _with_scaled_waves(signal, parts, rng)
        if rng.random() < 0.2:
            signal, parts = _with_second_hump(signal, parts, rng)
        times = np.cumsum(_stretches(rng)[parts]) / OVERSAMPLING
        known = times[parts != _UNKNOWN] if (parts != _UNKNOWN).any() else times
        start = rng.uniform(known[0] - samples / 8, max(known[-1] - samples * 7 / 8, known[0]))
        positions = np.interp(start + np.arange(samples), times, np.arange(len(times)))
        target = _CLASS_OF[parts[positions[:: Delineator.hop].round().astype(int)]]
        return interpolate(signal, positions)[None], target


def _with_scaled_waves(signal: np.ndarray, parts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """P and T waves made taller or flatter, about the line between their bounds."""
    time, signal = np.arange(len(signal)), signal.copy()
    for inside in (parts == _P, (parts == _T_RISE) | (parts == _T_FALL)):
        line = np.interp(time[inside], time[~inside], signal[~inside])
        signal[inside] = line + (signal[inside] - line) * np.exp(rng.normal(0, 0.4))
    return signal


def _with_second_hump(signal: np.ndarray, parts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Part of each T wave delayed, which gives the shoulders and notches of drugs that prolong repolarization."""
    time, inside = np.arange(len(signal)), (parts == _T_RISE) | (parts == _T_FALL)
    delay, share = rng.integers(15, 85), rng.uniform(0.2, 0.6)
    late = np.roll(inside, delay)
    if np.isin(parts[late], (_P, _PQ, _QRS)).any() or (parts == _T_FALL).sum() < delay * np.diff(inside).sum() / 4:
        return signal, parts
    wave = (signal - np.interp(time, time[~inside], signal[~inside])) * rng.uniform(0.6, 1)
    changed = np.where(late & (parts == _TP), _T_FALL, parts)
    if share > 0.5:
        changed[np.roll(parts == _T_RISE, delay) & (changed == _T_FALL)] = _T_RISE
    return signal + share * (np.roll(wave, delay) - wave), changed
