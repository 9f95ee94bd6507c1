"""The tables of a result. ``edges`` are the times between the rows, and ``columns`` what was measured on them."""

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE, SAMPLES
from ecgtorch.monitoring.changes.episodes import Stretch
from ecgtorch.monitoring.comparing import Comparer
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS
from ecgtorch.monitoring.result import ROW_SECONDS, EpisodeBeats

_CHANGE_TYPES = {
    **dict.fromkeys(("start_s", "end_s", "peak_s"), "float64"),
    "lead": "str",
    **dict.fromkeys(("peak_mv", "duration_s"), "float64"),
}
_EPISODE_TYPES = _CHANGE_TYPES | {"ischemia": "float64", "leads": "str"}
_SHIFT_TYPES = _CHANGE_TYPES | {"cause": "str", "moves_reference": "bool"}


def trend_table(
    leads: tuple[str, ...], edges: np.ndarray, quality: np.ndarray, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    table = {
        "time_s": (edges[:-1] + edges[1:]) / 2,
        "ischemia": np.fmax.reduce(columns["ischemia"], -1),
        "heart_rate_bpm": columns["heart_rate_bpm"],
        "quality": quality.max(-1).astype(float),
        "qt_ms": columns["qt_ms"],
    }
    levels, deviations = columns["level"], columns["st"]
    per_lead = {"st_deviation": deviations, "st_level": levels, "st_reference": levels - deviations, "t": columns["t"]}
    for name, own in per_lead.items():
        table |= {f"{name}_{lead}_mv": values for lead, values in zip(leads, own.T, strict=True)}
    return pd.DataFrame(table | {name: columns[name] for name in DISTANCE_COLUMNS})


def episode_table(
    leads: tuple[str, ...], edges: np.ndarray, columns: dict[str, np.ndarray], stretches: list[Stretch]
) -> pd.DataFrame:
    episodes = []
    for rows, takes_part in stretches:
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


def shift_table(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=list(_SHIFT_TYPES)).astype(_SHIFT_TYPES)
    return table.assign(duration_s=table["end_s"] - table["start_s"]).sort_values("start_s", ignore_index=True)


def axis_shift_table(shifts: pd.DataFrame) -> pd.DataFrame:
    names = {"start_s": "time_s", "lead": "lead", "peak_mv": "st_step_mv"}
    return shifts[shifts["cause"] == "axis"][list(names)].rename(columns=names).reset_index(drop=True)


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
