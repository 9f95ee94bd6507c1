"""Training data for ``arrhythmia``."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.rhythm.labels import LABELS
from ecgtorch.data.databases.annotated import (
    Annotated,
    annotated_entries,
    mitdb_records,
    qtdb_beats,
    recorded_noise,
    svdb_records,
    vfdb_records,
)
from ecgtorch.data.drawing import DrawnData, Mixture
from ecgtorch.data.entry import Entry
from ecgtorch.data.excerpts import UNKNOWN
from ecgtorch.files.atomic import PathLike
from ecgtorch.recipes.arrhythmia.meanings import (
    hand_held_records,
    meaning_of,
    resting_records,
    throughout,
    with_rhythms,
)
from ecgtorch.recipes.composed.records import afdb_intervals, composed_records
from ecgtorch.recipes.simulated_marks import beatless_records, without_beats
from ecgtorch.recipes.stretching import OVERSAMPLING, Track, interpolate, oversampled
from ecgtorch.tensors.padded import take

# The samples of a track, and those of an example, that share a mark.
_MARK_HOP, _TARGET_HOP = 8, 4
# A beat and its type are marked this many seconds to either side of its R wave.
_BEAT_REACH = 0.1
_BEAT_MARKS = (("N", "S", "V", "F", "Q", ""), ("S",), ("V",))
# The standard deviation and the limit of the log of the speed at which a strip is played.
_SPEED_SPREAD, _MOST_SPEED = 0.12, 0.3
# At most this share of a record's strips is cut around its labelled time, if it has so many seconds of that.
_FAVOURED_SHARE, _FAVOURED_SECONDS = 0.6, 90
_COMPOSED, _COMPOSED_SECONDS = 9000, 16


def _marks(item: Annotated, times: np.ndarray) -> np.ndarray:
    """(label, time), and then the rows of ``_BEAT_MARKS``."""
    marks = np.full((len(LABELS) + len(_BEAT_MARKS), len(times)), np.nan, np.float32)
    for start, end, rhythm in item.rhythms:
        marks[: len(LABELS), slice(*np.searchsorted(times, [start, end]))] = meaning_of(rhythm)[:, None]
    if len(item.beats):
        beats = item.beats["r"].to_numpy() / item.record.fs
        nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, times)
        types, is_near = item.beats["type"].to_numpy(str)[nearest], np.abs(beats[nearest] - times) < _BEAT_REACH
        marks[len(LABELS) :] = [is_near & np.isin(types, kinds) for kinds in _BEAT_MARKS]
        marks[len(LABELS) + 1 :, is_near & (types == "")] = np.nan
    return marks


def _with_spans(entry: Entry) -> Entry:
    """For ``evaluate``, which knows no label that is open alone."""
    spans = []
    for start, end, rhythm in entry.annotations.rhythms or [(0, np.inf, "")]:
        meaning = meaning_of(rhythm)
        places = [*np.flatnonzero(meaning == 1)] or [UNKNOWN] * bool(np.isnan(meaning).any())
        spans += [(start, end, place) for place in places]
    return replace(entry, spans=np.array(spans))


class RhythmData(DrawnData):
    """Training data for a network that labels rhythms through time: strips of three Holter databases of MIT-BIH.

    PTB-XL, the QT Database, the Challenge 2017, composed rhythms and noise add to the training set. Each source leaves
    those labels unknown that it does not speak of.

    Args:
        root: The folder of MIT-BIH Arrhythmia; by default ``mitdb`` under ``ECGTORCH_DATA``.
        folders: Those of the other databases by name, such as ``{svdb: DIR}``, where they are not beside it.
        **options: The keywords of :class:`DrawnData`.
    """

    description = "MIT-BIH Holter databases"
    offers = ("intervals",)
    drawn_target = "intervals"
    drawn_labels = LABELS

    def __init__(self, root: PathLike | None = None, folders: dict[str, str] | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.root = root
        self.folders = dict(folders or {})

    def _further(self, load: Any, name: str) -> list[Any]:
        return self.optional(load, self.folders.get(name), name)

    def list_entries(self) -> list[Entry]:
        entries = annotated_entries(mitdb_records(self.root), "MIT-BIH Arrhythmia")
        entries += annotated_entries(self._further(svdb_records, "svdb"), "svdb")
        entries += annotated_entries(self._further(vfdb_records, "vfdb"), "vfdb")
        return list(map(_with_spans, entries))

    def further_records(self) -> Mixture:
        def having(items: list[Annotated], *rhythms: str) -> list[Annotated]:
            return [item for item in items if any(name in rhythms for *_, name in item.rhythms)]

        ptbxl, own = self.folders.get("ptb-xl"), self.annotations("train")
        resting, hand_held = resting_records(ptbxl), self.training_side(self._further(hand_held_records, "cinc2017"))
        noise = [without_beats(record) for record in recorded_noise(self.folders.get("nstdb"), "train").values()]
        return [
            (0.11, having(own, "VT", "VFL", "VF", "VFIB")),
            (0.015, having(own, "AFIB", "P")),
            (0.02, self.training_side(self._further(qtdb_beats, "qtdb"))),
            (0.08, having(resting, "AFIB")),
            (0.015, having(resting, "AFL")),
            (0.01, having(resting, "SVTA", "BII", "BIII")),
            (0.025, having(resting, "P")),
            (0.14, having(resting, "N")),
            (0.04, having(hand_held, "AFIB")),
            (0.07, having(hand_held, "N", "NOT AFIB")),
            (0.01, having(hand_held, "NO HEART")),
            (0.21, composed_records(_COMPOSED, _COMPOSED_SECONDS, ptbxl, self._further(afdb_intervals, "afdb"))),
            (0.012, [throughout(item, "NO HEART") for item in noise]),
            (0.008, [throughout(item, "NO HEART") for item in beatless_records(400, with_waves=False)]),
        ]

    def track(self, item: Annotated) -> Track | None:
        signal, _ = oversampled(item.record, self.preprocessing.fs)
        if signal.shape[-1] < OVERSAMPLING * self.preprocessing.shape[1] * math.exp(-_MOST_SPEED):
            return None
        times = np.arange(0, signal.shape[-1], _MARK_HOP) / (OVERSAMPLING * self.preprocessing.fs)
        marks = _marks(with_rhythms(item), times)
        favoured = _MARK_HOP * np.flatnonzero((marks[: len(LABELS)] == 1).any(0))
        # Half precision keeps thousands of records in memory.
        return Track((signal - signal.mean(-1, keepdims=True)).astype(np.float16), marks.astype(np.float16), favoured)

    def cut(self, track: Track, rng: np.random.Generator) -> dict[str, np.ndarray]:
        leads, samples = self.preprocessing.shape
        length, fs = track.signal.shape[-1], OVERSAMPLING * self.preprocessing.fs
        log_speed = min(max(rng.normal(0, _SPEED_SPREAD), -_MOST_SPEED), _MOST_SPEED)
        step = min(OVERSAMPLING * math.exp(log_speed), (length - 1) / samples)
        favours = rng.random() < _FAVOURED_SHARE * min(len(track.favoured) * _MARK_HOP / fs / _FAVOURED_SECONDS, 1)
        room = length - 1 - step * samples
        start = rng.random() * room
        if favours and room > step * samples:
            start = min(max(track.favoured[rng.integers(len(track.favoured))] - rng.random() * step * samples, 0), room)
        first, size = int(start) // _MARK_HOP, math.ceil(OVERSAMPLING * math.exp(_MOST_SPEED) * samples / _MARK_HOP) + 2
        chosen = np.resize(rng.permutation(len(track.signal)), leads)
        return {
            "excerpt": track.signal[chosen, first * _MARK_HOP : (first + size) * _MARK_HOP],
            "marks": track.marks[:, first : first + size],
            "choices": np.array([start - first * _MARK_HOP, step]),
        }

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        positions = choices[:, :1] + choices[:, 1:] * torch.arange(self.preprocessing.shape[1], device=excerpt.device)
        places = (positions[:, _TARGET_HOP // 2 :: _TARGET_HOP] / _MARK_HOP).round().long()
        return interpolate(excerpt, positions), take(marks, places.clamp(max=marks.shape[-1] - 1))

    def on_after_batch_transfer(self, batch: dict[str, Tensor], dataloader_idx: int = 0) -> dict[str, Tensor]:
        """The beats and their types become auxiliary labels."""
        if "excerpt" not in batch:
            return batch
        batch = super().on_after_batch_transfer(batch)
        return batch | {"target": batch["target"][:, : len(LABELS)], "auxiliary": batch["target"][:, len(LABELS) :]}
