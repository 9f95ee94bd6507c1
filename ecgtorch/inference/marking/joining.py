"""The marks of a long record, from those of its pieces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ecgtorch.beats.species import TimeScale, species_at
from ecgtorch.beats.summary import record_figures, with_measured
from ecgtorch.inference.joining import joined_rhythms, joined_verdict
from ecgtorch.io.pieces import Piece
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.tensors import download

# These figures come from the signal, and not from the table of beats.
_OF_THE_SIGNAL = ("poor_share", "p_height")


class Found(NamedTuple):
    """What a model that marks finds in a batch. Only a table of beats needs the fields from ``beats`` on.

    Attributes:
        verdict: Whether each record has beats, and its pauses.
        figures: Each is (batch, 1).
        rhythms: Their probabilities (batch, label, frame), if the model looks for them.
        beats: Tables (batch, slot).
        quality: (batch, lead, second).
        guarded: The guard's verdict.
    """

    verdict: Verdict
    figures: dict[str, Any]
    rhythms: Any
    beats: Any = None
    quality: Any = None
    guarded: Any = None


def own_beats(piece: Piece, found: Found, fs: float) -> Found:
    """With only the beats that the piece answers for, at their places in the record."""
    count = 0 if found.verdict.status[0] else int(found.figures["beats"][0, 0])
    is_own, shift = piece.holds(found.beats["r"][0, :count] / fs), round(piece.offset * fs)
    beats = {name: column[:, :count][:, is_own] for name, column in found.beats.items()}
    beats |= {name: beats[name].astype(float) + shift for name in WAVE_COLUMNS if name in beats}
    return found._replace(beats=beats, quality=piece.frames(found.quality, 1.0))


def joined_marks(pieces: Sequence[Piece], parts: Sequence[Found], fs: float) -> Found:
    """From the :func:`own_beats` of each piece."""
    statuses = [int(part.verdict.status[0]) for part in parts]
    beats = {name: np.concatenate([part.beats[name] for part in parts], 1) for name in parts[0].beats}
    figures, count = parts[0].figures, beats["r"].shape[1]
    verdict = joined_verdict(pieces, [part.verdict for part in parts], statuses)
    if count:
        marks = {name: torch.from_numpy(column) for name, column in beats.items()}
        present = torch.ones(1, count, dtype=torch.bool)
        marks, scale = with_measured(marks, present), TimeScale.of(species_at(figures["time_scale"].item()), present)
        beats, from_beats = download((marks, record_figures(marks, present, fs, scale)))
        means = {
            name: np.ma.masked_invalid([x.figures[name] for x in parts]) for name in _OF_THE_SIGNAL if name in figures
        }
        figures = from_beats | {name: values.mean(0).filled(np.nan) for name, values in means.items()}
    elif not verdict.status[0]:
        verdict = verdict._replace(status=np.array([Status.NO_BEATS]))
    rhythms = None if parts[0].rhythms is None else joined_rhythms(pieces, [part.rhythms for part in parts])
    guarded = joined_verdict(pieces, [part.guarded for part in parts], [0] * len(parts))
    return Found(verdict, figures, rhythms, beats, np.concatenate([part.quality for part in parts], -1), guarded)
