"""Heart-rate variability in the time domain."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# An even count on each side, so that the median of an alternating rhythm lies between its two intervals.
_NEIGHBOURS = 4
# An interval that is further than this share from the median of its neighbours is not normal-to-normal.
_LARGEST_CHANGE = 0.2
_FEWEST_VALUES = 3


def normal_intervals(rr_ms: np.ndarray) -> np.ndarray:
    """``rr_ms`` with NaN for the intervals around a premature beat, and for those of a missed or false one."""
    known = np.isfinite(rr_ms)
    if known.sum() < _FEWEST_VALUES:
        return rr_ms
    windows = sliding_window_view(np.pad(rr_ms[known], _NEIGHBOURS, constant_values=np.nan), 2 * _NEIGHBOURS + 1)
    change = np.zeros(len(rr_ms))
    change[known] = rr_ms[known] / np.nanmedian(np.delete(windows, _NEIGHBOURS, 1), 1) - 1
    follows_premature = np.r_[False, change[:-1] < -_LARGEST_CHANGE]
    return np.where((np.abs(change) > _LARGEST_CHANGE) | follows_premature, np.nan, rr_ms)


def _spreads(intervals: np.ndarray) -> tuple[float, float, float]:
    """The standard deviation, the root mean square of the steps between neighbours, and the % of those over 50 ms."""
    values, steps = (row[np.isfinite(row)] for row in (intervals, np.diff(intervals)))
    deviation = float(values.std(ddof=1)) if len(values) >= _FEWEST_VALUES else np.nan
    if len(steps) < _FEWEST_VALUES - 1:
        return deviation, np.nan, np.nan
    # Rounded, or a step of exactly 50 ms would count or not by its last bit.
    return deviation, float(np.sqrt(np.mean(steps**2))), 100 * float(np.mean(np.abs(steps).round(3) > 50))


def variability(rr_ms: np.ndarray) -> dict[str, float]:
    """The usual figures of the normal-to-normal intervals, and two of all intervals. NaN in ``rr_ms`` is a gap.

    >>> figures = variability(np.array([800.0, 820, 800, 500, 1100, 820, 800, 820]))
    >>> figures["nn_count"], figures["rmssd_ms"]
    (6, 20.0)
    """
    normal = normal_intervals(rr_ms)
    sdnn, rmssd, pnn50 = _spreads(normal)
    rr_sd, rr_rmssd, _ = _spreads(rr_ms)
    counts = {"rr_count": int(np.isfinite(rr_ms).sum()), "nn_count": int(np.isfinite(normal).sum())}
    figures = {"sdnn_ms": sdnn, "rmssd_ms": rmssd, "pnn50_percent": pnn50, "rr_sd_ms": rr_sd, "rr_rmssd_ms": rr_rmssd}
    return counts | figures
