"""Clinical measurements from wave bounds."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.detection.cleaning import without_dropouts_and_hum
from ecgtorch.beats.species import TimeScale, check_species
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.io import Record
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.tensors.padded import within

if TYPE_CHECKING:
    import pandas as pd

# The ST level is taken this many seconds after the end of the complex, the usual J + 60 ms.
ST_DELAY = 0.06
# A level is the mean over this many seconds, which lowers its noise.
LEVEL_SPAN = 0.016
# The span for the isoelectric level starts this many spans before the complex, and so ends 4 ms before it.
REST_SPANS = 1.25
# A longer gap could hide a complex, so the interval across it is unknown.
_LONGEST_GAP_IN_RR_MS = 50


def missing_before(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """(batch, time + 1): how many samples of (batch, lead, time) before each are missing in all leads."""
    missing = ~signal.isfinite().any(1)
    missing = missing if lengths is None else missing & within(lengths, signal.shape[-1])
    return pad(missing.cumsum(-1, dtype=torch.int32), (1, 0))


def rr_intervals(signal: Tensor, lengths: Tensor | None, fs: float, scale: TimeScale, peaks: Tensor) -> Tensor:
    """(batch, slot): the ms from the beat before to each of the ``peaks``; NaN across a gap."""
    ms = 1000 / fs
    rr = pad(peaks, (1, 0), value=torch.nan).diff() * ms
    if not may_have_gaps(signal):
        return rr
    samples = peaks.nan_to_num().ceil().long().clamp(0, signal.shape[-1])
    missing = pad(missing_before(signal, lengths).gather(-1, samples), (1, 0)).diff()
    return rr.masked_fill(missing * ms * scale.factors > _LONGEST_GAP_IN_RR_MS, torch.nan)


def intervals_ms(rr: Tensor, fs: float, scale: TimeScale, at: dict[str, Tensor]) -> dict[str, Tensor]:
    """``rr`` and, if the (batch, slot) marks ``at`` hold wave bounds, PR, QRS, QT and the corrected QT.

    RR becomes NaN where ``at["follows_noise"]`` is not 0.
    """
    ms = 1000 / fs
    if "follows_noise" in at:
        rr = rr.masked_fill(at["follows_noise"] != 0, torch.nan)
    if "t_off" not in at:
        return {"rr_ms": rr}
    qt = (at["t_off"] - at["qrs_on"]) * ms
    relative_rr = rr / scale.lookup(lambda species: species.reference_rr_ms)
    return {
        "rr_ms": rr,
        "pr_ms": (at["qrs_on"] - at["p_on"]) * ms,
        "qrs_ms": (at["qrs_off"] - at["qrs_on"]) * ms,
        "qt_ms": qt,
        "qtc_bazett_ms": qt / relative_rr.sqrt(),
        "qtc_fridericia_ms": qt / relative_rr ** (1 / 3),
    }


def _level(lead: np.ndarray, start: np.ndarray, span: float) -> np.ndarray:
    """The mean of ``lead`` over ``span`` samples from each ``start``."""
    positions = start[:, None] + np.linspace(0, span, 5)
    inside = (positions >= 0) & (positions <= len(lead) - 1)
    return np.where(inside, lead[np.where(inside, positions, 0).round().astype(int)], np.nan).mean(1)


def baseline_at(lead: np.ndarray, qrs_onsets: np.ndarray, fs: float, samples: np.ndarray) -> np.ndarray:
    """The isoelectric line at ``samples``: straight between the levels just before each complex."""
    rest = _level(lead, qrs_onsets - REST_SPANS * LEVEL_SPAN * fs, LEVEL_SPAN * fs)
    known = np.isfinite(rest)
    return np.interp(samples, qrs_onsets[known], rest[known]) if known.any() else np.full(len(samples), np.nan)


def measure_intervals(record: Record, waves: "pd.DataFrame", species: str | None = None) -> "pd.DataFrame":
    """Measure the intervals, the ST level and the T amplitude of each beat, from the bounds of its waves.

    ``rr_ms`` is the interval from the beat before, and is NaN across a gap. It corrects ``qt_ms`` to ``qtc_bazett_ms``
    and ``qtc_fridericia_ms``. For each lead, ``st_<lead>_mv`` is the level 60 ms after the QRS complex and
    ``t_<lead>_mv`` that at the T peak. Both are measured from the line through the levels just before this complex and
    the next.

    For an animal these times shrink with its time scale, and QT is corrected to an RR interval of 300 ms in a rabbit,
    150 ms in a rat and 100 ms in a mouse.

    Args:
        record: The recording.
        waves: The table that :func:`ecgtorch.delineate` gives for it.
        species: The kind of heart. The default is the one that ``waves`` were found with.

    Returns:
        A table with a row for each row of ``waves``. A value is NaN where a bound that it needs is missing.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(leads=["II"]).record
    >>> list(measure_intervals(record, ecgtorch.delineate(record.signal, record.fs)))[:5]
    ['time_s', 'rr_ms', 'pr_ms', 'qrs_ms', 'qt_ms']
    """
    import pandas as pd

    at = {name: waves[name].to_numpy(float) for name in (*WAVE_COLUMNS, "follows_noise") if name in waves}
    raw = record.signal.detach().cpu()[None]
    scale = TimeScale.of(check_species(species) or waves.attrs.get("species", "human"), raw)
    signal = without_dropouts_and_hum(raw, record.fs)
    own_fs = record.fs / scale.choices[0]
    marks = {name: torch.tensor(x[None]) for name, x in at.items()}
    rr = rr_intervals(signal, None, record.fs, scale, marks["r"])
    intervals = intervals_ms(rr, record.fs, scale, marks)
    table = {"time_s": at["r"] / record.fs} | {name: row[0].numpy() for name, row in intervals.items()}
    # A wave in a dropout has no bounds. Where the caller gives some, the samples are taken as they are.
    if signal is not raw:
        signal = torch.where(signal.isnan(), raw, signal)
    span = LEVEL_SPAN * own_fs
    for name, lead in zip(record.leads, signal[0].numpy(), strict=True):
        for column, time in (("st", at["qrs_off"] + ST_DELAY * own_fs), ("t", at["t_peak"])):
            baseline = baseline_at(lead, at["qrs_on"], own_fs, time)
            table[f"{column}_{name}_mv"] = _level(lead, time - span / 2, span) - baseline
    return pd.DataFrame(table, index=waves.index)
