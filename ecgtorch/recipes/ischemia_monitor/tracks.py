"""The mean beats of a record, and which of them are ischemic."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.averaging.mean_beats import MeanBeats, mean_beats
from ecgtorch.beats.averaging.series import beat_series
from ecgtorch.beats.detection.finder import BeatFinder
from ecgtorch.beats.frames import shared
from ecgtorch.beats.species import SPECIES
from ecgtorch.data.databases.episodes import EpisodeRecord
from ecgtorch.files.atomic import PathLike
from ecgtorch.preprocessing.pairs import Pairing, clarity_of
from ecgtorch.recipes.ptbxl_records import records_in, training_table

#: The kinds of row that examples are cut around: any that has a beat, and those of the two kinds of episode.
ANY, ISCHEMIC, RATE_RELATED = "any", "ischemic", "heart_rate"
_PTBXL_RECORDS, _RECORDS_AT_ONCE = 1000, 100


class Track(NamedTuple):
    """One lead of a record.

    Attributes:
        sides: (row, time + 1): each mean beat at the network's rate, and the log of its RR interval.
        clarity: (row,), which is 0 without a beat.
        targets: (row,): 1 in an ischemic episode, and NaN in one of other leads alone, which this lead may mirror.
        controls: The rows that have a beat and lie outside every episode.
        rows: Those of each kind that have a beat.
    """

    sides: np.ndarray
    clarity: np.ndarray
    targets: np.ndarray
    controls: np.ndarray
    rows: dict[str, np.ndarray]


def _sides(means: MeanBeats, pairing: Pairing, time_scale: float = 1.0) -> np.ndarray:
    """(..., lead, time + 1). Half precision is exact to 2 µV, and the whole Long-Term ST Database takes 0.3 GB."""
    return pairing.side(means.beats, means.rr * time_scale).half().numpy()


def _inside(times: np.ndarray, episodes: pd.DataFrame) -> np.ndarray:
    starts, ends = episodes[["start_s", "end_s"]].to_numpy(float).T
    return ((times[:, None] >= starts) & (times[:, None] <= ends)).any(-1)


def of_record(item: EpisodeRecord, pairing: Pairing, seconds: float) -> list[Track]:
    """A track for each lead that has a beat outside the episodes, to be its reference."""
    record, episodes = item.load()
    (series,) = beat_series([record], seconds)
    sides = _sides(series.means, pairing, SPECIES[series.species].time_scale)
    times = seconds * (np.arange(len(sides)) + 0.5)
    ischemic = episodes[episodes["kind"] == ISCHEMIC]
    tracks = []
    for lead, clarity in enumerate(clarity_of(series.means.weights).T.numpy()):
        own = episodes[episodes["signal"] == lead]
        is_ischemic, is_rate_related = (_inside(times, own[own["kind"] == kind]) for kind in (ISCHEMIC, RATE_RELATED))
        is_unknown = _inside(times, ischemic) & ~is_ischemic & ~is_rate_related
        kinds = {ANY: True, ISCHEMIC: is_ischemic, RATE_RELATED: is_rate_related}
        rows = {kind: np.flatnonzero((clarity > 0) & is_meant) for kind, is_meant in kinds.items()}
        controls = np.flatnonzero((clarity > 0) & ~_inside(times, ischemic) & ~is_rate_related)
        tracks.append(Track(sides[:, lead], clarity, np.where(is_unknown, np.nan, is_ischemic), controls, rows))
    return [track for track in tracks if len(track.controls)]


@torch.no_grad()
def beats_of_ptbxl(root: PathLike | None, pairing: Pairing, seconds: float) -> list[np.ndarray]:
    """A beat (time + 1,) for each lead of some records of folds 1 to 8, of all diagnoses."""
    table = training_table(root)
    table = table.iloc[:: max(len(table) // _PTBXL_RECORDS, 1)]
    beats: list[np.ndarray] = []
    for start in range(0, len(table), _RECORDS_AT_ONCE):
        records = list(records_in(root, table.iloc[start : start + _RECORDS_AT_ONCE]))
        signals = torch.stack([record.signal for record in records])
        means = mean_beats(
            BeatFinder(records[0].fs, shared("detector", signals.device), "human").detect(signals), seconds
        )
        beats.extend(_sides(means, pairing)[:, 0][means.weights[:, 0].numpy() > 0])
    return beats
