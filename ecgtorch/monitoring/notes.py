"""What to tell the user about a monitored record, and about the reference that it was compared with."""

from collections.abc import Iterator

import numpy as np

from ecgtorch.beats.detection.pauses import SHORTEST_PAUSE
from ecgtorch.beats.rhythm.episodes import Episodes, spans_of_any
from ecgtorch.beats.rhythm.findings import beatless_spans, span_words
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import duration_text
from ecgtorch.metrics.spans import without
from ecgtorch.monitoring.baseline import BLOCK_ROWS
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.levels import WIDE_COMPLEX
from ecgtorch.monitoring.result import ROW_SECONDS, Monitored

_LEAST_JUDGED_SHARE = 0.8
# A lead gets a note if it is lost for this share of the time in which others were judged, or for these seconds.
_LOST_SHARE, _LOST_SECONDS = 0.15, 600
# In mV: an ST deviation that is clearly one.
_CLEAR_MV = 0.075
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
    if comparer.gauge.width >= WIDE_COMPLEX:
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


def _on_found_reference(result: Monitored) -> Iterator[str]:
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
        yield from _on_found_reference(result)


def monitoring_notes(result: Monitored, comparer: Comparer, other_rows: int, is_species_given: bool) -> list[str]:
    notes = [*_on_signal(result, comparer, other_rows), *_on_leads(result, comparer)]
    if result.species != "human":
        guess = "" if is_species_given else ", by its rate and its brief complexes"
        notes.append(f"measured as a {result.species}{guess}; episodes have been checked on real ECGs of humans only")
    return [*notes, *_on_reference(result, comparer)]
