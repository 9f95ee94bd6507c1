"""A record's ST changes: the ischemic episodes, and the shifts that have another cause or none that is known."""

from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.monitoring.changes.causes import are_of_conduction, cause_of
from ecgtorch.monitoring.changes.episodes import by_a_network, by_the_rule
from ecgtorch.monitoring.changes.moves import largest_drift, reference_moves
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.result import EpisodeBeats
from ecgtorch.monitoring.shifts import Shift
from ecgtorch.monitoring.tables import episode_beats, episode_table, shift_table
from ecgtorch.monitoring.verdict import EDGE_MV

# A return lasts if it fills most of so many rows before or after, or of all that the record has there.
_LASTING_ROWS = 120


class Changes(NamedTuple):
    episodes: pd.DataFrame
    episode_beats: EpisodeBeats
    shifts: pd.DataFrame


def _has_returned(since_first: np.ndarray) -> np.ndarray:
    """(row, lead). However the reference has moved, a lasting return to the first one's ST level is no episode."""
    is_home = pd.DataFrame(np.abs(since_first) < EDGE_MV).astype(float).mask(np.isnan(since_first))
    behind, ahead = (is_home[::step].rolling(_LASTING_ROWS, min_periods=1).mean()[::step] for step in (1, -1))
    return ((is_home == 1) & ((behind > 0.5) | (ahead > 0.5))).to_numpy()


def _other_shifts(
    comparer: Comparer,
    shifts: list[Shift],
    columns: dict[str, np.ndarray],
    leads: tuple[str, ...],
    edges: np.ndarray,
    may_count: np.ndarray,
) -> list[dict]:
    """What the ST rule finds in the rows that ``may_count``, and any drift besides."""
    stretches = by_the_rule(columns["st"], may_count)
    table = episode_table(leads, edges, columns, stretches)
    peaks = zip(stretches, table["peak_s"], table["peak_mv"], strict=True)
    causes = [cause_of(comparer, *peak, columns["heart_rate_bpm"]) for peak in peaks]
    table["cause"] = np.where(are_of_conduction(comparer, table, leads), "conduction", causes)
    levels = np.where(may_count, columns["level"], np.nan)
    for stretch in compress(stretches, table["cause"] != "drift"):
        levels[stretch.rows] = np.nan
    drift = largest_drift(levels, [shift.row for shift in shifts], leads, edges)
    if drift is None:
        return table.to_dict("records")
    is_part = (table["cause"] == "drift") & (table["start_s"] < drift["end_s"]) & (table["end_s"] > drift["start_s"])
    return [*table[~is_part].to_dict("records"), drift]


def find_changes(
    comparer: Comparer,
    shifts: list[Shift],
    columns: dict[str, np.ndarray],
    leads: tuple[str, ...],
    edges: np.ndarray,
    is_rule: bool,
) -> Changes:
    """From the ``columns`` that were measured on the rows between the ``edges``."""
    deviations = columns["st"]
    may_count = ~_has_returned(columns["since_first"]) | (np.abs(deviations) <= EDGE_MV)
    found = by_the_rule(deviations, may_count) if is_rule else by_a_network(deviations, may_count, columns["ischemia"])
    episodes = episode_table(leads, edges, columns, found)
    is_doubtful = np.zeros(len(found), bool) if is_rule else are_of_conduction(comparer, episodes, leads)
    for stretch in found:
        may_count[stretch.rows] = False
    others = _other_shifts(comparer, shifts, columns, leads, edges, may_count)
    others += episodes[is_doubtful].assign(cause="conduction").to_dict("records")
    rows = [*(row | {"moves_reference": False} for row in others), *reference_moves(comparer, shifts, leads, edges)]
    episodes = episodes[~is_doubtful].reset_index(drop=True)
    return Changes(episodes, episode_beats(comparer, episodes["peak_s"]), shift_table(rows))
