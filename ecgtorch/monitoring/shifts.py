"""Sudden changes of the complexes, as a change of posture or of conduction causes.

Ischemia moves the ST segment first and most, and keeps moving it. An axis shift changes the complex within seconds, by
enough to explain the step of the ST segment, and both are steady before and after.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import BEFORE, MeanBeats, median_row

#: The samples of a complex from 50 ms before its centre to 20 ms after, where an ST shift has hardly begun.
COMPLEX = slice(BEFORE - 10, BEFORE + 5)
# In usable rows: half of a steady side, and the part to either side of a shift in which the change may happen.
_HALF_SIDE, _TRANSITION = 4, 2
# The complex must change by this share of its size.
_LEAST_CHANGE = 0.1
# Within a side, the complex and the ST level may move by this share of their step; the latter also by this many mV.
# A steady slope would give a third.
_STEADY_SHARE, _STEADY_MV = 0.25, 0.02
# A step of the ST level under this many mV needs no correction, unless the complex changes by this share.
_HARMLESS_MV, _LARGE_CHANGE = 0.05, 0.4
# A larger change of the log of RR is exertion, which may well bring ischemia.
_STEADY_RATE = 0.15
# Any shift explains an ST step up to the first of these in mV, and one that changes the whole shape of the complexes
# one up to the second. Complexes that only grow or shrink explain no more, since an occluded artery does that too.
_EXPLAINED_MV = (0.1, 0.6)


class Shift(NamedTuple):
    """The first ``row`` of a new posture, and one row each for the time ``before`` and ``after``."""

    row: int
    before: MeanBeats
    after: MeanBeats

    @property
    def step(self) -> Tensor:
        """(lead, time), zero in a lead that either side lacks."""
        is_known = (self.before.weights > 0) & (self.after.weights > 0)
        return ((self.after.beats - self.before.beats) * is_known[..., None])[0]


class Postures(NamedTuple):
    """Each row's posture in ``numbers`` (row,), and their ``offsets`` (posture, lead, time) from the first."""

    numbers: Tensor
    offsets: Tensor

    @classmethod
    def of(cls, means: MeanBeats, shifts: list[Shift]) -> "Postures":
        steps = torch.stack([torch.zeros_like(means.beats[0]), *(shift.step for shift in shifts)])
        rows = torch.tensor([shift.row for shift in shifts], dtype=torch.int64)
        return cls(torch.searchsorted(rows, torch.arange(len(means.beats)), right=True), steps.cumsum(0))

    def median(self, means: MeanBeats, rows: slice) -> MeanBeats:
        """Of these rows, as they would be in the first posture."""
        some = means.rows(rows)
        return median_row(some._replace(beats=some.beats - self.offsets[self.numbers[rows]]))


def complexes_of(means: MeanBeats) -> np.ndarray:
    """(row, lead, time), NaN where a lead has no beat."""
    return means.beats[..., COMPLEX].masked_fill(means.weights[..., None] == 0, torch.nan).numpy()


def _size(x: np.ndarray) -> np.ndarray:
    """(row,): the RMS of what is known in (row, ...)."""
    flat = x.reshape(len(x), math.prod(x.shape[1:]))
    return np.sqrt(np.nansum(flat**2, -1) / np.isfinite(flat).sum(-1).clip(1))


def _with_gaps_of(other: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``values`` with NaN wherever ``other`` has it, so that both are measured over the same leads."""
    return values + 0 * other


def change(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(row,) between complexes (row, lead, time), without what a slight shift in time explains."""
    difference = second - first
    slope = np.gradient(first + second, axis=-1)
    lag = np.nansum(difference * slope, (1, 2)) / (np.nansum(slope**2, (1, 2)) + 1e-12)
    return _size(difference - lag[:, None, None] * slope)


def _halves(values: np.ndarray) -> list[np.ndarray]:
    """For each row, the medians of the far and the near half of the side before it, and of the near and far after."""
    table = pd.DataFrame(values.reshape(len(values), -1))
    medians = table.rolling(_HALF_SIDE, min_periods=_HALF_SIDE - 1).median().astype(np.float32)
    lags = (
        _TRANSITION + _HALF_SIDE + 1,
        _TRANSITION + 1,
        1 - _TRANSITION - _HALF_SIDE,
        1 - _TRANSITION - 2 * _HALF_SIDE,
    )
    return [medians.shift(lag).to_numpy().reshape(values.shape) for lag in lags]


def _steps(complexes: np.ndarray, st: np.ndarray, log_rr: np.ndarray) -> np.ndarray:
    """(row,): how much the complex changes at each row, or 0 where that is no shift."""
    shapes = _halves(complexes)
    levels = _halves(st)
    rates = _halves(log_rr)
    before, after = (shapes[0] + shapes[1]) / 2, (shapes[2] + shapes[3]) / 2
    step = change(before, after)
    size = _size(_with_gaps_of(after, before))
    st_steps = (levels[2] + levels[3] - levels[0] - levels[1]) / 2
    st_step = _size(st_steps)
    largest = np.nan_to_num(np.abs(st_steps)).max(-1)
    wobble = np.maximum(change(*shapes[:2]), change(*shapes[2:]))
    st_wobble = np.maximum(_size(levels[1] - levels[0]), _size(levels[3] - levels[2]))
    is_steady = (wobble < _STEADY_SHARE * step) & (st_wobble < np.maximum(_STEADY_SHARE * st_step, _STEADY_MV))
    resized = before * (_size(_with_gaps_of(before, after)) / (size + 1e-9))[:, None, None]
    reshaping = change(resized, after) / (size + 1e-9)
    is_shift = (step > _LEAST_CHANGE * size) & (largest < np.maximum(_EXPLAINED_MV[0], _EXPLAINED_MV[1] * reshaping))
    matters = (largest > _HARMLESS_MV) | (step > _LARGE_CHANGE * size)
    is_exertion = np.abs(rates[2] + rates[3] - rates[0] - rates[1]) / 2 > _STEADY_RATE
    return step * (is_shift & is_steady & matters & ~is_exertion)


def _first_row_after(complexes: np.ndarray, middle: int) -> int:
    """Where the rows around ``middle`` stop being like those before and start being like those after."""
    reach = _TRANSITION + _HALF_SIDE
    near = complexes[middle - reach : middle + reach]
    sides = (torch.from_numpy(part).nanmean(0).numpy() for part in (near[:_HALF_SIDE], near[-_HALF_SIDE:]))
    from_before, from_after = (change(np.broadcast_to(side, near.shape), near) for side in sides)
    return middle - reach + 1 + int(np.cumsum(from_before - from_after)[:-1].argmin())


def find_shifts(means: MeanBeats, st: Tensor) -> list[Shift]:
    """``st`` (row, lead) is the ST level. Rows without a beat are passed over, since moving makes noise."""
    is_present = means.weights > 0
    rows = is_present.any(-1).nonzero()[:, 0]
    side = _TRANSITION + 2 * _HALF_SIDE
    if len(rows) <= 2 * side:
        return []
    complexes = complexes_of(means)[rows.numpy()]
    steps = _steps(complexes, st.masked_fill(~is_present, torch.nan)[rows].numpy(), means.rr[rows].log().numpy())
    steps[:side] = steps[len(steps) - side + 1 :] = 0
    shifts = []
    while steps.any():
        middle = int(steps.argmax())
        first = _first_row_after(complexes, middle)
        before = rows[max(first - side, 0) : first - _TRANSITION + 1]
        after = rows[first + _TRANSITION - 1 : first + side]
        shifts.append(Shift(int(rows[first]), median_row(means.rows(before)), median_row(means.rows(after))))
        steps[max(min(first, middle) - side + 1, 0) : max(first, middle) + side] = 0
    return sorted(shifts, key=lambda shift: shift.row)
