"""95 % intervals from reweighting whole subjects, since the beats and records of one heart are not independent."""

from collections.abc import Iterator

import numpy as np

#: Each tail of an interval.
TAIL = 0.025
#: The interval of a figure that has too few subjects for one.
TOO_FEW = (np.nan, np.nan)
#: How many the figures of beats, waves and episodes need for one.
FEWEST_SUBJECTS = 5
#: How many times a bootstrap draws.
RESAMPLES = 1000
# Resamples are weighed in parts of this size, which bounds the memory.
_AT_ONCE = 50
# The normal distribution's quantile for that tail.
_Z = 1.96


def subject_weights(subjects: int) -> Iterator[np.ndarray]:
    """(resample, subject) weights of a Bayesian bootstrap, in parts and always the same.

    No weight is zero, so a rare class is never lost from a resample.
    """
    rng = np.random.default_rng(0)
    for _ in range(RESAMPLES // _AT_ONCE):
        yield rng.standard_exponential((_AT_ONCE, subjects))


def between(value: float, for_low: np.ndarray, for_high: np.ndarray, tail: float = TAIL) -> list[float]:
    """The low tail of one set of resampled figures and the high tail of another, widened to hold ``value``."""
    if np.isnan(value):
        return list(TOO_FEW)
    return [min(value, float(np.quantile(for_low, tail))), max(value, float(np.quantile(for_high, 1 - tail)))]


def wilson(share: float, count: float) -> tuple[float, float]:
    """Wilson's interval for a share of ``count`` independent trials."""
    pull = _Z**2 / count
    centre = share + pull / 2
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (centre - reach) / (1 + pull), min(1.0, (centre + reach) / (1 + pull))


def widened_tail(subjects: int) -> float:
    """Plain percentiles are too narrow for few subjects, as z is beside t (Hesterberg, 2015)."""
    from scipy.stats import norm, t

    return float(norm.cdf(np.sqrt((subjects + 1) / (subjects - 1)) * t.ppf(TAIL, subjects - 1)))
