"""The mean beats of a record, and which of them are ischemic."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import MeanBeats, mean_beats
from ecgtorch.beats.averaging.series import beat_series
from ecgtorch.beats.detection.finder import BeatFinder
from ecgtorch.beats.frames import shared
from ecgtorch.beats.species import SPECIES
from ecgtorch.data.databases.episodes import EpisodeRecord, SubjectWindows
from ecgtorch.files.atomic import PathLike
from ecgtorch.preprocessing.pairs import USUAL_RR
from ecgtorch.recipes.ptbxl_records import records_in, training_table
from ecgtorch.simulation.simulator import simulate

_PTBXL_RECORDS, _RECORDS_AT_ONCE = 3000, 100
# Far from the subjects of tests and of the other simulated data.
_FIRST_SUBJECT, _HEARTS = 2 * 10**9, 80
# The simulator's levels of ischemia for each heart, and the shift in mV from which one of its leads counts as ischemic.
_LEVELS, _CLEAR_MV = (0.0, 0.0, 0.4, 0.7, 1.0), 0.05
# The samples of a mean beat from 100 to 140 ms after its complex.
_ST_SAMPLES = slice(80, 89)


class PairTrack(NamedTuple):
    """One heart's rows.

    Attributes:
        beats: (row, lead, time).
        weights: (row, lead).
        rr: (row,) in seconds on the human time scale.
        cases: (count, 2): the row and the lead of each ischemic beat.
        controls: The same of those outside every episode.
        is_continuous: Whether each row follows the one before it.
        gets_changes: Whether its pairs are controls with a simulated change.
    """

    beats: np.ndarray
    weights: np.ndarray
    rr: np.ndarray
    cases: np.ndarray
    controls: np.ndarray
    is_continuous: bool = False
    gets_changes: bool = False

    def mean(self, rows: slice | np.ndarray, lead: int) -> tuple[np.ndarray, float]:
        """The beat and the RR interval of these rows."""
        shares = self.weights[rows, lead] / self.weights[rows, lead].sum()
        return shares @ self.beats[rows, lead], shares @ self.rr[rows]


def _track(means: MeanBeats, is_case: np.ndarray, is_control: np.ndarray, time_scale: float = 1.0) -> PairTrack:
    weights = means.weights.numpy()
    rr = (means.rr * time_scale).nan_to_num(USUAL_RR).numpy()
    is_control = is_control & (weights > 0)
    is_case = is_case & (weights > 0) & is_control.any(0)
    # Half precision is exact to 2 µV, and the whole Long-Term ST Database then takes 1.3 GB.
    return PairTrack(means.beats.half().numpy(), weights, rr, np.argwhere(is_case), np.argwhere(is_control))


@torch.no_grad()
def _means(signals: Tensor, fs: float, seconds: float, species: str = "human") -> MeanBeats:
    return mean_beats(BeatFinder(fs, shared("detector", signals.device), species).detect(signals), seconds)


def of_record(item: EpisodeRecord, seconds: float) -> PairTrack:
    """A beat is a case in the lead of an episode. In the other leads it is unknown, since those may mirror it."""
    record, episodes = item.load()
    (series,) = beat_series([record], seconds)
    times = seconds * (np.arange(len(series.means.beats)) + 0.5)
    is_case, is_control = (np.full(series.means.weights.shape, value) for value in (False, True))
    for start, end, signal, kind in episodes[["start_s", "end_s", "signal", "kind"]].to_numpy():
        rows = (times >= start) & (times <= end)
        if kind == "ischemic":
            is_case[rows, signal] = True
        is_control[rows] = False
    return _track(series.means, is_case, is_control, SPECIES[series.species].time_scale)._replace(is_continuous=True)


def of_windows(item: SubjectWindows, seconds: float) -> PairTrack:
    means = _means(torch.from_numpy(item.signals)[:, None], item.fs, seconds)
    return _track(MeanBeats(*(table[:, 0] for table in means)), item.ischemic[:, None], ~item.ischemic[:, None])


def of_ptbxl(root: PathLike | None, seconds: float) -> list[PairTrack]:
    """Records of folds 1 to 8, of all diagnoses. Nothing changes within their ten seconds, so all rows are controls."""
    table = training_table(root)
    tracks = []
    table = table.iloc[:: max(len(table) // _PTBXL_RECORDS, 1)]
    for start in range(0, len(table), _RECORDS_AT_ONCE):
        records = list(records_in(root, table.iloc[start : start + _RECORDS_AT_ONCE]))
        means = _means(torch.stack([record.signal for record in records]), records[0].fs, seconds)
        tracks += [_track(means.rows(x), np.array(False), np.array(True)) for x in range(len(records))]
    return [track._replace(gets_changes=True) for track in tracks]


def _simulated_heart(subject: int, species: str, seconds: float) -> PairTrack:
    records = [
        simulate(seconds, 500, species=species, subject=subject, seed=seed, ischemia=level).record
        for seed, level in enumerate(_LEVELS)
    ]
    means = _means(torch.stack([record.signal for record in records]), 500, seconds, species)
    means = MeanBeats(*(table[:, 0] for table in means))
    shifts = (means.beats - means.beats[0])[..., _ST_SAMPLES].mean(-1).abs().numpy()
    is_control = np.array(_LEVELS)[:, None] == 0
    return _track(means, ~is_control & (shifts >= _CLEAR_MV), is_control, SPECIES[species].time_scale)


def of_simulated_hearts(seconds: float) -> list[PairTrack]:
    """Half of them are rabbits."""
    subjects = range(_FIRST_SUBJECT, _FIRST_SUBJECT + _HEARTS)
    return [_simulated_heart(subject, "rabbit" if subject % 2 else "human", seconds) for subject in subjects]
