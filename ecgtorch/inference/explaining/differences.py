"""Where a beat differs from another, by how unusual each difference would be among normal beats."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.inference.explaining.beat_parts import MarkedBeat

#: How far normal beats rise and fall from their templates in each lead, from ``benchmarks/quality_differences.py``.
SPREADS = Path(__file__).with_name("normal_spreads.csv")
Q_WAVE = "q_share"
#: The part of the beat that each measure describes, and the least spread that is assumed for it, in its own unit.
MEASURES = {
    "pr": ("P", 0.04),
    "width": ("QRS", 0.02),
    Q_WAVE: ("QRS", 0.08),
    "direction": ("QRS", 0.5),
    "log_up": ("QRS", 0.7),
    "log_down": ("QRS", 0.9),
    "ending": ("QRS", 0.3),
    "st": ("ST", 0.05),
    "t": ("T", 0.15),
    "qtc": ("T", 0.06),
}
#: Those that are the same in all leads.
DURATIONS = ("pr", "width", "qtc")
# In seconds. A complex that is this much wider shifts ST and T by itself, so it is named before them.
_WIDE = 0.025
# One lead can be misplaced or noisy, so a difference counts by its mean in the leads that show it most.
_LEADS_COUNTED = 2
# A complex points one way from this balance on, and ends with a wave from this many mV on.
_CLEAR_DIRECTION, _CLEAR_ENDING = 0.15, 0.1


class Difference(NamedTuple):
    """The largest difference in one ``part`` of the beat.

    Attributes:
        part: ``P``, ``QRS``, ``ST`` or ``T``. The complex has two differences, since a Q wave tells another story than
            its width and the rest of its shape.
        measure: The one of :data:`MEASURES` that differs most.
        leads: The lead that shows it best, and then any others in which it is unusual too.
        size: At 1, it is as large as in one of forty normal beats.
    """

    part: str
    measure: str
    leads: list[str]
    size: float


@cache
def _spreads() -> pd.DataFrame:
    return pd.read_csv(SPREADS, index_col=["sign", "lead"])


def changes_between(own: MarkedBeat, other: MarkedBeat) -> pd.DataFrame:
    """Of each measure, in the leads that both have."""
    leads = own.leads_shared_with(other)
    return own.measures.loc[leads] - other.measures.loc[leads]


def points_the_other_way(own: MarkedBeat, other: MarkedBeat) -> pd.Series:
    ours, theirs = own.measures["direction"].align(other.measures["direction"], join="inner")
    return (ours * theirs < 0) & (ours.abs() > _CLEAR_DIRECTION)


def _sizes(own: MarkedBeat, other: MarkedBeat, sign: int) -> pd.DataFrame:
    """(lead, measure): how far each has risen, or with a ``sign`` of −1 fallen, in normal spreads."""
    changes, known = changes_between(own, other), _spreads().loc[sign]
    floors = pd.Series({name: floor for name, (_, floor) in MEASURES.items()})
    spreads = known.reindex(changes.index).fillna(known.median()).clip(lower=floors, axis=1)
    sizes = (sign * changes[list(MEASURES)] / spreads).clip(lower=0).fillna(0)
    # Only what the drawing shows may be named.
    sizes["direction"] *= points_the_other_way(own, other)
    ending, usual = sign * own.measures["ending"], sign * other.measures[["ending", "direction"]]
    sizes["ending"] *= (ending > _CLEAR_ENDING) & (usual["ending"] < _CLEAR_ENDING) & (usual["direction"] < 0)
    sizes["qtc"] *= sign * changes["qt"] > sign * changes["qtc"] / 2
    # Lead aVR only mirrors I and II, which readers know better.
    sizes.loc[sizes.index == "aVR", ~sizes.columns.isin(DURATIONS)] /= 2
    return sizes


def _candidates(own: MarkedBeat, other: MarkedBeat) -> list[Difference]:
    found = []
    for sign in (1, -1):
        for measure, sizes in _sizes(own, other, sign).items():
            ranked = sizes.sort_values(ascending=False, kind="stable")
            leads = [ranked.index[0], *sizes.index[sizes >= 1].drop(ranked.index[0], errors="ignore")]
            size = float(ranked[:_LEADS_COUNTED].mean())
            found.append(Difference(MEASURES[str(measure)][0], str(measure), leads, size))
    return sorted(found, key=lambda difference: -difference.size)


def _best_lead(own: MarkedBeat, other: MarkedBeat, part: str) -> str:
    """For a duration, the lead in which that part is largest."""
    start, end = own.parts[part]
    inside = (own.times >= start) & (own.times <= end)
    heights = pd.Series(np.abs(own.signal * inside).max(1), own.leads)
    return str(heights[own.leads_shared_with(other)].idxmax())


def differences_between(own: MarkedBeat, other: MarkedBeat) -> list[Difference]:
    """With the largest first."""
    candidates = _candidates(own, other)
    found = [next(candidate for candidate in candidates if candidate.measure == Q_WAVE)]
    for part in own.parts:
        largest, *_ = of_part = [x for x in candidates if x.part == part and x.measure != Q_WAVE]
        if largest.measure == "width":  # It is said with the largest difference of shape.
            largest = next(x for x in of_part if x.measure != "width")._replace(size=largest.size)
        elif largest.measure in DURATIONS:
            largest = largest._replace(leads=[_best_lead(own, other, part)])
        found.append(largest)
    is_wide = own.parts["QRS"][1] - other.parts["QRS"][1] >= _WIDE
    return sorted(found, key=lambda x: (not (is_wide and x.part == "QRS" and x.measure != Q_WAVE), -x.size))
