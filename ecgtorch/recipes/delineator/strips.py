"""Training data for the delineator."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.data.databases.annotated import Annotated, annotated_entries, ludb_records, qtdb_records
from ecgtorch.data.drawing import DrawnData, Mixture
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.recipes.composed.records import composed_records
from ecgtorch.recipes.delineator.model_labels import consensus_waves, without_p_waves
from ecgtorch.recipes.delineator.wave_changes import is_t_wave, wave_alone, with_second_hump, without_p_wave
from ecgtorch.recipes.delineator.wave_parts import (
    EARLY_T,
    LATE_T,
    QRS,
    QRS_EDGE,
    ST,
    T_FALL,
    T_RISE,
    TARGETS,
    UNKNOWN,
    P,
    own_parts,
    p_parts,
    shared_parts,
)
from ecgtorch.recipes.simulated_marks import simulated_records
from ecgtorch.recipes.stretching import OVERSAMPLING, Track, interpolate, oversampled
from ecgtorch.targets.frames import HOPS, WAVE_LABELS
from ecgtorch.tensors import upload

# Shares of the training strips.
_QTDB_SHARE, _MODEL_LABELLED_SHARE = 0.13, 0.28
_COMPOSED_SHARE, _WITHOUT_P_SHARE = 0.08, 0.04
# This share of the others loses its P waves, as in a junctional rhythm.
_LOST_P_SHARE = 0.08
_EXCERPT_SECONDS = 10.0


def _stretches(rng: np.random.Generator) -> np.ndarray:
    """For each part of the cycle, by how much it is lengthened."""
    # A few strips are as brief as a dog's or a newborn's beats, which are marked at the human time scale.
    stretch = np.full(UNKNOWN + 1, np.exp(rng.normal(0, 0.1)) if rng.random() < 0.94 else rng.uniform(0.5, 0.8))
    if rng.random() < 0.6:
        stretch[:EARLY_T] *= np.exp(rng.normal(0, [0.4, 0.08, 0.08, 0.15, 0.15, 0.3, 0.35]))
        kind = rng.random()
        if kind < 0.25:  # A fast heart gives up its rest first, then part of its repolarization.
            pace = rng.uniform(0.5, 0.9)
            stretch[:EARLY_T] *= [0.5 * pace**4, pace**0.4, pace**0.2, pace, pace, pace**1.5, pace**2]
        elif kind < 0.5:  # A long QT interval takes its time from the rest.
            stretch[[ST, T_RISE, T_FALL]] *= rng.uniform(1, 1.8, 3)
            stretch[0] *= rng.uniform(0.2, 1.2)
    stretch[[EARLY_T, LATE_T, QRS_EDGE]] = (stretch[ST] + stretch[T_RISE]) / 2, stretch[T_FALL], stretch[QRS]
    return stretch


class WaveData(DrawnData):
    """Training data for a delineator: single leads of LUDB with their wave bounds.

    Each part of the heart's cycle is stretched by its own random factor, and the P and T waves are varied.

    The QT Database and simulated hearts add to the training set. Given a teacher, so do model-labelled PTB-XL records,
    and rhythms whose P waves are absent or not conducted.

    Args:
        root: The folder of LUDB; by default ``ludb`` under ``ECGTORCH_DATA``.
        simulated: The share of the training strips that come from simulated hearts.
        qtdb: The folder of the QT Database. Its subjects are held out by the same folds.
        teacher: A trained delineator. What it finds in most leads and beats of a PTB-XL record labels each lead.
        ptbxl: The folder of PTB-XL.
        **options: The keywords of :class:`DrawnData`.
    """

    description = "LUDB"
    provides = "marks"
    drawn_target = "frames"
    drawn_labels = WAVE_LABELS

    def __init__(
        self,
        root: PathLike | None = None,
        simulated: float = 0.12,
        qtdb: PathLike | None = None,
        teacher: PathLike | None = None,
        ptbxl: PathLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root = root
        self.simulated = simulated
        self.qtdb = qtdb
        self.teacher = teacher
        self.ptbxl = ptbxl

    def list_entries(self) -> list[Entry]:
        return annotated_entries(ludb_records(self.root), self.description)

    def check_settings(self) -> None:
        super().check_settings()
        if self.example_shape[0] != 1:
            raise EcgError("waves are learned in one lead at a time; set model.preprocessing.leads=[ECG]")

    def further_records(self) -> Mixture:
        real = 1 - self.simulated
        return [
            (self.simulated, simulated_records(400) if self.simulated else []),
            (real * _QTDB_SHARE, self.training_side(self.optional(qtdb_records, self.qtdb, "qtdb"))),
            (real * _MODEL_LABELLED_SHARE, consensus_waves(self.ptbxl, self.teacher) if self.teacher else []),
            (real * _COMPOSED_SHARE, composed_records(3000, _EXCERPT_SECONDS, self.ptbxl, []) if self.teacher else []),
            (real * _WITHOUT_P_SHARE, without_p_waves(self.ptbxl) if self.teacher else []),
        ]

    def track(self, item: Annotated) -> Track:
        signal, scale = oversampled(item.record, self.preprocessing.fs)
        fs = OVERSAMPLING * self.preprocessing.fs
        tables = [item.waves[lead].reindex(columns=list(WAVE_COLUMNS)) * scale for lead in item.record.leads]
        if "r" not in item.waves[item.record.leads[0]]:
            return Track(signal, p_parts(tables[0], item.beats["r"] * scale, fs, signal.shape[-1])[None])
        if not item.are_waves_shared:
            return Track(signal, np.stack([own_parts(table, fs, signal.shape[-1]) for table in tables]))
        return Track(signal, shared_parts(tables[0], fs, signal.shape[-1])[None], tables[0]["r"].dropna().to_numpy())

    def cut(self, track: Track, rng: np.random.Generator) -> dict[str, np.ndarray]:
        lead = rng.integers(len(track.signal))
        size = round(_EXCERPT_SECONDS * OVERSAMPLING * self.preprocessing.fs)
        centre = int(rng.choice(track.favoured)) if len(track.favoured) else 0
        first = max(min(centre - size // 2, track.signal.shape[-1] - size), 0)
        signal, marks = (rows[lead % len(rows), first : first + size] for rows in (track.signal, track.marks))
        heights = np.exp(rng.normal([-0.1, -0.2], 0.5)) if rng.random() < 0.4 else np.ones(2)
        heights[0] *= rng.random() > _LOST_P_SHARE
        hump = [rng.integers(15, 85), rng.uniform(0.2, 0.6) * (rng.random() < 0.22)]
        return {
            "excerpt": np.append(signal, signal[-1]),
            # Padding repeats the last mark, so that is made an unknown one.
            "marks": np.append(marks, UNKNOWN),
            "choices": np.array([*heights, *hump, rng.random(), *_stretches(rng)]),
        }

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        p_height, t_height, delay, share, place = choices[:, :5].split(1, -1)
        parts = marks.long()
        samples = self.preprocessing.shape[1]
        p_wave = wave_alone(excerpt, parts == P)
        t_wave = wave_alone(excerpt, is_t_wave(parts))
        new_t_wave, parts = with_second_hump(t_wave, parts, delay.long(), share)
        signal = excerpt + (p_height - 1) * (p_height > 0) * p_wave + t_height * new_t_wave - t_wave
        signal, parts = without_p_wave(signal, p_wave, parts, p_height == 0)
        times = choices[:, 5:].gather(-1, parts).cumsum(-1) / OVERSAMPLING
        positions = _positions(times, parts != UNKNOWN, place, samples)
        kinds = parts.gather(-1, positions[:, :: HOPS[WAVE_LABELS]].round().long())
        return interpolate(signal[:, None], positions), upload(torch.tensor(TARGETS), kinds.device)[kinds]


def _positions(times: Tensor, known: Tensor, place: Tensor, samples: int) -> Tensor:
    """Where to read a strip, given the stretched ``times``. ``place``, from 0 to 1, moves it over the marks."""
    known = known | ~known.any(-1, keepdim=True)
    earliest = times.masked_fill(~known, torch.inf).amin(-1, keepdim=True)
    latest = (times * known).amax(-1, keepdim=True)
    start = torch.lerp(earliest - samples / 8, (latest - samples * 7 / 8).maximum(earliest), place)
    wanted = start + torch.arange(samples, device=times.device)
    after = torch.searchsorted(times, wanted).clamp(1, times.shape[-1] - 1)
    low = times.gather(-1, after - 1)
    high = times.gather(-1, after)
    return after - 1 + ((wanted - low) / (high - low)).clamp(0, 1)
