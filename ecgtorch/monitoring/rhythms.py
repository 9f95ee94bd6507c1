"""A monitored record's rhythms: those that the network finds, and those that its beats show."""

import warnings

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.pauses import SHORTEST_PAUSE
from ecgtorch.beats.detection.quality import POOR
from ecgtorch.beats.rhythm.episodes import Episodes, are_in, episodes_in, spans_of_any, with_spans
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS, LABELS, VENTRICULAR, WITHOUT_RATE
from ecgtorch.beats.types.runs import FAST_RR
from ecgtorch.metrics.spans import overlaps, union, without
from ecgtorch.monitoring.course import Course
from ecgtorch.tensors.padded import runs_of

# In mV: waves that stay under this for most of so many frames are asystole, however they wiggle.
_FINEST_FIBRILLATION, _FINE_FRAMES = 0.13, 15
# A lead is still where it swings by under this share of its beats, and time without beats is a pause if most of it is.
_STILL_SHARE, _MOST_OF_A_PAUSE = 0.3, 0.7
# A lead that swings by no more than this many mV has come off, or its recorder holds one value.
_FLAT_MV = 1e-3
# In seconds on the human time scale: how far a beat's waves reach before and after its R wave.
_BEAT_REACH = np.array([-0.15, 0.3])
# By the type of its beats: the tachycardia, and the fewest fast beats in a row that are listed as one.
_RUNS = {"V": ("vt", 3), "S": ("svt", 6)}
_TABLE_TYPES = {"start_s": "float64", "end_s": "float64", "rhythm": "str", "duration_s": "float64"}


def _spans(frames: np.ndarray) -> np.ndarray:
    return runs_of(frames) * FRAME_SECONDS


def _without_asystole(course: Course) -> np.ndarray:
    """The network knows no sizes, and takes the ripples of a line that is all but flat for fibrillation."""
    largest = pd.Series(np.fmax.reduce(course.swings, 0)).rolling(3, center=True, min_periods=1).max()
    is_fine = largest.rolling(_FINE_FRAMES, center=True, min_periods=1).median().to_numpy() < _FINEST_FIBRILLATION
    return course.probabilities * ~(np.isin(LABELS, VENTRICULAR)[:, None] & is_fine)


def _still_spans(course: Course) -> np.ndarray:
    """Where half of the leads are still. A flat lead has a say only if all are flat."""
    frames = (course.beats["time_s"].to_numpy() / FRAME_SECONDS).astype(int).clip(max=course.swings.shape[1] - 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # For a lead without any signal.
        usual = np.nanmedian(course.swings[:, frames], 1, keepdims=True)
    is_live = course.swings > _FLAT_MV
    is_still = is_live & (course.swings < np.fmax(_STILL_SHARE * usual, _FINEST_FIBRILLATION * np.isnan(usual)))
    return _spans((2 * is_still.sum(0) >= is_live.sum(0)) & np.isfinite(course.swings).any(0))


def _pauses(course: Course, beatless: np.ndarray, time_scale: float) -> np.ndarray:
    """Those of the ``beatless`` spans that are still, and the still parts of the others."""
    still = _still_spans(course)
    is_pause = overlaps(beatless, still) >= _MOST_OF_A_PAUSE * np.diff(beatless)[:, 0]
    # One frame of an artefact does not end a pause.
    still = union(still, 1.5 * FRAME_SECONDS)
    parts = without(still, without(np.array([[0, course.swings.shape[1] * FRAME_SECONDS]]), union(beatless[~is_pause])))
    return np.r_[beatless[is_pause], parts[np.diff(parts)[:, 0] * time_scale >= SHORTEST_PAUSE]]


def _fast_runs(beats: pd.DataFrame, kind: str, fewest: int) -> np.ndarray:
    times = beats["time_s"].to_numpy()
    runs = runs_of(((beats["type"] == kind) & (beats["quality"] >= POOR)).to_numpy())
    runs = runs[np.diff(runs)[:, 0] >= fewest]
    spans = np.c_[times[runs[:, 0]], times[runs[:, 1] - 1]]
    return spans[np.diff(spans)[:, 0] < FAST_RR * (np.diff(runs)[:, 0] - 1)] + _BEAT_REACH


def _beatless_spans(times: np.ndarray, duration: float, time_scale: float) -> np.ndarray:
    edges = np.r_[0, times, duration]
    spans = np.c_[edges[:-1], edges[1:]]
    return spans[np.diff(edges) * time_scale >= SHORTEST_PAUSE]


def find_rhythms(course: Course, duration: float, time_scale: float) -> Episodes:
    """An animal has only its pauses and its noise found."""
    episodes = episodes_in(_without_asystole(course), duration)
    for kind, (rhythm, fewest) in _RUNS.items() if time_scale == 1 else ():
        stronger = ("vf", "noise") if kind == "V" else ("vf", "vt", "af", "flutter", "noise")
        episodes = with_spans(episodes, rhythm, _fast_runs(course.beats, kind, fewest).clip(0, duration), stronger)
    beatless = _beatless_spans(course.beats["time_s"].to_numpy(), duration, time_scale)
    if not len(beatless):
        return episodes
    pauses = without(union(_pauses(course, beatless, time_scale)), spans_of_any(episodes, VENTRICULAR))
    # What is left at the edges of a ventricular episode is neither a pause nor noise.
    pauses, hidden = (
        x[np.diff(x)[:, 0] * time_scale >= SHORTEST_PAUSE - 1e-9]
        for x in (pauses, without(union(beatless), spans_of_any(episodes, VENTRICULAR)))
    )
    return with_spans(with_spans(episodes, "noise", hidden), "pause", pauses)


def rhythm_table(episodes: Episodes, beats: pd.DataFrame) -> pd.DataFrame:
    rows = sorted((start, end, rhythm, end - start) for rhythm, spans in episodes.items() for start, end in spans)
    table = pd.DataFrame(rows, columns=list(_TABLE_TYPES)).astype(_TABLE_TYPES)
    # An interval counts for an episode if both of its beats lie in that.
    times, rr = beats["time_s"].to_numpy(), beats["rr_s"].to_numpy()
    places = np.searchsorted(table["start_s"], times - rr, "right") - 1
    is_inside = np.isfinite(rr) & (places >= 0) & (times < np.r_[table["end_s"], 0][places])
    rates = 60 / pd.Series(rr[is_inside]).groupby(places[is_inside]).mean()
    return table.assign(heart_rate_bpm=rates.reindex(table.index).mask(table["rhythm"].isin(["vf", "pause", "noise"])))


def rows_with(spans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Which of the rows between these ``edges`` have their middle in one of the ``spans``."""
    return are_in(spans, (edges[:-1] + edges[1:]) / 2)


def rows_without_a_rate(episodes: Episodes, beats: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    """Beats go unseen in fibrillation and in noise, so an interval across either would pass for a slow heart."""
    starts, ends = spans_of_any(episodes, WITHOUT_RATE).T
    times = np.r_[beats["time_s"], edges[-1]]
    next_beats = times[np.searchsorted(times, ends).clip(max=len(times) - 1)]
    # A row's rate draws on its neighbours too.
    reach = 1.5 * (edges[1] - edges[0])
    return rows_with(union(np.c_[starts - reach, next_beats + reach]), edges)
