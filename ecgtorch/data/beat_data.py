"""Training data for the beat detector."""

from typing import Any

import numpy as np
import pandas as pd

from ecgtorch._files import PathLike
from ecgtorch.beats import detect_beats
from ecgtorch.data.annotated import Annotated, ludb_records, mitdb_records, recorded_noise
from ecgtorch.data.ptbxl import ptbxl_table
from ecgtorch.data.strips import OVERSAMPLING, StripData, Track, interpolate
from ecgtorch.data.synthetic_marks import beatless_records, simulated_records, without_beats
from ecgtorch.io import read
from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS
from ecgtorch.models.detector import BeatDetector

_FAR = 1e4
_PTBXL_RECORDS = 3000


def _model_labelled(root: PathLike | None) -> list[Annotated]:
    """PTB-XL records of folds 1 to 8 in whose limb and chest leads the wavelet detector finds the same beats."""
    table, items = ptbxl_table(root), []
    for path in table[(table["fold"] <= 8) & ~table["normal"]]["record"].iloc[::2][:_PTBXL_RECORDS]:
        record = read(path)
        limb, chest = (detect_beats(record.select(x).signal, record.fs, "wavelet") for x in (LIMB_LEADS, CHEST_LEADS))
        if len(limb) == len(chest) > 3 and (limb - chest).abs().max() <= 0.06 * record.fs:
            span = (0.3 * record.fs, record.signal.shape[-1] - 0.3 * record.fs)
            items.append(Annotated(record, path, pd.DataFrame({"r": (limb + chest).numpy() / 2}), span=span))
    return items


class BeatData(StripData):
    """MIT-BIH Arrhythmia, stretched in time and with pauses cut in.

    LUDB, PTB-XL (model-labelled), simulated hearts, recorded noise and other beatless signals add to the training set.

    Args:
        root: The folder of MIT-BIH Arrhythmia; by default ``mitdb`` under ``ECGTORCH_DATA``.
        ludb: Likewise. Its subjects are held out by the same folds.
        ptbxl: Likewise.
        nstdb: Likewise.
        **options: Those of :class:`StripData`.
    """

    description = "MIT-BIH Arrhythmia"

    def __init__(
        self,
        root: PathLike | None = None,
        ludb: PathLike | None = None,
        ptbxl: PathLike | None = None,
        nstdb: PathLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root, self.ludb, self.ptbxl, self.nstdb = root, ludb, ptbxl, nstdb

    def list_records(self) -> list[Annotated]:
        return mitdb_records(self.root)

    def further_records(self) -> list[tuple[float, list[Annotated]]]:
        ludb = [item for number, item in enumerate(ludb_records(self.ludb)) if number % self.folds != self.fold]
        return [
            (0.12, ludb),
            (0.2, _model_labelled(self.ptbxl)),
            (0.12, simulated_records(400)),
            (0.08, beatless_records(500)),
            (0.02, [without_beats(record) for record in recorded_noise(self.nstdb, "train").values()]),
        ]

    def track(self, item: Annotated) -> Track:
        """The marks are each sample's distance from the nearest beat."""
        signal, scale = self.oversampled(item)
        time, beats = np.arange(signal.shape[-1]), np.r_[-_FAR, item.beats["r"].to_numpy(float) * scale, 1e12]
        after = np.searchsorted(beats, time)
        distance = np.minimum(beats[after] - time, time - beats[after - 1]).astype(np.float32)
        distance[(time < item.span[0] * scale) | (time > item.span[1] * scale)] = np.nan
        favoured = beats[1:-1][item.beats["ventricular"].to_numpy(bool)] if "ventricular" in item.beats else beats[:0]
        return Track(signal, distance[None], favoured)

    def draw(self, track: Track, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        (leads, samples), length = self.preprocessing.shape, track.signal.shape[-1]
        step = OVERSAMPLING * np.exp(np.clip(rng.normal(0.03, 0.18), -0.4, 0.5))
        favours = len(track.favoured) > 20 and rng.random() < 0.3
        centre = rng.choice(track.favoured) + rng.uniform(-400, 400) if favours else rng.uniform(0, length)
        margin = min(0.4 * step * samples, length / 2)
        positions = np.clip(centre, margin, length - margin) + step * (np.arange(samples) - samples / 2 + rng.random())
        chosen = rng.integers(len(track.signal), size=leads)
        chosen[1:] = chosen[0] if rng.random() < 0.6 else chosen[1:]
        signal = np.stack([interpolate(track.signal[lead], positions) for lead in chosen])
        frames = positions[:: BeatDetector.hop]
        # A beat is shared between the two frames around it, so that their weights tell its time.
        target = (1 - interpolate(track.marks[0], frames) / (step * BeatDetector.hop)).clip(0)
        target[(frames < 0) | (frames > length - 1)] *= 0
        if len(set(chosen)) > 1 and rng.random() < 0.15:
            signal[1] = rng.normal(size=samples) * rng.choice([0, signal[0].std()])
        if rng.random() < 0.12:
            _cut_pause(signal, target, rng)
        return signal, target


def _cut_pause(signal: np.ndarray, target: np.ndarray, rng: np.random.Generator) -> None:
    first = int(rng.integers(len(target) - 10))
    last = min(first + int(rng.integers(8, 80)), len(target) - 1)
    start, stop = first * BeatDetector.hop, last * BeatDetector.hop
    noise = rng.choice([0, 0.02, 0.08]) * signal.std(-1, keepdims=True) * rng.normal(size=(len(signal), stop - start))
    signal[:, start:stop] = np.linspace(signal[:, start], signal[:, stop], stop - start, axis=-1) + noise
    target[first:last] = 0
    target[max(first - 1, 0) : first + 2] = target[last - 1 : last + 2] = np.nan
