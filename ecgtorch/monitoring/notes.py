"""What to tell the user about a monitored record."""

from collections.abc import Iterator

import numpy as np

from ecgtorch.beats.mean_beats import RATE
from ecgtorch.beats.species import SPECIES
from ecgtorch.monitoring.baseline import BLOCK_ROWS
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.result import ROW_SECONDS, Monitored, clock
from ecgtorch.monitoring.shifts import may_be_shifted

_LEAST_JUDGED_SHARE, _MOST_BURDEN = 0.8, 0.5
# In mV: a reference's ST level beyond these would itself catch a reader's eye in any lead.
_RESTING_LEVELS = (-0.1, 0.25)
# In seconds, from the isoelectric level to the end of the complex. That is a QRS of about 140 ms.
_WIDE_COMPLEX = 0.16
# The correlation of a given reference's complex with the record's, under which they may not belong together.
_LEAST_LIKENESS = 0.8
# An ST deviation in mV that is clearly one; a high chance of ischemia; and the seconds of it that deserve a word.
_CLEAR_MV, _HIGH_CHANCE, _NOTABLE_SECONDS = 0.075, 0.9, 60
# In mV. The sudden closing of an artery can change the complex as quickly as posture does.
_LARGE_STEP_MV = 0.25
_GIVE_ONE = "give a reference from a time without ischemia"


def _on_signal(result: Monitored, comparer: Comparer, other_rows: int) -> Iterator[str]:
    if (share := result.judged_s / result.duration_s) < _LEAST_JUDGED_SHARE:
        yield f"only {share:.0%} of the time could be judged; the rest is noisy, missing or ectopic"
    if other_rows:
        yield f"{clock(other_rows * ROW_SECONDS)} with complexes of another shape is left out"
    for lead in result.leads:
        if result.trend[f"st_deviation_{lead}_mv"].count() < result.trend["ischemia"].count() / 2:
            yield f"lead {lead} is mostly unusable, here or in the reference"
    if (comparer.gauge.j_point - comparer.gauge.rest) / RATE > _WIDE_COMPLEX:
        yield "the complexes are wide, as with a bundle branch block or a pacemaker, so ST changes mean less"
    rate, (low, high) = result.trend["heart_rate_bpm"].median(), SPECIES[result.species].heart_rates
    if rate < low or rate > high:
        yield f"a heart rate of {rate:.0f} is implausible for a {result.species}; check fs and the species"


def _on_episodes(result: Monitored) -> Iterator[str]:
    beats, deviations = result.episode_beats, result.episodes["peak_mv"].to_numpy()
    if numbers := [str(x + 1) for x in np.flatnonzero(may_be_shifted(beats.beats, beats.references, deviations))]:
        which = f"episode{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        yield f"the complexes change much in {which}, so posture or conduction may be the cause"
    large = result.axis_shifts[result.axis_shifts["st_step_mv"].abs() >= _LARGE_STEP_MV]
    if len(large):
        shift = large.loc[large["st_step_mv"].abs().idxmax()]
        step = f"{shift['st_step_mv']:+.2f} mV in lead {shift['lead']} at {clock(shift['time_s'])}"
        yield f"an ST step of {step} counts as an axis shift; it is large, so look whether posture explains it"
    times = result.trend["time_s"][result.trend["ischemia"] >= _HIGH_CHANCE].to_numpy()
    begun, ended = (result.episodes[edge].searchsorted(times) for edge in ("start_s", "end_s"))
    seconds = min(ROW_SECONDS * np.count_nonzero(begun == ended), result.judged_s)
    if seconds >= min(_NOTABLE_SECONDS, result.judged_s / 2):
        yield f"the beats look ischemic for {clock(seconds)} that is too brief, slight or noisy to count as an episode"


def _on_found_reference(result: Monitored, comparer: Comparer) -> Iterator[str]:
    first, *later = comparer.baseline.anchors
    state = comparer.baseline.states[first * BLOCK_ROWS, None]
    rr = comparer.baseline.rr[state] * comparer.time_scale
    levels = comparer.gauge.st_level(comparer.baseline.beats[state], rr)[0].numpy()
    excess = np.maximum(_RESTING_LEVELS[0] - levels, levels - _RESTING_LEVELS[1])
    if excess.max() > 0:
        where = f"{levels[excess.argmax()]:+.2f} mV in lead {result.leads[excess.argmax()]}"
        yield f"the reference itself has an ST level of {where}; if that is not usual for this heart, {_GIVE_ONE}"
    if later:
        times = ", ".join(clock(block * BLOCK_ROWS * ROW_SECONDS) for block in later)
        yield (
            f"the ST level stayed away from the reference for over an hour, so a new one was taken at {times}; "
            f"if ischemia may have lasted so long, {_GIVE_ONE}"
        )
    opening = result.trend.filter(regex="^st_deviation_")[:BLOCK_ROWS].median().abs().max()
    if opening >= _CLEAR_MV:
        yield (
            f"the first minute differs from the reference that was found by {opening:.2f} mV; if the heart was at rest "
            "then, give 0-60 as the reference"
        )
    elif result.burden > _MOST_BURDEN:
        yield f"most of the record differs from the reference that was found; to be sure which is rest, {_GIVE_ONE}"


def monitoring_notes(result: Monitored, comparer: Comparer, other_rows: int, is_species_given: bool) -> list[str]:
    notes = list(_on_signal(result, comparer, other_rows))
    notes += _on_episodes(result)
    if result.species != "human":
        guess = "" if is_species_given else ", by its rate and its brief complexes"
        notes.append(f"measured as a {result.species}{guess}; episodes have been checked on real ECGs of humans only")
    if result.reference.source == "found":
        notes += _on_found_reference(result, comparer)
    if result.reference.source == "record" and np.nanmax(comparer.raw_changes()[0]) < _LEAST_LIKENESS:
        notes.append("the reference's complexes are unlike the record's; check that heart and electrodes are the same")
    return notes
