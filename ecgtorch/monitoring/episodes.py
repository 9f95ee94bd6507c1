"""From a score per row to episodes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.monitoring.result import SHORTEST_EPISODE


class Criteria(NamedTuple):
    """An episode lasts while the score is over ``edge``, and has ``core_s`` seconds in which it is over ``core``."""

    edge: float
    core: float
    core_s: float


#: On the ST deviation in mV, as both ST databases define an episode.
ST_RULE = Criteria(0.05, 0.1, 30.0)
#: On a network's probability.
LEARNED = Criteria(0.4, 0.9, 10.0)
# In seconds: the time under the edge that ends one, and the time without a beat that does.
_LONGEST_DIP, _LONGEST_GAP = 30.0, 120.0

# A row's chance is at least this share of the mean of those around it, with this standard deviation in seconds.
_FLANK_SHARE, _FLANK_SECONDS = 0.5, 22.0
# A deviation stands out if its mean reaches this many mV, and also a multiple of the scatter of the rows around it.
_LEAST_MV = 0.06
# That multiple, by the seconds over which the mean is taken.
_LEAST_OVER_SCATTER = {SHORTEST_EPISODE: 3.0, 120.0: 1.7}
# The scatter is measured over this long.
_SCATTER_SECONDS = 95.0
# The median size of the second difference of white noise, in its standard deviations.
_MEDIAN_BEND = 1.65


def stands_out(deviations: np.ndarray, seconds: float) -> np.ndarray:
    """(row, lead), from unsmoothed ST deviations. Motion of an electrode can mimic any shape, but not for long."""
    table = pd.DataFrame(deviations)
    is_clear = np.zeros(deviations.shape, bool)
    bends = (table.shift(1) + table.shift(-1) - 2 * table).abs()
    scatter = bends.rolling(round(_SCATTER_SECONDS / seconds), center=True, min_periods=1).median() / _MEDIAN_BEND
    for span, multiple in _LEAST_OVER_SCATTER.items():
        rows = round(span / seconds)
        held = table.rolling(rows, center=True, min_periods=rows // 2).mean().abs()
        is_clear |= ((held >= _LEAST_MV) & ~(held < multiple * scatter)).to_numpy()
    return is_clear


def with_flanks(chances: np.ndarray, seconds: float) -> np.ndarray:
    """Ischemia begins before it shows and ends after, so a row near an episode is likelier to be part of it."""
    reach = round(4 * _FLANK_SECONDS / seconds)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * seconds / _FLANK_SECONDS) ** 2)
    sums, counts = (np.convolve(x, bell)[reach:-reach] for x in (np.nan_to_num(chances), np.isfinite(chances)))
    return np.maximum(chances, _FLANK_SHARE * sums / counts.clip(1e-9))


def find_episodes(scores: np.ndarray, is_core: np.ndarray, criteria: Criteria, seconds: float) -> list[slice]:
    """The rows of each episode. ``scores`` has one for every ``seconds``, which is NaN where it is unknown."""
    rows = np.flatnonzero(scores > criteria.edge)
    dips = np.diff(np.cumsum(scores <= criteria.edge)[rows]) * seconds
    is_break = (dips >= _LONGEST_DIP) | (np.diff(rows) * seconds > _LONGEST_GAP)
    runs = [run for run in np.split(rows, np.flatnonzero(is_break) + 1) if len(run) * seconds >= SHORTEST_EPISODE]
    cored = (run for run in runs if is_core[run].sum() * seconds >= criteria.core_s)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in cored]
