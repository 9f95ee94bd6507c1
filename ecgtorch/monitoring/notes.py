"""What to tell the user about a monitored record."""

from collections.abc import Iterator

import numpy as np

from ecgtorch.beats.averaging.mean_beats import RATE
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import clock, duration_text
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.reference_notes import reference_notes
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


def _on_signal(result: Monitored, comparer: Comparer, other_rows: int) -> Iterator[str]:
    share = result.judged_s / result.duration_s
    if share < _LEAST_JUDGED_SHARE:
        yield f"only {share:.0%} of the time could be judged; the rest is noisy, missing or ectopic"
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


def monitoring_notes(result: Monitored, comparer: Comparer, other_rows: int, is_species_given: bool) -> list[str]:
    notes = [*_on_signal(result, comparer, other_rows), *_on_leads(result, comparer), *_on_episodes(result)]
    if result.species != "human":
        guess = "" if is_species_given else ", by its rate and its brief complexes"
        notes.append(f"measured as a {result.species}{guess}; episodes have been checked on real ECGs of humans only")
    return [*notes, *reference_notes(result, comparer)]
