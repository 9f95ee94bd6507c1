"""Slow changes of the ST level, and the moves of the reference, as rows of the table of shifts."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgtorch.monitoring.changes.causes import SLOW_ROWS
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.shifts import Shift
from ecgtorch.monitoring.verdict import EDGE_MV

# A drift is measured on medians of so many rows. It is listed if they move by so many mV within so many of them.
_DRIFT_ROWS, _DRIFT_MV, _DRIFT_MEDIANS = 24, 0.15, 45


def largest_drift(levels: np.ndarray, jumps: list[int], leads: tuple[str, ...], edges: np.ndarray) -> dict | None:
    """The largest slow change of the ST ``levels`` between ``jumps``. A reference halfway along would hide it."""
    rows = np.arange(len(levels))
    medians = pd.DataFrame(levels).groupby(rows // _DRIFT_ROWS).median().to_numpy()
    starts = rows[::_DRIFT_ROWS]
    first_part, last_part = (np.searchsorted(jumps, x, "right") for x in (starts, starts + _DRIFT_ROWS - 1))
    found: list[dict[str, Any]] = []
    for lag in range(SLOW_ROWS // _DRIFT_ROWS, min(_DRIFT_MEDIANS + 1, len(medians))):
        changes = np.nan_to_num(medians[lag:] - medians[:-lag]) * (first_part[:-lag] == last_part[lag:])[:, None]
        place, lead = np.unravel_index(np.abs(changes).argmax(), changes.shape)
        start, end = edges[starts[place]], edges[min(starts[place + lag] + _DRIFT_ROWS, len(levels))]
        times = {"start_s": start, "end_s": end, "peak_s": (edges[starts[place + lag]] + end) / 2}
        found.append(times | {"lead": leads[lead], "peak_mv": changes[place, lead], "cause": "drift"})
    large = [drift for drift in found if abs(drift["peak_mv"]) >= _DRIFT_MV]
    return max(reversed(large), key=lambda drift: abs(drift["peak_mv"]), default=None)


def reference_moves(comparer: Comparer, shifts: list[Shift], leads: tuple[str, ...], edges: np.ndarray) -> list[dict]:
    """How the reference has moved: at each axis shift, where it was found anew, and slowly between those."""
    baseline = comparer.baseline
    rr = baseline.rr[baseline.states[baseline.first]].expand_as(baseline.rr) * comparer.time_scale
    levels = comparer.gauge.st_level(baseline.beats, rr).masked_fill(~(baseline.beats != 0).any(-1), torch.nan)
    steps = np.nan_to_num(np.diff(levels[baseline.states].numpy(), axis=0, prepend=np.nan))

    def move(cause: str, first: int, last: int, peak: int, sizes: np.ndarray) -> dict:
        times = {"start_s": edges[first], "end_s": edges[last], "peak_s": edges[peak]}
        lead = np.abs(sizes).argmax()
        return times | {"lead": leads[lead], "peak_mv": sizes[lead], "cause": cause, "moves_reference": True}

    jumps = dict.fromkeys(baseline.renewals, "new_reference") | {shift.row: "axis" for shift in shifts}
    moves = [move(cause, row, row, row, steps[row]) for row, cause in jumps.items()]
    steps[list(jumps)] = 0
    drifts = steps.cumsum(0) - steps[: baseline.first + 1].sum(0)
    peak = int(np.abs(drifts).max(-1).argmax())
    if np.abs(drifts[peak]).max() >= EDGE_MV:
        first, last = sorted((baseline.first, peak))
        moves.append(move("drift", first, last, peak, drifts[peak] * np.sign(peak - baseline.first)))
    return moves
