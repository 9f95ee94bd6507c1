"""Training data for the delineator."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch._files import PathLike
from ecgtorch.data.annotated import Annotated, ludb_records
from ecgtorch.data.strips import OVERSAMPLING, StripData, Track, interpolate
from ecgtorch.data.synthetic_marks import simulated_records
from ecgtorch.functional import fill_gaps
from ecgtorch.models.delineator import Delineator

# The network's classes, then the stretches between waves, which it calls none but which stretch differently.
_TP, _P, _QRS, _T_RISE, _T_FALL, _PQ, _ST, _UNKNOWN = range(8)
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

    def cut(self, track: Track, rng: np.random.Generator) -> dict[str, np.ndarray]:
        lead = rng.integers(len(track.signal))
        heights = np.exp(rng.normal(0, 0.4, 2)) if rng.random() < 0.3 else np.ones(2)
        hump = [rng.integers(15, 85), rng.uniform(0.2, 0.6) * (rng.random() < 0.2), rng.uniform(0.6, 1)]
        return {
            "excerpt": np.append(track.signal[lead], track.signal[lead, -1]),
            # Padding repeats the last mark, so that is made an unknown one.
            "marks": np.append(track.marks[lead], _UNKNOWN),
            "choices": np.array([*heights, *hump, rng.random(), *_stretches(rng)]),
        }

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        p_height, t_height, delay, share, hump_height, place = choices[:, :6].split(1, -1)
        signal, parts, samples = excerpt, marks.long(), self.preprocessing.shape[1]
        for inside, height in ((parts == _P, p_height), (_is_t_wave(parts), t_height)):
            signal = signal + (height - 1) * _wave_alone(signal, inside)
        signal, parts = _with_second_hump(signal, parts, delay.long(), share, hump_height)
        times = choices[:, 6:].gather(-1, parts).cumsum(-1) / OVERSAMPLING
        positions = _positions(times, parts != _UNKNOWN, place, samples)
        kinds = parts.gather(-1, positions[:, :: Delineator.hop].round().long())
        target = kinds.masked_fill(kinds > _T_FALL, _TP).to(signal.dtype).masked_fill(kinds == _UNKNOWN, torch.nan)
        return interpolate(signal[:, None], positions), target


def _is_t_wave(parts: Tensor) -> Tensor:
    return (parts == _T_RISE) | (parts == _T_FALL)


def _wave_alone(signal: Tensor, inside: Tensor) -> Tensor:
    """The waves ``inside`` (batch, time), above the line between their bounds; zero elsewhere."""
    return signal - fill_gaps(signal.masked_fill(inside, torch.nan))


def _with_second_hump(
    signal: Tensor, parts: Tensor, delay: Tensor, share: Tensor, height: Tensor
) -> tuple[Tensor, Tensor]:
    """A ``share`` of each T wave delayed, for the shoulders and notches of drugs that prolong repolarization."""
    earlier = (torch.arange(signal.shape[-1], device=signal.device) - delay) % signal.shape[-1]
    inside = _is_t_wave(parts)
    late = inside.gather(-1, earlier)
    meets_next_beat = (late & ((parts == _P) | (parts == _PQ) | (parts == _QRS))).any(-1, keepdim=True)
    bounds = (inside[:, 1:] != inside[:, :-1]).sum(-1, keepdim=True)
    is_too_brief = (parts == _T_FALL).sum(-1, keepdim=True) < delay * bounds / 4
    share = share * ~(meets_next_beat | is_too_brief)
    wave = _wave_alone(signal, inside) * height
    changed = parts.masked_fill((share > 0) & late & (parts == _TP), _T_FALL)
    changed = changed.masked_fill(
        (share > 0.5) & (parts.gather(-1, earlier) == _T_RISE) & (changed == _T_FALL), _T_RISE
    )
    return signal + share * (wave.gather(-1, earlier) - wave), changed


def _positions(times: Tensor, known: Tensor, place: Tensor, samples: int) -> Tensor:
    """Where to read a strip, given the stretched ``times``. ``place``, from 0 to 1, moves it over the marks."""
    known = known | ~known.any(-1, keepdim=True)
    earliest, latest = (
        times.masked_fill(~known, torch.inf).amin(-1, keepdim=True),
        (times * known).amax(-1, keepdim=True),
    )
    start = torch.lerp(earliest - samples / 8, (latest - samples * 7 / 8).maximum(earliest), place)
    wanted = start + torch.arange(samples, device=times.device)
    after = torch.searchsorted(times, wanted).clamp(1, times.shape[-1] - 1)
    low, high = times.gather(-1, after - 1), times.gather(-1, after)
    return after - 1 + ((wanted - low) / (high - low)).clamp(0, 1)
