"""What else than ischemia may have caused an ST change."""

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.averaging.mean_beats import RATE
from ecgtorch.monitoring.changes.episodes import Stretch
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.levels import WIDE_COMPLEX, waves_of
from ecgtorch.monitoring.other_kinds import likeness
from ecgtorch.monitoring.result import ROW_SECONDS
from ecgtorch.monitoring.shifts import COMPLEX
from ecgtorch.monitoring.tables import episode_beats

# In samples. A delta wave moves the onset of the complex this far, and leaves its end. In a complex under so many mV
# the onset is too unsure.
_DELTA_WAVE, _LEAST_COMPLEX_MV = 0.022 * RATE, 0.4
# A complex that correlates less than this with the reference's is conducted in another way.
_UNLIKE = 0.5
# After a complex of so many seconds, no ST change can be read.
_WIDEST = 0.16
# The samples before its end in which a wide complex has its last deflection.
_LAST_DEFLECTION = (12, 2)
#: A shift is slow if it takes so many rows to become full.
SLOW_ROWS = 120
# The heart rate explains a shift of up to so many mV if, in so many rows up to its peak, it was this much faster.
_MOST_BY_RATE_MV, _RATE_ROWS, _FASTER = 0.3, 24, 1.12


def are_of_conduction(comparer: Comparer, table: pd.DataFrame, leads: tuple[str, ...]) -> np.ndarray:
    """Whether the way in which the beats are conducted could by itself have caused each ST change.

    Pre-excitation, or a block that comes and goes, brings an ST change of its own. With a lasting bundle branch block
    the ST segment points away from the end of the complex, and the more so the faster the heart beats.
    """
    if table.empty:
        return np.zeros(0, bool)
    beats, references = (torch.from_numpy(x) for x in episode_beats(comparer, table["peak_s"])[:2])
    is_present, rr = beats.isfinite().all(-1), torch.ones(len(table))
    own, usual = (waves_of(x.nan_to_num(), is_present, rr) for x in (beats, references))
    onset, end = ((own[bound] - usual[bound]).abs() for bound in ("qrs_on", "qrs_off"))
    is_large = references[..., COMPLEX].nan_to_num().abs().amax((1, 2)) >= _LEAST_COMPLEX_MV
    has_delta = (onset >= _DELTA_WAVE) & (2 * end < onset)
    is_unlike = likeness(beats.nan_to_num(), references.nan_to_num(), is_present) < _UNLIKE
    first, last = (round(comparer.gauge.j_point) - before for before in _LAST_DEFLECTION)
    deflections = references.numpy()[np.arange(len(table)), table["lead"].map(leads.index), first:last].mean(-1)
    width = comparer.gauge.width
    is_secondary = (width >= _WIDEST) | (width >= WIDE_COMPLEX) & (deflections * table["peak_mv"].to_numpy() < 0)
    return (is_large & (has_delta | is_unlike)).numpy() | is_secondary


def cause_of(comparer: Comparer, stretch: Stretch, peak_s: float, peak_mv: float, rates: np.ndarray) -> str:
    """Of a shift that does not look ischemic."""
    is_full = stretch.cores.max(axis=-1)
    # Of a shift that is under way from the start, only the end can be seen.
    if (is_full[::-1] if stretch.rows.start == 0 else is_full).argmax() >= SLOW_ROWS:
        return "drift"
    row = int(peak_s // ROW_SECONDS)
    fastest = np.fmax.reduce(rates[max(row - _RATE_ROWS, 0) : row + 1])
    is_faster = fastest * float(comparer.baseline.rr[comparer.baseline.states[row]]) >= 60 * _FASTER
    return "heart_rate" if is_faster and abs(peak_mv) <= _MOST_BY_RATE_MV else "unknown"
