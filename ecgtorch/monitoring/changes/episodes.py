"""From the rows' ST deviations, and any probabilities of ischemia, to episodes."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.monitoring.result import ROW_SECONDS
from ecgtorch.monitoring.verdict import EDGE_MV, EPISODE_MV, SHORTEST_EPISODE

# In seconds: the time outside that ends an episode, and the time without a beat that does.
_LONGEST_DIP, _LONGEST_GAP = 30.0, 120.0
# The probability over which an episode lasts, and the one that it must reach.
_EDGE_CHANCE, _CORE_CHANCE = 0.25, 0.5
# In rows: how long the ST deviation must hold, and over how long its probability is averaged.
_HELD_ROWS, _WEIGHED_ROWS = 3, 49


class Stretch(NamedTuple):
    """The ``rows`` of an ST change, and the ``cores`` (row, lead) among them, in which it is full."""

    rows: slice
    cores: np.ndarray


def runs_with_core(is_inside: np.ndarray, is_outside: np.ndarray, is_core: np.ndarray, core_s: float) -> list[slice]:
    """Each is (row,). A row without a beat is neither inside nor outside."""
    rows = np.flatnonzero(is_inside)
    dips = np.diff(np.cumsum(is_outside)[rows]) * ROW_SECONDS
    is_break = (dips >= _LONGEST_DIP) | (np.diff(rows) * ROW_SECONDS > _LONGEST_GAP)
    runs = [run for run in np.split(rows, np.flatnonzero(is_break) + 1) if len(run) * ROW_SECONDS >= SHORTEST_EPISODE]
    return [slice(int(run[0]), int(run[-1]) + 1) for run in runs if is_core[run].sum() * ROW_SECONDS >= core_s]


def rule_score(deviations: np.ndarray) -> np.ndarray:
    """A logistic curve that is 0.5 at an episode's edge, and 0.9 at its full size."""
    return 1 / (1 + np.exp(-math.log(9) * (np.abs(deviations) - EDGE_MV) / (EPISODE_MV - EDGE_MV)))


def by_the_rule(deviations: np.ndarray, may_count: np.ndarray) -> list[Stretch]:
    """As both ST databases define an episode. The arguments are (row, lead)."""
    sizes = np.abs(deviations) * may_count
    largest, cores = np.fmax.reduce(sizes, -1), sizes >= EPISODE_MV
    runs = runs_with_core(largest > EDGE_MV, largest <= EDGE_MV, cores.any(-1), SHORTEST_EPISODE)
    return [Stretch(rows, cores[rows]) for rows in runs]


def _moving_mean(values: np.ndarray, rows: int) -> np.ndarray:
    return pd.DataFrame(values).rolling(rows, center=True, min_periods=1).mean().to_numpy()


def by_a_network(deviations: np.ndarray, may_count: np.ndarray, chances: np.ndarray) -> list[Stretch]:
    """A full ST deviation counts if the change as a whole looks ischemic, and not only its beginning or its tail."""
    sizes = np.abs(deviations)
    weights = (sizes - 0.8 * EDGE_MV).clip(0.001) ** 2
    overall = _moving_mean(weights * chances, _WEIGHED_ROWS) / _moving_mean(weights, _WEIGHED_ROWS)
    deviates = may_count & (sizes > EDGE_MV)
    cores = deviates & (overall > _CORE_CHANCE) & (np.abs(_moving_mean(deviations, _HELD_ROWS)) >= EPISODE_MV)
    is_inside = (may_count & (chances > _EDGE_CHANCE) | deviates & (overall > _EDGE_CHANCE)).any(-1)
    found = []
    for run in runs_with_core(is_inside, ~is_inside & np.isfinite(sizes).any(-1), cores.any(-1), ROW_SECONDS):
        first, last = run.start + np.flatnonzero(deviates[run].any(-1))[[0, -1]]
        # Of a change that the record cuts off, the network has not seen the course. So it must be full for long enough.
        is_cut_off = first == 0 or last == len(sizes) - 1
        if (cores[run].any(-1).sum() if is_cut_off else last + 1 - first) * ROW_SECONDS >= SHORTEST_EPISODE:
            found.append(Stretch(slice(first, last + 1), cores[first : last + 1]))
    return found
