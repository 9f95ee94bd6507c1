"""Time without beats: at the start of a record, inside it, or at its end."""

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.table import BeatTable
from ecgtorch.english import clock, duration_text
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.tensors.padded import lengths_of, ordered

#: In seconds on the human time scale. Holter reports list the pauses from this length on.
SHORTEST_PAUSE = 3.0
#: No ECG shows whether it is the heart that has stopped, or the recorder.
NO_BEAT_OR_SIGNAL = "no beat, or no signal,"
# Only the longest pauses of a record are kept.
_MOST_PAUSES = 256


def known_span(signal: Tensor) -> tuple[Tensor, Tensor]:
    """(batch, 1): the first sample and the one after the last that any lead has. NaN beyond those is padding."""
    size = lengths_of(signal, None)[:, None]
    if not may_have_gaps(signal):
        return 0 * size, size
    known = signal.isfinite().any(1).int()
    return known.argmax(-1, keepdim=True), size - known.flip(-1).argmax(-1, keepdim=True)


def pauses_among(
    samples: Tensor, are_beats: Tensor, span: tuple[Tensor, Tensor], fs: float, factors: Tensor | float = 1.0
) -> Tensor:
    """(batch, slot, 2): the start and the length in seconds of each row's longest pauses, or zeros.

    Args:
        samples: (batch, count), places in any order.
        are_beats: (batch, count), which of those have a beat.
        span: Each row's :func:`known_span`.
        fs: The rate of both in Hz.
        factors: (batch, 1), how many times faster than a human's each heart is.
    """
    first, end = span
    places = ordered(torch.cat([first, torch.where(are_beats, samples.minimum(end), end).maximum(first), end], -1))
    lengths = places.diff() / fs
    lengths, before = lengths.topk(min(lengths.shape[-1], _MOST_PAUSES))
    found = torch.stack([places.gather(-1, before) / fs, lengths], -1)
    return found * (lengths * factors >= SHORTEST_PAUSE)[..., None]


def pauses_in(beats: BeatTable, signal: Tensor, fs: float, factors: Tensor | float = 1.0) -> Tensor:
    """:func:`pauses_among` the ``beats``. A row without any has a status of its own, and so no pause."""
    pauses = pauses_among(beats.samples, beats.present, known_span(signal), fs, factors)
    return pauses * (beats.counts > 0)[:, None, None]


def pause_findings(pauses: np.ndarray) -> list[str]:
    """Of one record's (slot, 2), once they are on the host."""
    if not len(pauses) or not pauses[0, 1]:
        return []
    (start, length), count = pauses[0].tolist(), np.count_nonzero(pauses[:, 1])
    longest = f"{NO_BEAT_OR_SIGNAL} for {f'{length:.1f} s' if length < 60 else duration_text(length)}"
    others = f" (the longest of {'at least ' * int(count == _MOST_PAUSES)}{count} such stretches)" if count > 1 else ""
    return [f"{longest} from {clock(start)}{others}"]
