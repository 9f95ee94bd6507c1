"""Clinical measurements from wave bounds."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.functional._padded import within
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.io import Record

if TYPE_CHECKING:
    import pandas as pd

_ST_DELAY = 0.06
_LEVEL_SPAN = 0.016
_LONGEST_GAP_IN_RR_MS = 50


def missing_before(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """(batch, time + 1): how many samples of (batch, lead, time) before each are missing in all leads."""
    missing = ~signal.isfinite().any(1)
    missing = missing if lengths is None else missing & within(lengths, signal.shape[-1])
    return pad(missing.cumsum(-1, dtype=torch.int32), (1, 0))


def intervals_ms(signal: Tensor, lengths: Tensor | None, fs: float, at: dict[str, Tensor]) -> dict[str, Tensor]:
    """RR of the (batch, slot) marks ``at`` and, if those hold wave bounds, PR, QRS, QT and the corrected QT."""
    ms = 1000 / fs
    rr = pad(at["r"], (1, 0), value=torch.nan).diff() * ms
    if may_have_gaps(signal):
        samples = at["r"].nan_to_num().ceil().long().clamp(0, signal.shape[-1])
        missing = pad(missing_before(signal, lengths).gather(-1, samples), (1, 0)).diff()
        rr = rr.masked_fill(missing * ms > _LONGEST_GAP_IN_RR_MS, torch.nan)
    if "t_off" not in at:
        return {"rr_ms": rr}
    qt = (at["t_off"] - at["qrs_on"]) * ms
    return {
        "rr_ms": rr,
        "pr_ms": (at["qrs_on"] - at["p_on"]) * ms,
        "qrs_ms": (at["qrs_off"] - at["qrs_on"]) * ms,
        "qt_ms": qt,
        "qtc_bazett_ms": qt / (rr / 1000).sqrt(),
        "qtc_fridericia_ms": qt / (rr / 1000) ** (1 / 3),
    }


def _level(lead: np.ndarray, start: np.ndarray, span: float) -> np.ndarray:
    """The mean of ``lead`` over ``span`` samples from each ``start``."""
    positions = start[:, None] + np.linspace(0, span, 5)
    inside = (positions >= 0) & (positions <= len(lead) - 1)
    return np.where(inside, lead[np.where(inside, positions, 0).round().astype(int)], np.nan).mean(1)


def baseline_at(lead: np.ndarray, qrs_onsets: np.ndarray, fs: float, samples: np.ndarray) -> np.ndarray:
    """The isoelectric line at ``samples``: straight between the levels just before each complex."""
    rest = _level(lead, qrs_onsets - 1.25 * _LEVEL_SPAN * fs, _LEVEL_SPAN * fs)
    known = np.isfinite(rest)
    return np.interp(samples, qrs_onsets[known], rest[known]) if known.any() else np.full(len(samples), np.nan)


def measure_intervals(record: Record, waves: "pd.DataFrame") -> "pd.DataFrame":
    """A row per beat of :func:`ecgtorch.delineate`, NaN where a bound is missing.

    ``rr_ms`` is from the beat before, and NaN across a gap. It corrects ``qt_ms`` to ``qtc_bazett_ms`` and
    ``qtc_fridericia_ms``. For each lead, ``st_<lead>_mv`` is the level 60 ms after the QRS complex and ``t_<lead>_mv``
    that at the T peak, both above the line through the levels just before this complex and the next.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(leads=["II"]).record
    >>> list(measure_intervals(record, ecgtorch.delineate(record.signal, record.fs)))[:5]
    ['time_s', 'rr_ms', 'pr_ms', 'qrs_ms', 'qt_ms']
    """
    import pandas as pd

    at, signal = {name: waves[name].to_numpy(float) for name in waves}, record.signal.detach().cpu()
    intervals = intervals_ms(signal[None], None, record.fs, {name: torch.tensor(row[None]) for name, row in at.items()})
    table = {"time_s": at["r"] / record.fs} | {name: row[0].numpy() for name, row in intervals.items()}
    span = _LEVEL_SPAN * record.fs
    for name, lead in zip(record.leads, signal.numpy(), strict=True):
        for column, time in (("st", at["qrs_off"] + _ST_DELAY * record.fs), ("t", at["t_peak"])):
            baseline = baseline_at(lead, at["qrs_on"], record.fs, time)
            table[f"{column}_{name}_mv"] = _level(lead, time - span / 2, span) - baseline
    return pd.DataFrame(table, index=waves.index)


def summarise_intervals(intervals: "pd.DataFrame") -> dict[str, float]:
    """The count of beats, the heart rate, and the median of each interval."""
    medians = {name: column.dropna().median() for name, column in intervals.filter(like="_ms").items()}
    return {"beats": len(intervals), "heart_rate_bpm": 60_000 / intervals["rr_ms"].mean()} | medians  # type: ignore[operator]
