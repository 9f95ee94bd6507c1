"""Every beat of a monitored record, and how likely each rhythm is at each moment."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.frames import shared_classifier
from ecgtorch.beats.rhythm.finder import RhythmFinder
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS
from ecgtorch.beats.summary import beat_marks
from ecgtorch.beats.types.classification import find_types
from ecgtorch.beats.types.runs import with_runs
from ecgtorch.io.pieces import Piece
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.tensors import widest_float
from ecgtorch.tensors.padded import take

# A frame's swing is measured at this many instants, and the baseline is the mean of so many of those.
_PROBES, _BASELINE_PROBES = 32, 51


class Course(NamedTuple):
    """Of one record.

    Attributes:
        beats: A row per beat, with its ``time_s``, its ``type``, its ``quality`` and ``rr_s``, the interval before it.
            That is NaN where a gap or noise may hide beats.
        probabilities: (label, frame), of the rhythms.
        swings: (lead, frame): each lead's range in mV around its baseline; NaN in gaps.
    """

    beats: pd.DataFrame
    probabilities: np.ndarray
    swings: np.ndarray


def _swings(signal: Tensor, fs: float, frames: int) -> Tensor:
    places = (
        torch.arange(frames * _PROBES, device=signal.device, dtype=widest_float(signal))
        * (FRAME_SECONDS * fs / _PROBES)
    ).long()
    probes = take(signal, places.clamp(max=signal.shape[-1] - 1).expand(len(signal), -1))
    reach = _BASELINE_PROBES // 2
    waves = probes - avg_pool1d(pad(probes, (reach, reach), "replicate"), _BASELINE_PROBES, 1)
    return max_pool1d(waves, _PROBES) + max_pool1d(-waves, _PROBES)


def course_in(finder: RhythmFinder, signal: Tensor, detection: Detection) -> dict[str, Tensor]:
    """For a batch of pieces, from their raw ``signal``."""
    detection = finder.add_to(detection, signal)
    assert detection.rhythms is not None
    marks = beat_marks(detection, None, find_types(shared_classifier(signal.device), detection))
    return {
        "time_s": (marks["r"] / detection.fs).masked_fill(~detection.beats.present, torch.nan),
        "type": marks["type"],
        "quality": marks["quality"],
        "rr_s": marks["gapless_rr_ms"].masked_fill(marks["follows_noise"], torch.nan) / 1000,
        "fibrillates": detection.rhythms_at_beats()["af"] > 0.5,
        "probabilities": detection.rhythms,
        "swings": _swings(signal, detection.fs, detection.rhythms.shape[-1]),
    }


def joined_course(parts: Sequence[tuple[Piece, dict[str, Any]]], time_scale: float) -> Course:
    """From each piece's row of :func:`course_in`."""
    frames = [
        np.concatenate([piece.frames(found[name], FRAME_SECONDS) for piece, found in parts], -1)
        for name in ("probabilities", "swings")
    ]
    tables = []
    for piece, found in parts:
        table = pd.DataFrame({name: column for name, column in found.items() if column.ndim == 1})
        tables.append(table.assign(time_s=table["time_s"] + piece.offset)[piece.holds(table["time_s"])])
    beats = pd.concat(tables, ignore_index=True)
    if len(beats):  # A run may go on from one piece into the next.
        types, rr, fibrillates = (torch.tensor(beats[x].to_numpy()[None]) for x in ("type", "rr_s", "fibrillates"))
        beats["type"] = with_runs(types, rr * time_scale, fibrillates)[0].numpy()
    return Course(beats.assign(type=np.array(BEAT_TYPES)[beats["type"]]).drop(columns="fibrillates"), *frames)
