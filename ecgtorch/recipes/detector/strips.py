"""Training data for the beat detector."""

import math
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.data.databases.annotated import (
    Annotated,
    annotated_entries,
    ludb_records,
    mitdb_records,
    qtdb_beats,
    recorded_noise,
)
from ecgtorch.data.drawing import DrawnData, Mixture
from ecgtorch.data.entry import Entry
from ecgtorch.files.atomic import PathLike
from ecgtorch.recipes.detector.model_labels import agreed_beats
from ecgtorch.recipes.simulated_marks import beatless_records, simulated_records, without_beats
from ecgtorch.recipes.stretching import OVERSAMPLING, Track, interpolate, oversampled
from ecgtorch.targets.frames import BEAT_LABELS, HOPS
from ecgtorch.tensors import upload
from ecgtorch.tensors.padded import take

_HOP = HOPS[BEAT_LABELS]
# An imagined beat lies this many samples before a record, so that every sample has a beat before it.
_FAR = 1e4
# The range of the log of the speed at which a strip is played: from 0.64 to 2 times its own.
_LOG_SPEEDS = (-0.45, 0.7)
# A record with more ventricular beats than this has that share of its strips cut around one of them.
_FEWEST_FAVOURED = 20
_FAVOURED_SHARE = 0.3
# The share of the strips that get a pause, and the range of its length in frames.
_PAUSE_SHARE = 0.12
_PAUSE_FRAMES = (8, 80)
_NOISE_SAMPLES = 1 << 16


class BeatData(DrawnData):
    """Training data for a beat detector: strips of MIT-BIH Arrhythmia, stretched in time and with pauses cut in.

    LUDB, the QT Database, PTB-XL (model-labelled), simulated hearts, recorded noise and other beatless signals add to
    the training set.

    Args:
        root: The folder of MIT-BIH Arrhythmia; by default ``mitdb`` under ``ECGTORCH_DATA``.
        ludb: The folder of LUDB. Its subjects are held out by the same folds.
        ptbxl: The folder of PTB-XL.
        nstdb: The folder of the MIT-BIH Noise Stress Test Database.
        qtdb: The folder of the QT Database, whose subjects are held out too.
        **options: The keywords of :class:`DrawnData`.
    """

    description = "MIT-BIH Arrhythmia"
    provides = "marks"
    drawn_target = "frames"
    drawn_labels = BEAT_LABELS

    def __init__(
        self,
        root: PathLike | None = None,
        ludb: PathLike | None = None,
        ptbxl: PathLike | None = None,
        nstdb: PathLike | None = None,
        qtdb: PathLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root = root
        self.ludb = ludb
        self.ptbxl = ptbxl
        self.nstdb = nstdb
        self.qtdb = qtdb

    def list_entries(self) -> list[Entry]:
        return annotated_entries(mitdb_records(self.root), self.description)

    def further_records(self) -> Mixture:
        return [
            (0.08, self.training_side(ludb_records(self.ludb))),
            (0.12, self.training_side(self.optional(qtdb_beats, self.qtdb, "qtdb"))),
            (0.33, agreed_beats(self.ptbxl)),
            (0.08, simulated_records(400)),
            (0.05, beatless_records(500)),
            (0.01, [without_beats(record) for record in recorded_noise(self.nstdb, "train").values()]),
        ]

    def track(self, item: Annotated) -> Track:
        """Turn a record into a track whose marks are each sample's distance from the nearest beat."""
        signal, scale = oversampled(item.record, self.preprocessing.fs)
        time = np.arange(signal.shape[-1])
        beats = np.r_[-_FAR, item.beats["r"].to_numpy(float) * scale, 1e12]
        after = np.searchsorted(beats, time)
        distance = np.minimum(beats[after] - time, time - beats[after - 1]).astype(np.float32)
        distance[(time < item.span[0] * scale) | (time > item.span[1] * scale)] = np.nan
        favoured = beats[1:-1][item.beats["ventricular"].to_numpy(bool)] if "ventricular" in item.beats else beats[:0]
        return Track(signal, distance[None], favoured)

    def cut(self, track: Track, rng: np.random.Generator) -> dict[str, np.ndarray]:
        leads, samples = self.preprocessing.shape
        length = track.signal.shape[-1]
        log_speed = rng.normal(0.03, 0.18) if rng.random() < 0.9 else rng.uniform(*_LOG_SPEEDS)
        step = OVERSAMPLING * math.exp(np.clip(log_speed, *_LOG_SPEEDS))
        favours = len(track.favoured) > _FEWEST_FAVOURED and rng.random() < _FAVOURED_SHARE
        centre = rng.choice(track.favoured) + rng.uniform(-400, 400) if favours else rng.uniform(0, length)
        margin = min(0.4 * step * samples, length / 2)
        centre = np.clip(centre, margin, length - margin)
        first, fraction = divmod(centre + step * (rng.random() - samples / 2), 1)
        largest_step = OVERSAMPLING * math.exp(_LOG_SPEEDS[1])
        span = np.arange(math.ceil(largest_step * samples) + 2) + int(first)
        chosen = np.resize(rng.permutation(len(track.signal)), leads)
        # A negative frame stands for no pause.
        frames = -(-samples // _HOP)
        pause_from = rng.integers(frames - 10) if rng.random() < _PAUSE_SHARE else -1
        pause_to = min(pause_from + rng.integers(*_PAUSE_FRAMES), frames - 1)
        pause_noise = rng.choice([0, 0.02, 0.08])
        pause = [pause_from, pause_to, pause_noise]
        timing = [fraction, step, -first, length - 1 - first]
        return {
            "excerpt": np.stack([track.signal[lead].take(span, mode="clip") for lead in chosen]),
            "marks": track.marks.take(span, -1, mode="clip"),
            "choices": np.array([*timing, *pause, rng.integers(_NOISE_SAMPLES)]),
        }

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        start, step, earliest, latest, *pause, noise_start = choices.split(1, -1)
        leads, samples = self.preprocessing.shape
        device = excerpt.device
        positions = start + step * torch.arange(samples, device=device)
        signal = interpolate(excerpt, positions)
        frames = positions[:, ::_HOP]
        # A beat is shared between the two frames around it, so that their weights tell its time.
        target = (1 - interpolate(marks, frames)[:, 0] / (step * _HOP)).clamp(min=0)
        target = target * ((frames >= earliest) & (frames <= latest))
        noise_index = (noise_start.long() + torch.arange(leads * samples, device=device)) % _NOISE_SAMPLES
        noise = _white_noise(device)[noise_index].view_as(signal)
        return _with_pauses(signal, target, noise, *pause)


@cache
def _white_noise(device: torch.device) -> Tensor:
    """Fixed, so that a strip follows from its choices alone and the validation set is the same in every epoch."""
    return upload(torch.randn(_NOISE_SAMPLES, generator=torch.Generator().manual_seed(0)), device)


def _with_pauses(
    signal: Tensor, target: Tensor, noise: Tensor, first: Tensor, last: Tensor, level: Tensor
) -> tuple[Tensor, Tensor]:
    """A noisy straight line in place of the frames from ``first`` to ``last`` (batch, 1), or none for a negative."""
    time, frame = (torch.arange(x.shape[-1], device=x.device) for x in (signal, target))
    start, stop = ((at.clamp(min=0) * _HOP).long() for at in (first, last))
    share = (time - start).to(signal.dtype) / (stop - start - 1).clamp(min=1)
    line = torch.lerp(take(signal, start), take(signal, stop), share[:, None])
    line = line + level[..., None] * signal.std(-1, keepdim=True) * noise
    has_pause = first >= 0
    signal = torch.where((has_pause & (time >= start) & (time < stop))[:, None], line, signal)
    target = target.masked_fill(has_pause & (frame >= first) & (frame < last), 0)
    is_at_edge = ((frame - first).abs() <= 1) | ((frame - last).abs() <= 1)
    return signal, target.masked_fill(has_pause & is_at_edge, torch.nan)
