"""From a record's mean beats to its trend and its episodes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgtorch.beats.averaging.mean_beats import MeanBeats, median_row
from ecgtorch.beats.averaging.series import BeatSeries
from ecgtorch.beats.detection.pauses import pause_findings
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import clock
from ecgtorch.errors import EcgError
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.monitoring.baseline import BLOCK_ROWS, SEARCHED_BLOCKS, found_baseline, given_baseline
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.levels import Gauge
from ecgtorch.monitoring.notes import monitoring_notes
from ecgtorch.monitoring.postures import find_postures
from ecgtorch.monitoring.result import ROW_SECONDS, Monitored, Reference
from ecgtorch.monitoring.shifts import Shift, find_shifts
from ecgtorch.monitoring.tables import episode_beats, episode_table, shift_table, trend_table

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
    postures = find_postures(means, shifts)
    if given is None:
        baseline = found_baseline(means, postures, gauge, time_scale)
        start = baseline.anchors[0] * BLOCK_ROWS * ROW_SECONDS
        end = min(start + BLOCK_ROWS * ROW_SECONDS, record.duration)
        words = f"The reference was found at {clock(start)} to {clock(end)}, which looks most like rest"
        reference = Reference("found", start, end, f"{words}, and follows slow drift from there.")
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


class Compared(NamedTuple):
    """A record beside its reference, without the ``other_rows``, which are of another rhythm or conduction."""

    record: AnyRecord
    series: BeatSeries
    comparer: Comparer
    reference: Reference
    shifts: list[Shift]
    other_rows: int


def compare(record: AnyRecord, series: BeatSeries, given: Given) -> Compared:
    """``series`` holds the record's mean beats."""
    comparer, reference, shifts = _with_reference(record, series, given)
    comparer, other_rows = comparer.without_other_kinds()
    return Compared(record, series, comparer, reference, shifts, other_rows)


def conclude(compared: Compared, columns: dict[str, np.ndarray], is_rule: bool, is_species_given: bool) -> Monitored:
    """From the ``columns`` that were measured on its rows."""
    record, series, comparer, reference, shifts, other_rows = compared
    edges = np.minimum(ROW_SECONDS * np.arange(len(series.quality) + 1), record.duration)
    trend = trend_table(record.leads, edges, series.quality.numpy(), columns)
    episodes = episode_table(record.leads, edges, columns, comparer, is_rule)
    if trend["ischemia"].isna().all():
        raise EcgError(f"{record.name}: is too noisy to measure the ST segment in any lead that the reference has")
    result = Monitored(
        trend=trend,
        episodes=episodes,
        axis_shifts=shift_table(record.leads, shifts, comparer),
        reference=reference,
        episode_beats=episode_beats(comparer, episodes["peak_s"]),
        notes=[],
        name=record.name,
        leads=record.leads,
        species=series.species,
        duration_s=record.duration,
        judged_s=float(np.diff(edges)[trend["ischemia"].notna()].sum()),
    )
    notes = monitoring_notes(result, comparer, other_rows, is_species_given)
    return replace(result, notes=[*pause_findings(series.pauses), *record.notes, *notes])
