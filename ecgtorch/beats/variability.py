"""Heart-rate variability in the time domain."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# An even count on each side, so that the median of an alternating rhythm lies between its two intervals.
_NEIGHBOURS = 4
# An interval outside these multiples of the median of its neighbours comes from a false or a missed beat.
_PLAUSIBLE = (0.6, 1.7)
# One that differs from that median by more than this share is erratic.
_ERRATIC = 0.2
# A median or a standard deviation is not taken of fewer intervals.
_FEWEST_VALUES = 3


def _relative(rr_ms: np.ndarray) -> np.ndarray:
    """Each interval over the median of its neighbours; 1 where that is not known."""
    known = np.isfinite(rr_ms)
    relative = np.ones(len(rr_ms))
    if known.sum() >= _FEWEST_VALUES:
        padded = np.pad(rr_ms[known], _NEIGHBOURS, constant_values=np.nan)
        neighbours = np.delete(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), _NEIGHBOURS, 1)
        relative[known] = rr_ms[known] / np.nanmedian(neighbours, 1)
    return relative


def normal_intervals(rr_ms: np.ndarray, is_ectopic: np.ndarray) -> np.ndarray:
    """``rr_ms``, each from the beat before, with NaN on both sides of an ectopic beat and of a false or missed one."""
    normal = np.where(is_ectopic | np.r_[False, is_ectopic[:-1]], np.nan, rr_ms)
    relative = _relative(normal)
    is_short = relative < _PLAUSIBLE[0]
    return np.where(is_short | np.r_[False, is_short[:-1]] | (relative > _PLAUSIBLE[1]), np.nan, normal)


def irregular_share(rr_ms: np.ndarray, is_ectopic: np.ndarray) -> float:
    """The share of the known intervals that are not normal-to-normal, or that are erratic, as in fibrillation."""
    normal = normal_intervals(rr_ms, is_ectopic)
    known = np.isfinite(rr_ms)
    is_irregular = known & (np.isnan(normal) | (np.abs(_relative(normal) - 1) > _ERRATIC))
    return float(is_irregular.sum() / max(known.sum(), 1))


def _spreads(intervals: np.ndarray) -> tuple[float, float, float]:
    """The standard deviation, the root mean square of the steps between neighbours, and the % of those over 50 ms."""
    values, steps = (row[np.isfinite(row)] for row in (intervals, np.diff(intervals)))
    deviation = float(values.std(ddof=1)) if len(values) >= _FEWEST_VALUES else np.nan
    if len(steps) < _FEWEST_VALUES - 1:
        return deviation, np.nan, np.nan
    rmssd = float(np.sqrt(np.mean(steps**2)))
    # Rounded, or a step of exactly 50 ms would count or not by its last bit.
    is_large = np.abs(steps).round(3) > 50
    return deviation, rmssd, 100 * float(np.mean(is_large))


def variability(rr_ms: np.ndarray, is_ectopic: np.ndarray) -> dict[str, float]:
    """The usual figures of the normal-to-normal intervals, and two of all intervals. NaN in ``rr_ms`` is a gap.

    >>> figures = variability(np.array([800.0, 820, 800, 500, 1100, 820, 800, 820]), np.arange(8) == 3)
    >>> figures["nn_count"], figures["rmssd_ms"]
    (6, 20.0)
    """
    normal = normal_intervals(rr_ms, is_ectopic)
    sdnn, rmssd, pnn50 = _spreads(normal)
    rr_sd, rr_rmssd, _ = _spreads(rr_ms)
    counts = {"rr_count": int(np.isfinite(rr_ms).sum()), "nn_count": int(np.isfinite(normal).sum())}
    figures = {"sdnn_ms": sdnn, "rmssd_ms": rmssd, "pnn50_percent": pnn50, "rr_sd_ms": rr_sd, "rr_rmssd_ms": rr_rmssd}
    return counts | figures
