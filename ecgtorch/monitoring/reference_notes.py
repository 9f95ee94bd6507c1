"""What to tell the user about the reference that a record was compared with."""

from collections.abc import Iterator

import numpy as np

from ecgtorch.english import clock
from ecgtorch.monitoring.baseline import BLOCK_ROWS
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.result import ROW_SECONDS, Monitored

# In mV: a reference's ST level beyond these would itself catch a reader's eye in any lead.
_RESTING_LEVELS = (-0.15, 0.4)
# In mV: an ST deviation that is clearly one, and a drift that would have made an episode.
_CLEAR_MV, _LARGE_DRIFT_MV = 0.075, 0.1
# The correlation of a given reference's complex with the record's, under which they may not belong together.
_LEAST_LIKENESS = 0.8
# In beats a minute, the usual bound of tachycardia.
_FASTEST_HUMAN_REST = 100
# If a larger share of the record is in episodes, it may be the reference that is unusual.
_MOST_BURDEN = 0.5
_GIVE_ONE = "give a reference from a time without ischemia"


def _on_its_time(result: Monitored) -> Iterator[str]:
    own = result.trend[result.trend["time_s"].between(result.reference.start_s, result.reference.end_s)]
    deviations = own.filter(regex="^st_deviation_")
    swing = (deviations.quantile(0.9) - deviations.quantile(0.1)).max()
    if swing >= 2 * _CLEAR_MV:
        yield f"the ST level swings by {swing:.2f} mV within the reference itself, so the episodes are doubtful"
    if result.species != "human":
        return
    rate = own["heart_rate_bpm"].median()
    if rate > _FASTEST_HUMAN_REST:
        yield f"the heart rate in the reference is {rate:.0f}, which is hardly rest"


def _on_drift(result: Monitored, comparer: Comparer) -> Iterator[str]:
    drifts = comparer.baseline.drifts
    if later := comparer.baseline.anchors[1:]:
        times = ", ".join(clock(block * BLOCK_ROWS * ROW_SECONDS) for block in later)
        yield (
            f"the ST level stayed away from the reference for over an hour, so a new one was looked for, and found at "
            f"{times}; if ischemia may have lasted so long, {_GIVE_ONE}"
        )
    elif drifts.max() >= _LARGE_DRIFT_MV:
        where = f"{drifts.max():.2f} mV in lead {result.leads[drifts.argmax()]}"
        yield f"the reference followed a slow ST change of {where}; if that may be ischemia, {_GIVE_ONE}"


def _on_found(result: Monitored, comparer: Comparer) -> Iterator[str]:
    state = comparer.baseline.states[comparer.baseline.anchors[0] * BLOCK_ROWS, None]
    rr = comparer.baseline.rr[state] * comparer.time_scale
    levels = comparer.gauge.st_level(comparer.baseline.beats[state], rr)[0].numpy()
    excess = np.maximum(_RESTING_LEVELS[0] - levels, levels - _RESTING_LEVELS[1])
    if excess.max() > 0:
        where = f"{levels[excess.argmax()]:+.2f} mV in lead {result.leads[excess.argmax()]}"
        yield f"the reference itself has an ST level of {where}; if that is not usual for this heart, {_GIVE_ONE}"
    yield from _on_drift(result, comparer)
    opening = result.trend.filter(regex="^st_deviation_")[:BLOCK_ROWS].median().abs().max()
    if opening >= _CLEAR_MV:
        yield (
            f"the first minute differs from the reference that was found by {opening:.2f} mV; if the heart was at rest "
            "then, give 0-60 as the reference"
        )
    elif result.burden > _MOST_BURDEN and result.species == "human":
        yield f"most of the record differs from the reference that was found; to be sure of it, {_GIVE_ONE}"


def reference_notes(result: Monitored, comparer: Comparer) -> Iterator[str]:
    if result.reference.source != "record":
        yield from _on_its_time(result)
    elif np.nanmax(comparer.likenesses()) < _LEAST_LIKENESS:
        yield "the reference's complexes are unlike the record's; check that heart and electrodes are the same"
    if result.reference.source == "found":
        yield from _on_found(result, comparer)
