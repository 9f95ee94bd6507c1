"""From a record's mean beats to its trend, its rhythms and its episodes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.averaging.mean_beats import MeanBeats, median_row
from ecgtorch.beats.averaging.series import BeatSeries
from ecgtorch.beats.rhythm.episodes import Episodes, spans_of_any
from ecgtorch.beats.rhythm.findings import as_pauses, findings_of
from ecgtorch.beats.rhythm.labels import RHYTHMS, VENTRICULAR, WITHOUT_ST
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import clock, listed
from ecgtorch.errors import EcgError
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.monitoring.baseline import BLOCK_ROWS, SEARCHED_BLOCKS, found_baseline, given_baseline
from ecgtorch.monitoring.changes.episodes import rule_score
from ecgtorch.monitoring.changes.finder import Changes, find_changes
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.course import joined_course
from ecgtorch.monitoring.holter import holter_figures
from ecgtorch.monitoring.levels import Gauge
from ecgtorch.monitoring.notes import monitoring_notes, rhythm_notes
from ecgtorch.monitoring.result import ROW_SECONDS, EpisodeBeats, Monitored, Reference
from ecgtorch.monitoring.rhythms import find_rhythms, rhythm_table, rows_with, rows_without_a_rate
from ecgtorch.monitoring.shifts import Postures, Shift, find_shifts
from ecgtorch.monitoring.tables import axis_shift_table, episode_table, shift_table, trend_table
from ecgtorch.monitoring.trend import unmeasured

#: Nothing, a range of seconds, or another record's name and mean beats.
Given = tuple[float, float] | tuple[str, MeanBeats] | None


def check_has_beats(series: BeatSeries, name: str) -> None:
    if not series.means.weights.any():
        cause = f"none of its {series.beats} beats is clean and whole" if series.beats else "no beats found"
        raise EcgError(f"{name}: {cause}")


def _gauge(means: MeanBeats, time_scale: float) -> Gauge:
    """From the first hour that has beats."""
    first = int(means.weights.any(-1).int().argmax())
    usual = median_row(means.rows(slice(first, first + SEARCHED_BLOCKS * BLOCK_ROWS)))
    return Gauge.of(usual.beats, usual.weights > 0, usual.rr * time_scale)


def _with_reference(record: AnyRecord, series: BeatSeries, given: Given) -> tuple[Comparer, Reference, list[Shift]]:
    means = series.means
    time_scale = SPECIES[series.species].time_scale
    gauge = _gauge(means, time_scale)
    shifts = find_shifts(means, gauge.st_level(means.beats, means.rr * time_scale))
    postures = Postures.of(means, shifts)
    if given is None:
        baseline = found_baseline(means, postures, gauge, time_scale)
        start = baseline.first * ROW_SECONDS
        end = min(start + BLOCK_ROWS * ROW_SECONDS, record.duration)
        words = f"The reference was found at {clock(start)} to {clock(end)}, which looks most like rest."
        reference = Reference("found", start, end, words)
    elif isinstance(given[1], MeanBeats):
        baseline = given_baseline(means, postures, median_row(given[1]))
        reference = Reference("record", np.nan, np.nan, f"The reference is the median beat of {given[0]}.")
    else:
        start = float(given[0])
        end = min(given[1], record.duration)
        rows = slice(int(start // ROW_SECONDS), math.ceil(end / ROW_SECONDS))
        if not means.weights[rows].any():
            raise EcgError(f"{record.name}: has no clean beat from {clock(start)} to {clock(end)} to be the reference")
        baseline = given_baseline(means, postures, rows)
        words = f"The reference is the median beat of {clock(start)} to {clock(end)}."
        reference = Reference("range", start, end, words)
    return Comparer(means, baseline, gauge, time_scale), reference, shifts


class Followed(NamedTuple):
    """A record with its rhythm. Its ``series`` lacks the mean beats of the time in which that forbids judging ST."""

    record: AnyRecord
    series: BeatSeries
    beats: pd.DataFrame
    rhythms: Episodes

    @property
    def edges(self) -> np.ndarray:
        """The times between the rows."""
        return np.minimum(ROW_SECONDS * np.arange(len(self.series.quality) + 1), self.record.duration)

    @property
    def forbidding(self) -> str:
        """The rhythms of this record that forbid it, in words."""
        return listed([RHYTHMS[rhythm].plain for rhythm in self.rhythms if rhythm in WITHOUT_ST])


def follow(record: AnyRecord, series: BeatSeries) -> Followed:
    time_scale = SPECIES[series.species].time_scale
    course = joined_course(series.further, time_scale)
    rhythms = find_rhythms(course, record.duration, time_scale)
    if not series.beats and not set(rhythms) & set(VENTRICULAR):
        raise EcgError(f"{record.name}: no beats found")
    followed = Followed(record, series._replace(further=[]), course.beats, rhythms)
    is_forbidden = torch.from_numpy(rows_with(spans_of_any(rhythms, WITHOUT_ST), followed.edges))
    series.means.beats[is_forbidden] = series.means.weights[is_forbidden] = 0
    return followed


class Compared(NamedTuple):
    """A record beside its reference, without the ``other_rows``, which are of another rhythm or conduction."""

    comparer: Comparer
    reference: Reference
    shifts: list[Shift]
    other_rows: int


def compare(followed: Followed, given: Given) -> Compared:
    comparer, reference, shifts = _with_reference(followed.record, followed.series, given)
    comparer, other_rows = comparer.without_other_kinds()
    return Compared(comparer, reference, shifts, other_rows)


def _result(followed: Followed, columns: dict[str, np.ndarray], changes: Changes, reference: Reference) -> Monitored:
    record, series, beats, rhythms = followed
    rates = np.where(rows_without_a_rate(rhythms, beats, followed.edges), np.nan, columns["heart_rate_bpm"])
    trend = trend_table(record.leads, followed.edges, series.quality.numpy(), columns | {"heart_rate_bpm": rates})
    findings = findings_of(rhythms, as_pauses(spans_of_any(rhythms, ("pause",))), record.duration)
    summary = holter_figures(beats, rhythms, record.duration, series.species == "human")
    notes = [*findings, *record.notes, *rhythm_notes(rhythms, series.pauses, series.species)]
    return Monitored(
        trend=trend,
        rhythms=rhythm_table(rhythms, beats),
        summary=summary,
        findings=findings,
        notes=notes,
        name=record.name,
        leads=record.leads,
        species=series.species,
        duration_s=record.duration,
        judged_s=float(np.diff(followed.edges)[trend["ischemia"].notna()].sum()),
        reference=reference,
        axis_shifts=axis_shift_table(changes.shifts),
        **changes._asdict(),
    )


def without_st(followed: Followed, cause: str) -> Monitored:
    """The result for a record whose ST segment cannot be judged, for this ``cause``."""
    means, leads = followed.series.means, followed.record.leads
    none = np.zeros((0, *means.beats.shape[1:]), np.float32)
    beats = EpisodeBeats(none, none, np.zeros(none.shape[-1]), np.zeros(0))
    changes = Changes(episode_table(leads, followed.edges, {}, []), beats, shift_table([]))
    reference = Reference("none", np.nan, np.nan, f"The ST segment was not judged: {cause}.")
    return _result(followed, unmeasured(means), changes, reference)


def conclude(
    followed: Followed,
    compared: Compared,
    columns: dict[str, np.ndarray],
    chances: np.ndarray | None,
    is_species_given: bool,
) -> Monitored:
    """From the ``columns`` that were measured on its rows. Without a network's ``chances``, the ST rule decides."""
    is_missing = np.isnan(columns["st"])
    if is_missing.all():
        return without_st(followed, "the record is too noisy in every lead that the reference has")
    comparer, reference, shifts, other_rows = compared
    scores = rule_score(columns["st"]) if chances is None else np.where(is_missing, np.nan, chances)
    columns = columns | {"ischemia": scores}
    changes = find_changes(comparer, shifts, columns, followed.record.leads, followed.edges, chances is None)
    result = _result(followed, columns, changes, reference)
    forbidden = [f"the ST segment is not judged during {followed.forbidding}"] if followed.forbidding else []
    notes = [*result.notes, *forbidden, *monitoring_notes(result, comparer, other_rows, is_species_given)]
    return replace(result, notes=notes)
