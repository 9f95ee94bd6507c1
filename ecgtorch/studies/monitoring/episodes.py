"""From a score per row to episodes."""

from typing import NamedTuple

import numpy as np


class Criteria(NamedTuple):
    """An episode lasts while the score is over ``edge``, and has ``core_s`` seconds in which it is over ``core``."""

    edge: float
    core: float
    core_s: float


#: On the ST deviation in mV, as both ST databases define an episode.
ST_RULE = Criteria(0.05, 0.1, 30.0)
#: On a network's probability.
LEARNED = Criteria(0.5, 0.9, 20.0)
# In seconds: the shortest episode, the time under the edge that ends one, and the time without a beat that does.
_SHORTEST, _LONGEST_DIP, _LONGEST_GAP = 30.0, 30.0, 120.0


def find_episodes(scores: np.ndarray, criteria: Criteria, seconds: float) -> list[slice]:
    """The rows of each episode. ``scores`` has one for every ``seconds``, which is NaN where it is unknown."""
    rows = np.flatnonzero(scores > criteria.edge)
    dips = np.diff(np.cumsum(scores <= criteria.edge)[rows]) * seconds
    is_break = (dips >= _LONGEST_DIP) | (np.diff(rows) * seconds > _LONGEST_GAP)
    runs = [run for run in np.split(rows, np.flatnonzero(is_break) + 1) if len(run) * seconds >= _SHORTEST]
    cored = (run for run in runs if (scores[run] >= criteria.core).sum() * seconds >= criteria.core_s)
    return [slice(int(run[0]), int(run[-1]) + 1) for run in cored]
