"""The tables of a result. ``edges`` are the times between the rows, and ``columns`` what was measured on them."""

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE, SAMPLES
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS
from ecgtorch.monitoring.episodes import LEARNED, ST_RULE, find_episodes, stands_out, with_flanks
from ecgtorch.monitoring.result import ROW_SECONDS, EpisodeBeats
from ecgtorch.monitoring.shifts import Shift

_EPISODE_TYPES = {
    **dict.fromkeys(("start_s", "end_s", "peak_s"), "float64"),
    "lead": "str",
    **dict.fromkeys(("peak_mv", "duration_s", "ischemia"), "float64"),
    "leads": "str",
}
_SHIFT_TYPES = {"time_s": "float64", "lead": "str", "st_step_mv": "float64"}


def trend_table(
    leads: tuple[str, ...], edges: np.ndarray, quality: np.ndarray, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    table = {
        "time_s": (edges[:-1] + edges[1:]) / 2,
        "ischemia": with_flanks(np.fmax.reduce(columns["ischemia"], -1), ROW_SECONDS),
        "heart_rate_bpm": columns["heart_rate_bpm"],
        "quality": quality.max(-1).astype(float),
        "qt_ms": columns["qt_ms"],
    }
    for kind, name in (("st", "st_deviation"), ("level", "st_level"), ("t", "t")):
        table |= {f"{name}_{lead}_mv": values for lead, values in zip(leads, columns[kind].T, strict=True)}
    return pd.DataFrame(table | {name: columns[name] for name in DISTANCE_COLUMNS})


def episode_table(
    leads: tuple[str, ...], edges: np.ndarray, columns: dict[str, np.ndarray], comparer: Comparer | None, is_rule: bool
) -> pd.DataFrame:
    scores, criteria = (np.abs(columns["st"]), ST_RULE) if is_rule else (columns["ischemia"], LEARNED)
    is_core = scores >= criteria.core
    episodes = []
    if comparer is not None and not is_rule:
        is_core &= stands_out(comparer.raw_deviations(), ROW_SECONDS)
    for rows in find_episodes(np.fmax.reduce(scores, -1), np.any(is_core, axis=-1), criteria, ROW_SECONDS):
        takes_part = is_core[rows]
        sizes = np.where(takes_part, np.abs(columns["st"][rows]), -1)
        row, lead = np.unravel_index(sizes.argmax(), sizes.shape)
        start = edges[rows.start]
        end = edges[rows.stop]
        peak = edges[rows.start + row : rows.start + row + 2].mean()
        involved = ", ".join(np.array(leads)[takes_part.any(0)])
        deviation = columns["st"][rows][row, lead]
        highest = np.nanmax(columns["ischemia"][rows])
        episodes.append((start, end, peak, leads[lead], deviation, end - start, highest, involved))
    return pd.DataFrame(episodes, columns=list(_EPISODE_TYPES)).astype(_EPISODE_TYPES)


def shift_table(leads: tuple[str, ...], shifts: list[Shift], comparer: Comparer | None) -> pd.DataFrame:
    rows = []
    for shift in shifts:
        assert comparer is not None
        steps = comparer.gauge.st_level(shift.step[None], shift.after.rr * comparer.time_scale)[0]
        lead = int(steps.abs().argmax())
        rows.append((shift.row * ROW_SECONDS, leads[lead], float(steps[lead])))
    return pd.DataFrame(rows, columns=list(_SHIFT_TYPES)).astype(_SHIFT_TYPES)


def episode_beats(comparer: Comparer, peaks: pd.Series) -> EpisodeBeats:
    shape = (len(peaks), *comparer.means.beats.shape[1:])
    beats = np.empty(shape, np.float32)
    references = np.empty(shape, np.float32)
    places = np.empty(len(peaks))
    for number, row in enumerate((peaks // ROW_SECONDS).astype(int)):
        own = comparer.smoothed(slice(row, row + 1))
        for table, beat in ((beats, own.beats), (references, comparer.references(slice(row, row + 1)))):
            # Both start from the level from which ST is measured.
            rest = comparer.gauge.rest_level(beat)[..., None]
            table[number] = (beat - rest).masked_fill(own.weights[..., None] == 0, torch.nan)[0].numpy()
        places[number] = float(comparer.gauge.st_point(own.rr * comparer.time_scale))
    rate = RATE * comparer.time_scale
    return EpisodeBeats(beats, references, (np.arange(SAMPLES) - BEFORE) / rate, (places - BEFORE) / rate)
