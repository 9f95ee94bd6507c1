"""From a record's mean beats to its trend and its episodes."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.mean_beats import BEFORE, RATE, SAMPLES, MeanBeats, median_row
from ecgtorch.beats.series import BeatSeries
from ecgtorch.beats.species import SPECIES
from ecgtorch.errors import EcgError
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.monitoring.baseline import BLOCK_ROWS, SEARCHED_BLOCKS, found_baseline, given_baseline
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS
from ecgtorch.monitoring.episodes import LEARNED, ST_RULE, find_episodes, stands_out, with_flanks
from ecgtorch.monitoring.levels import Gauge
from ecgtorch.monitoring.notes import monitoring_notes
from ecgtorch.monitoring.postures import find_postures
from ecgtorch.monitoring.result import ROW_SECONDS, EpisodeBeats, Monitored, Reference, clock
from ecgtorch.monitoring.shifts import Shift, find_shifts
from ecgtorch.monitoring.trend import Comparer, Judge, measure

#: Nothing, a range of seconds, or another record's name and mean beats.
Given = tuple[float, float] | tuple[str, MeanBeats] | None

_EPISODE_TYPES = {
    **dict.fromkeys(("start_s", "end_s", "peak_s"), "float64"),
    "lead": "str",
    **dict.fromkeys(("peak_mv", "duration_s", "ischemia"), "float64"),
    "leads": "str",
}
_SHIFT_TYPES = {"time_s": "float64", "lead": "str", "st_step_mv": "float64"}


def check_has_beats(series: BeatSeries, name: str) -> None:
    if not series.means.weights.any():
        cause = f"none of its {series.beats} beats is clean and whole" if series.beats else "no beats found"
        raise EcgError(f"{name}: {cause}")


def _gauge(means: MeanBeats, time_scale: float) -> Gauge:
    """From the first hour that has beats."""
    first = int(means.weights.any(-1).int().argmax())
    usual = median_row(means.rows(slice(first, first + SEARCHED_BLOCKS * BLOCK_ROWS)))
    return Gauge.of(usual.beats, usual.weights > 0, usual.rr * time_scale)


def _compared(record: AnyRecord, series: BeatSeries, given: Given) -> tuple[Comparer, Reference, list[Shift]]:
    means, time_scale = series.means, SPECIES[series.species].time_scale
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
        start, end = float(given[0]), min(given[1], record.duration)
        rows = slice(int(start // ROW_SECONDS), math.ceil(end / ROW_SECONDS))
        if not means.weights[rows].any():
            raise EcgError(f"{record.name}: has no clean beat from {clock(start)} to {clock(end)} to be the reference")
        baseline = given_baseline(means, postures, rows)
        reference = Reference(
            "range", start, end, f"The reference is the median beat of {clock(start)} to {clock(end)}."
        )
    return Comparer(means, baseline, gauge, time_scale), reference, shifts


def _trend(record: AnyRecord, edges: np.ndarray, quality: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    table = {
        "time_s": (edges[:-1] + edges[1:]) / 2,
        "ischemia": with_flanks(np.fmax.reduce(columns["ischemia"], -1), ROW_SECONDS),
        "heart_rate_bpm": columns["heart_rate_bpm"],
        "quality": quality.max(-1).astype(float),
        "qt_ms": columns["qt_ms"],
    }
    for kind, name in (("st", "st_deviation"), ("t", "t")):
        table |= {f"{name}_{lead}_mv": values for lead, values in zip(record.leads, columns[kind].T, strict=True)}
    return pd.DataFrame(table | {name: columns[name] for name in DISTANCE_COLUMNS})


def _episodes(
    record: AnyRecord, edges: np.ndarray, columns: dict[str, np.ndarray], comparer: Comparer, is_rule: bool
) -> pd.DataFrame:
    scores, criteria = (np.abs(columns["st"]), ST_RULE) if is_rule else (columns["ischemia"], LEARNED)
    is_core, episodes = scores >= criteria.core, []
    if not is_rule:
        is_core &= stands_out(comparer.raw_changes()[1], ROW_SECONDS)
    for rows in find_episodes(np.fmax.reduce(scores, -1), np.any(is_core, axis=-1), criteria, ROW_SECONDS):
        takes_part = is_core[rows]
        sizes = np.where(takes_part, np.abs(columns["st"][rows]), -1)
        row, lead = np.unravel_index(sizes.argmax(), sizes.shape)
        start, end, peak = edges[rows.start], edges[rows.stop], edges[rows.start + row : rows.start + row + 2].mean()
        leads = ", ".join(np.array(record.leads)[takes_part.any(0)])
        deviation, highest = columns["st"][rows][row, lead], np.nanmax(columns["ischemia"][rows])
        episodes.append((start, end, peak, record.leads[lead], deviation, end - start, highest, leads))
    return pd.DataFrame(episodes, columns=list(_EPISODE_TYPES)).astype(_EPISODE_TYPES)


def _shift_table(record: AnyRecord, shifts: list[Shift], comparer: Comparer) -> pd.DataFrame:
    rows = []
    for shift in shifts:
        steps = comparer.gauge.st_level(shift.step[None], shift.after.rr * comparer.time_scale)[0]
        lead = int(steps.abs().argmax())
        rows.append((shift.row * ROW_SECONDS, record.leads[lead], float(steps[lead])))
    return pd.DataFrame(rows, columns=list(_SHIFT_TYPES)).astype(_SHIFT_TYPES)


def _episode_beats(comparer: Comparer, peaks: pd.Series) -> EpisodeBeats:
    shape = (len(peaks), *comparer.means.beats.shape[1:])
    beats, references, places = np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(len(peaks))
    for number, row in enumerate((peaks // ROW_SECONDS).astype(int)):
        own = comparer.smoothed(slice(row, row + 1))
        for table, beat in ((beats, own.beats), (references, comparer.references(slice(row, row + 1)))):
            # Both start from the level from which ST is measured.
            rest = comparer.gauge.rest_level(beat)[..., None]
            table[number] = (beat - rest).masked_fill(own.weights[..., None] == 0, torch.nan)[0].numpy()
        places[number] = float(comparer.gauge.st_point(own.rr * comparer.time_scale))
    rate = RATE * comparer.time_scale
    return EpisodeBeats(beats, references, (np.arange(SAMPLES) - BEFORE) / rate, (places - BEFORE) / rate)


@torch.no_grad()
def follow(
    record: AnyRecord,
    series: BeatSeries,
    given: Given,
    judge: Judge | None,
    device: torch.device,
    is_species_given: bool,
) -> Monitored:
    """``series`` holds the record's mean beats. Without a ``judge``, the ST rule decides."""
    comparer, reference, shifts = _compared(record, series, given)
    comparer, other_rows = comparer.without_other_kinds()
    columns = measure(comparer, judge, record.leads, device)
    edges = np.minimum(ROW_SECONDS * np.arange(len(series.quality) + 1), record.duration)
    trend, episodes = (
        _trend(record, edges, series.quality.numpy(), columns),
        _episodes(record, edges, columns, comparer, judge is None),
    )
    if trend["ischemia"].isna().all():
        raise EcgError(f"{record.name}: is too noisy to measure the ST segment in any lead that the reference has")
    result = Monitored(
        trend=trend,
        episodes=episodes,
        axis_shifts=_shift_table(record, shifts, comparer),
        reference=reference,
        episode_beats=_episode_beats(comparer, episodes["peak_s"]),
        notes=[],
        name=record.name,
        leads=record.leads,
        species=series.species,
        duration_s=record.duration,
        judged_s=float(np.diff(edges)[trend["ischemia"].notna()].sum()),
    )
    return replace(result, notes=[*record.notes, *monitoring_notes(result, comparer, other_rows, is_species_given)])
