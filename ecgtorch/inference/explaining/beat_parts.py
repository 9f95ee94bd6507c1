"""A median beat with its waves marked, and what a reader would measure on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.beats import delineate
from ecgtorch.beats.waves.intervals import LEVEL_SPAN, REST_SPANS, ST_DELAY
from ecgtorch.errors import EcgError
from ecgtorch.preprocessing import Preprocessing

_RATE = 500
# In seconds. A template's mean beat has no rate of its own, and counts as one of a resting adult.
_RESTING_RR, _LONGEST_RR = 0.88, 1.5
# The delineator reads strips, so it gets the beat this many times over. This share of a cycle lies before R.
_REPEATS, _SHARE_BEFORE_R = 5, 0.35
# In seconds: the span before the complex that is the baseline, and the span after it in which ST is read.
_BASELINE = (-REST_SPANS * LEVEL_SPAN, (1 - REST_SPANS) * LEVEL_SPAN)
_ST_SPAN = (ST_DELAY - LEVEL_SPAN / 2, ST_DELAY + LEVEL_SPAN / 2)
_USUAL_P, _SHORTEST_ST, _STILL_ST, _END_OF_COMPLEX = 0.1, 0.08, 0.02, 0.04
# In mV: an R wave counts from the first height on. The second is added to sizes, so that tiny waves count for little.
_LEAST_R, _SMALL_WAVE = 0.04, 0.15


def _t_heights(waves: np.ndarray) -> np.ndarray:
    """Of (lead, time): the peak that lies furthest from the baseline. One at the very start is still the ST segment."""
    peaks = [
        np.where(pick(1) > _STILL_ST * _RATE, np.take_along_axis(waves, pick(1)[:, None], 1)[:, 0], 0)
        for pick in (waves.argmax, waves.argmin)
    ]
    up, down = peaks[0].clip(0), peaks[1].clip(max=0)
    return np.where(up >= -down, up, down)


@dataclass(frozen=True)
class MarkedBeat:
    """Its times are in seconds from the start of the QRS complex, which aligns any two beats.

    Attributes:
        signal: (lead, time) in mV above the baseline.
        times: (time,).
        leads: Those that it has.
        parts: The start and the end of ``P``, ``QRS``, ``ST`` and ``T``. They are NaN for a P wave that is absent.
        rr: The time from one beat to the next.
    """

    signal: np.ndarray
    times: np.ndarray
    leads: list[str]
    parts: dict[str, tuple[float, float]]
    rr: float

    def leads_shared_with(self, other: "MarkedBeat") -> list[str]:
        return [lead for lead in self.leads if lead in other.leads]

    def _between(self, start: float, end: float) -> np.ndarray:
        first, last = np.searchsorted(self.times, [start, end]).clip(max=len(self.times) - 1)
        return self.signal[:, first : last + 1]

    @cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each lead. Durations are in seconds, and heights and depths in mV."""
        width, complexes, t_waves = self.parts["QRS"][1], *(self._between(*self.parts[x]) for x in ("QRS", "T"))
        up, down = complexes.max(1).clip(0), -complexes.min(1).clip(max=0)
        q_depth = -np.where((complexes > _LEAST_R).cumsum(1) == 0, complexes, 0).min(1).clip(max=0)
        columns = {
            "pr": -self.parts["P"][0],
            "width": width,
            "qt": self.parts["T"][1],
            "qtc": self.parts["T"][1] / self.rr ** (1 / 3),
            "up": up,
            "down": down,
            "q_depth": q_depth,
            "log_up": np.log(up + _SMALL_WAVE),
            "log_down": np.log(down + _SMALL_WAVE),
            "direction": (up - down) / (up + down + _SMALL_WAVE),
            "q_share": q_depth / (up + down + _SMALL_WAVE),
            "ending": self._between(width - _END_OF_COMPLEX, width).mean(1),
            "st": self._between(width + _ST_SPAN[0], width + _ST_SPAN[1]).mean(1),
            "t": _t_heights(t_waves),
            "t_reach": np.abs(t_waves).max(1),
        }
        return pd.DataFrame(columns, index=self.leads)


def _bounds(beat: Tensor, fs: float, before: float, rr: float) -> pd.Series:
    """In seconds from the beat's first sample."""
    cycle, r = round(min(rr, _LONGEST_RR) * fs), round(before * fs)
    first = max(0, r - round(_SHARE_BEFORE_R * cycle))
    beat = beat[:, first : first + cycle]
    bridge = beat[:, -1:].lerp(beat[:, :1], torch.linspace(0, 1, cycle - beat.shape[1] + 2)[1:-1])
    strip, starts = torch.cat([beat, bridge], 1).repeat(1, _REPEATS), cycle * np.arange(_REPEATS) - first
    middle = _REPEATS // 2
    return (delineate(strip, fs, starts + r, species="human").iloc[middle] - starts[middle]) / fs


def _parts(bounds: pd.Series, figures: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    since_onset = bounds - bounds["qrs_on"]
    own = {"pr_ms": -since_onset["p_on"], "qrs_ms": since_onset["qrs_off"], "qt_ms": since_onset["t_off"]}
    pr, width, qt = (figures[name] / 1000 if name in figures else own[name] for name in own)
    if not np.isfinite(bounds["qrs_on"] + width + qt):
        raise EcgError("its QRS complex or its T wave cannot be marked")
    p_end = np.minimum(np.nan_to_num(bounds["p_off"] - bounds["p_on"], nan=_USUAL_P) - pr, 0)
    t_start = max(np.fmin(since_onset["t_on"], (width + qt) / 2), min(width + _SHORTEST_ST, qt))
    return {"P": (-pr, p_end), "QRS": (0.0, width), "ST": (width, t_start), "T": (t_start, qt)}


def marked_beat(beat: Tensor, settings: Preprocessing, figures: Mapping[str, float] | None = None) -> MarkedBeat:
    """From a human's beat (lead, time), as these ``settings`` give it.

    The delineator's ``figures`` of its record give the intervals, so that they are those which a page lists.
    """
    figures, is_present = figures or {}, beat.any(-1)
    leads = list(compress(settings.leads, is_present.tolist()))
    rr = float(np.nan_to_num(figures.get("rr_ms", np.nan) / 1000, nan=_RESTING_RR))
    bounds = _bounds(beat[is_present], settings.fs, settings.before, rr)
    parts = _parts(bounds, figures)
    signal = F.resample(beat[is_present], settings.fs, _RATE).numpy()
    times = np.arange(signal.shape[1]) / _RATE - bounds["qrs_on"]
    baseline = MarkedBeat(signal, times, leads, parts, rr)._between(*_BASELINE).mean(1, keepdims=True)
    # At a fast rate, the window reaches into the next beat.
    is_own = times <= max(rr + np.fmin(parts["P"][0], 0), parts["T"][1])
    is_own &= times <= (beat.shape[1] - 1) / settings.fs - bounds["qrs_on"]
    return MarkedBeat((signal - baseline)[:, is_own], times[is_own], leads, parts, rr)
