"""What to tell the user about a monitored record, and about the reference that it was compared with."""

from collections.abc import Iterator

import numpy as np

from ecgtorch.beats.averaging.mean_beats import RATE
from ecgtorch.beats.detection.pauses import SHORTEST_PAUSE
from ecgtorch.beats.rhythm.episodes import Episodes, spans_of_any
from ecgtorch.beats.rhythm.findings import beatless_spans, span_words
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import clock, duration_text
from ecgtorch.metrics.spans import without
from ecgtorch.monitoring.baseline import BLOCK_ROWS
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.result import ROW_SECONDS, SHORTEST_EPISODE, Monitored
from ecgtorch.monitoring.shifts import may_be_shifted

_LEAST_JUDGED_SHARE = 0.8
# A lead gets a note if it is lost for this share of the time in which others were judged, or for these seconds.
_LOST_SHARE, _LOST_SECONDS = 0.15, 600
# In seconds, from the isoelectric level to the end of the complex. That is a QRS of about 140 ms.
_WIDE_COMPLEX = 0.16
# A high chance of ischemia, and the seconds of it outside episodes that deserve a word.
_HIGH_CHANCE, _NOTABLE_SECONDS = 0.9, 60
# In mV. The sudden closing of an artery can change the complex as quickly as posture does.
_LARGE_STEP_MV = 0.1
# From this heart rate on the human time scale, the T wave begins about where ST is read.
_FAST_RATE = 140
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


def rhythm_notes(rhythms: Episodes, pauses: np.ndarray, species: str) -> list[str]:
    """``pauses`` (slot, 2) is all of the record's time without beats, whatever its cause."""
    hidden = without(beatless_spans(pauses, rhythms), spans_of_any(rhythms, ("pause",)))
    hidden = hidden[np.diff(hidden)[:, 0] * SPECIES[species].time_scale >= SHORTEST_PAUSE]
    notes = [f"noise or a gap hides the beats {span_words(hidden)}"] if len(hidden) else []
    return notes if species == "human" else [*notes, f"of a {species}'s rhythms, only the pauses are looked for"]


def _on_signal(result: Monitored, comparer: Comparer, other_rows: int) -> Iterator[str]:
    share = result.judged_s / result.duration_s
    if share < _LEAST_JUDGED_SHARE:
        yield f"only {share:.0%} of the time could be judged; the rest is noisy, missing or of another rhythm"
    if other_rows:
        yield f"{duration_text(other_rows * ROW_SECONDS)} with complexes of another shape is left out"
    if (comparer.gauge.j_point - comparer.gauge.rest) / RATE > _WIDE_COMPLEX:
        yield "the complexes are wide, as with a bundle branch block or a pacemaker, so ST changes mean less"
    rate = result.trend["heart_rate_bpm"].median()
    low, high = SPECIES[result.species].heart_rates
    if rate < low or rate > high:
        yield f"a heart rate of {rate:.0f} is implausible for a {result.species}; check fs and the species"


def _on_leads(result: Monitored, comparer: Comparer) -> Iterator[str]:
    has_reference = (comparer.baseline.beats != 0).any(-1).any(0)
    rows = result.trend["ischemia"].count()
    for lead, is_compared in zip(result.leads, has_reference.tolist(), strict=True):
        lost = rows - result.trend[f"st_deviation_{lead}_mv"].count()
        if not is_compared:
            yield f"lead {lead} is not judged, since the reference has no beat in it"
        elif lost >= min(_LOST_SHARE * rows, _LOST_SECONDS / ROW_SECONDS):
            yield f"lead {lead} could not be judged for {duration_text(lost * ROW_SECONDS)} in which others were"


def _named(is_meant: np.ndarray) -> str:
    """Such as "episodes 1, 3", or empty."""
    numbers = [str(number + 1) for number in np.flatnonzero(is_meant)]
    if not numbers:
        return ""
    noun = "episodes" if len(numbers) > 1 else "episode"
    return f"{noun} {', '.join(numbers)}"


def _on_episodes(result: Monitored) -> Iterator[str]:
    beats = result.episode_beats
    deviations = result.episodes["peak_mv"].to_numpy()
    peak_rows = (result.episodes["peak_s"] // ROW_SECONDS).to_numpy(int)
    rates = result.trend["heart_rate_bpm"].to_numpy()[peak_rows]
    is_fast = rates >= _FAST_RATE * SPECIES[result.species].time_scale
    if which := _named(is_fast):
        yield f"the heart rate is up to {np.nanmax(rates):.0f} in {which}, which can by itself move the ST level"
    if which := _named(may_be_shifted(beats.beats, beats.references, deviations) & ~is_fast):
        yield f"the complexes change much in {which}, so posture or conduction may be the cause"
    large = result.axis_shifts[result.axis_shifts["st_step_mv"].abs() >= _LARGE_STEP_MV]
    if len(large):
        shift = large.loc[large["st_step_mv"].abs().idxmax()]
        step = f"{shift['st_step_mv']:+.2f} mV in lead {shift['lead']} at {clock(shift['time_s'])}"
        yield f"an ST step of {step} counts as an axis shift and not as ischemia; look whether posture explains it"
    times = result.trend["time_s"][result.trend["ischemia"] >= _HIGH_CHANCE].to_numpy()
    begun, ended = (result.episodes[edge].searchsorted(times) for edge in ("start_s", "end_s"))
    seconds = min(ROW_SECONDS * np.count_nonzero(begun == ended), result.judged_s)
    if seconds >= min(_NOTABLE_SECONDS, result.judged_s / 2) and result.duration_s >= SHORTEST_EPISODE:
        length = duration_text(seconds)
        yield f"the beats look ischemic for {length} that is too brief, slight or noisy to count as an episode"


def _on_reference_time(result: Monitored) -> Iterator[str]:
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


def _on_found_reference(result: Monitored, comparer: Comparer) -> Iterator[str]:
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


def _on_reference(result: Monitored, comparer: Comparer) -> Iterator[str]:
    if result.reference.source != "record":
        yield from _on_reference_time(result)
    elif np.nanmax(comparer.likenesses()) < _LEAST_LIKENESS:
        yield "the reference's complexes are unlike the record's; check that heart and electrodes are the same"
    if result.reference.source == "found":
        yield from _on_found_reference(result, comparer)


def monitoring_notes(result: Monitored, comparer: Comparer, other_rows: int, is_species_given: bool) -> list[str]:
    notes = [*_on_signal(result, comparer, other_rows), *_on_leads(result, comparer), *_on_episodes(result)]
    if result.species != "human":
        guess = "" if is_species_given else ", by its rate and its brief complexes"
        notes.append(f"measured as a {result.species}{guess}; episodes have been checked on real ECGs of humans only")
    return [*notes, *_on_reference(result, comparer)]
