"""Training data for the beat classifier."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.types.classification import as_examples
from ecgtorch.beats.types.comparison import AS_FIRST, AS_LAST, BEFORE, LEVEL, RATE, SAMPLES, compare_beats
from ecgtorch.data.augmentation.augment import Augment
from ecgtorch.data.databases.annotated import Annotated, annotated_entries, mitdb_records, qtdb_beats, svdb_records
from ecgtorch.data.drawing import DrawnData, Mixture
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.models.networks.beat_classifier import VIEWS
from ecgtorch.recipes.beat_types.model_labels import typed_by_statements
from ecgtorch.recipes.composed.records import afdb_intervals, composed_records
from ecgtorch.recipes.simulated_marks import simulated_records
from ecgtorch.recipes.stretching import Track, interpolate
from ecgtorch.targets.beat_types import BEAT_TYPES

_LEADS = 2
# A record's classes are drawn in proportion to this power of their counts, so that rare beats are seen more often.
_BALANCE = 0.6
# This share of the beats is shown as a record's first, and as many as its last. Otherwise the network would learn that
# those are normal, since an ectopic beat there gets no model label.
_END_SHARE = 0.08
# Of a long record, so many strips of so many seconds are also typed alone, as a resting ECG is.
_STRIPS, _STRIP_SECONDS = 16, 10


def _strips_around_ectopics(item: Annotated) -> Iterator[Annotated]:
    """Half of them lie in a run, whose beats then have few or no normal ones to be compared with."""
    rng, record, beats = np.random.default_rng(0), item.record, item.beats
    shares = beats["type"].isin(["S", "V"]).rolling(9, center=True).mean().fillna(0).to_numpy()
    for chances in [shares, shares**8] * (_STRIPS // 2) if shares.any() else []:
        start = max(int(rng.choice(beats["r"], p=chances / chances.sum()) / record.fs) - _STRIP_SECONDS // 2, 0)
        strip, own = record.crop(start, start + _STRIP_SECONDS), beats.assign(r=beats["r"] - round(start * record.fs))
        yield Annotated(strip, item.subject, own[own["r"].between(0, strip.signal.shape[-1] - 1)])


class TypeData(DrawnData):
    """Training data for a beat classifier: the typed beats of MIT-BIH Arrhythmia and Supraventricular Arrhythmia.

    Each beat comes with its two neighbours, the record's usual beat and its timing.

    The QT Database, PTB-XL (model-labelled), composed rhythms and simulated hearts add to the training set.

    Args:
        root: The folder of MIT-BIH Arrhythmia; by default ``mitdb`` under ``ECGTORCH_DATA``.
        qtdb: The folder of the QT Database. Its subjects are held out by the same folds.
        ptbxl: The folder of PTB-XL.
        svdb: The folder of the MIT-BIH Supraventricular Arrhythmia Database.
        afdb: The folder of the MIT-BIH Atrial Fibrillation Database, of which only the annotations are needed.
        **options: The keywords of :class:`DrawnData`.
    """

    description = "MIT-BIH Arrhythmia"
    provides = "marks"
    drawn_target = "beat_types"
    drawn_labels = BEAT_TYPES

    def __init__(
        self,
        root: PathLike | None = None,
        qtdb: PathLike | None = None,
        ptbxl: PathLike | None = None,
        svdb: PathLike | None = None,
        afdb: PathLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root = root
        self.qtdb = qtdb
        self.ptbxl = ptbxl
        self.svdb = svdb
        self.afdb = afdb

    def list_entries(self) -> list[Entry]:
        further = annotated_entries(self.optional(svdb_records, self.svdb, "svdb"), "svdb")
        return annotated_entries(mitdb_records(self.root), self.description) + further

    @property
    def example_shape(self) -> tuple[int, int]:
        """Four windows of each lead, and a channel for the timings."""
        return VIEWS * _LEADS + 1, SAMPLES

    def check_settings(self) -> None:
        super().check_settings()
        if (self.preprocessing.fs, self.preprocessing.shape) != (RATE, (_LEADS, SAMPLES)):
            raise EcgError(
                f"beat types are learned from strips of {_LEADS} leads and {SAMPLES} samples at {RATE:g} Hz; keep the "
                "model.preprocessing of experiment=beat_types"
            )

    def further_records(self) -> Mixture:
        labelled = [(item.beats["type"].isin(["S", "V"]).any(), item) for item in typed_by_statements(self.ptbxl)]
        composed = composed_records(2500, 16, self.ptbxl, self.optional(afdb_intervals, self.afdb, "afdb"))
        return [
            (0.04, self.training_side(self.optional(qtdb_beats, self.qtdb, "qtdb"))),
            (0.05, [strip for item in self.annotations("train") for strip in _strips_around_ectopics(item)]),
            (0.13, [item for has_ectopics, item in labelled if has_ectopics]),
            (0.1, [item for has_ectopics, item in labelled if not has_ectopics]),
            (0.14, composed),
            (0.02, simulated_records(300)),
        ]

    def track(self, item: Annotated) -> Track | None:
        """Turn a record into a track of beats.

        Its ``signal`` (beat, lead, 2, time) holds each beat beside the usual one, ``marks`` holds the timings and the
        class, and ``favoured`` holds the running sum of the beats' chances to be drawn.
        """
        classes = item.beats["type"].map({name: code for code, name in enumerate(BEAT_TYPES)})
        if classes.isna().all():
            return None
        compared = compare_beats(detection_of(item.record.signal, item.record.fs, "human", item.beats["r"]))
        chances = (classes.map(classes.value_counts()) ** (_BALANCE - 1)).fillna(0).to_numpy()
        windows = torch.stack([compared.windows[0], compared.usual[0]], 2).numpy()
        return Track(windows, np.c_[compared.timings[0].numpy(), classes].astype(np.float32), chances.cumsum())

    def cut(self, track: Track, rng: np.random.Generator) -> dict[str, np.ndarray]:
        place, first, second, is_alone, end, *flips = rng.random(7)
        beat = np.searchsorted(track.favoured, place * track.favoured[-1])
        beats, leads = track.signal.shape[:2]
        chosen = [int(first * leads), int((first if is_alone < 0.4 else second) * leads)]
        rows = [max(beat - 1, 0), beat, min(beat + 1, beats - 1), beat]
        marks = track.marks[beat].copy()
        if end < 2 * _END_SHARE:
            neighbour, figures = (0, AS_FIRST) if end < _END_SHARE else (2, AS_LAST)
            rows[neighbour] = beat
            marks[list(figures)] = list(figures.values())
        marks[LEVEL] += rng.normal(0, 0.2)  # Or the rate would tell whose beat it is.
        windows = track.signal[rows, :, [0, 0, 0, 1]][:, chosen].swapaxes(0, 1)
        return {
            "excerpt": windows.reshape(-1, SAMPLES),
            "marks": marks,
            "choices": np.array([*np.sign(np.array(flips) - 0.3), *rng.normal(0, 1, 5)]),
        }

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        signs = choices[:, :2]
        speed, shift, size, own_size, own_shift = choices[:, 2:].split(1, -1)
        from_beat = torch.arange(SAMPLES, device=excerpt.device) - BEFORE
        positions = BEFORE + from_beat * (0.08 * speed).exp() + 0.5 * shift
        windows = interpolate(excerpt, positions).unflatten(1, (-1, VIEWS))
        own = interpolate(excerpt[:, 1::VIEWS], positions + 0.2 * own_shift) * (0.1 * own_size).exp()[..., None]
        windows = torch.cat([windows[:, :, :1], own[:, :, None], windows[:, :, 2:]], 2)
        gains = signs * (0.1 * size).exp()
        classes = marks[:, -1:] == torch.arange(len(BEAT_TYPES), device=marks.device)
        target = classes.to(marks.dtype).masked_fill(marks[:, -1:].isnan(), torch.nan)
        return as_examples(windows * gains[..., None, None], marks[:, :-1]), target


class BeatNoise(Augment):
    """:class:`Augment`'s noise on the three beats of each of the classifier's examples. The usual beat is a mean."""

    @torch.no_grad()
    def forward(self, x: Tensor) -> Tensor:
        windows = x[:, :-1].unflatten(1, (-1, VIEWS))
        beats = super().forward(windows[:, :, :-1].flatten(2)).unflatten(-1, (VIEWS - 1, -1))
        return torch.cat([torch.cat([beats, windows[:, :, -1:]], 2).flatten(1, 2), x[:, -1:]], 1)
