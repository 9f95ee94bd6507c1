"""The P waves, usual beats and ventricular beats of real hearts, cut out so that they can be played in any rhythm."""

from typing import NamedTuple

import numpy as np

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.frames import shared
from ecgtorch.beats.types.comparison import compare_beats
from ecgtorch.beats.waves.delineation import delineate_with
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import INDEPENDENT_LEADS, Record
from ecgtorch.recipes.ptbxl_records import records_in, records_with, training_table

#: The rate of the shapes in Hz.
FS = 200
_SINUS = {"scp_CLBBB": 110, "scp_CRBBB": 110, "scp_1AVB": 60, "scp_WPW": 20, "abnormal": 500, "normal": 300}
_WITH_VENTRICULAR_BEATS = {"scp_PVC": 600}
_NOT_SINUS = ["scp_AFIB", "scp_AFLT", "scp_PACE", "scp_SVTAC", "scp_PSVT", "scp_2AVB", "scp_3AVB"]
_FEWEST_BEATS = 5
# In seconds: how far a shape reaches beyond its T wave, for the U wave, and how far its ends are faded.
_U_WAVE, _FADE = 0.14, 0.02
# The correlation with the usual beat over which a beat is of its kind, and under which it is ventricular.
_ALIKE, _UNLIKE = 0.9, 0.6
# In seconds from its centre, where a ventricular complex begins and ends, and where its T wave ends at the latest.
_WIDE_ONSET, _WIDE_END, _WIDE_T_END = -0.12, 0.09, 0.44


class Shape(NamedTuple):
    """A wave (lead, time) from its onset, of which the first ``rigid`` seconds do not follow the heart rate.

    ``peak`` is the time of its R wave, and ``rr`` the interval at which it was recorded.
    """

    values: np.ndarray
    rigid: float
    peak: float = 0.0
    rr: float = 1.0


class Heart(NamedTuple):
    """The ``p`` wave reaches to the onset of the complex, and is ``rigid`` for its own duration."""

    p: Shape
    beat: Shape


def _cut(signal: np.ndarray, centres: np.ndarray, start: float, stop: float) -> np.ndarray:
    """The median (lead, time) between these seconds from the ``centres``, which begins and ends at zero."""
    places = np.rint(FS * centres[:, None]).astype(int) + np.arange(round(start * FS), round(stop * FS))
    windows = signal.take(places, -1, mode="clip")
    wave = np.median(windows - windows.mean(-1, keepdims=True), 1)
    fade = round(_FADE * FS)
    wave = wave - np.linspace(wave[:, 0], wave[:, -fade:].mean(-1), wave.shape[-1]).T
    return wave * (np.arange(wave.shape[-1])[::-1] / fade).clip(max=1)


def _heart(signal: np.ndarray, detection: Detection) -> Heart | None:
    waves = delineate_with(shared("delineator", detection.signal.device), detection) / detection.fs
    rr, waves = waves["r"].diff().median(), waves[1:-1].dropna()
    if len(waves) < _FEWEST_BEATS:
        return None
    at = waves.sub(waves["r"], axis=0).median()
    onset, centres = at["qrs_on"] - _FADE, waves["r"].to_numpy()
    end = min(at["t_off"] + _U_WAVE, rr + at["p_on"])
    if end < at["t_off"] or onset < at["p_off"]:
        return None
    p = Shape(_cut(signal, centres, at["p_on"] - _FADE, onset + _FADE), at["p_off"] - at["p_on"] + _FADE)
    return Heart(p, Shape(_cut(signal, centres, onset, end), at["qrs_off"] - onset, -onset, rr))


def _ventricular(signal: np.ndarray, detection: Detection) -> Shape | None:
    """The most unlike of the early beats that have room for their T wave."""
    compared, count = compare_beats(detection), int(detection.beats.counts)
    likeness, times = compared.likeness[0, :count].numpy(), compared.centres[0, :count].numpy() / FS
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    is_odd = (likeness[1:-1] < _UNLIKE) & (likeness[:-2] > _ALIKE) & (after > before) & (after > 2 * _WIDE_T_END)
    if not is_odd.any():
        return None
    beat = 1 + np.where(is_odd, likeness[1:-1], 1).argmin()
    values = _cut(signal, times[beat, None], _WIDE_ONSET, _WIDE_T_END)
    return Shape(values, _WIDE_END - _WIDE_ONSET, -_WIDE_ONSET, 0.7)


def _looked_at(record: Record) -> tuple[np.ndarray, Detection]:
    marked = record.select(["II", "V1", "V5"])
    return record.select(INDEPENDENT_LEADS).resample(FS).signal.numpy(), detection_of(marked.signal, marked.fs, "human")


def real_shapes(root: PathLike | None) -> tuple[list[Heart], list[Shape]]:
    """Hearts in sinus rhythm, and ventricular beats, from the training folds of PTB-XL as our networks mark them."""
    table = training_table(root)
    sinus = records_with(table[~table[_NOT_SINUS].any(axis=1)], _SINUS)
    hearts = (_heart(*_looked_at(record)) for record in records_in(root, sinus))
    wide = (_ventricular(*_looked_at(x)) for x in records_in(root, records_with(table, _WITH_VENTRICULAR_BEATS)))
    return list(filter(None, hearts)), list(filter(None, wide))
