"""Playing a marked record faster or slower, which the recipes for strips share."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.functional import resample
from ecgtorch.io import Record
from ecgtorch.tensors.padded import take

#: Strips are stretched by linear interpolation, which is accurate enough on a signal at twice the network's rate.
OVERSAMPLING = 2


class Track(NamedTuple):
    """A record's ``signal`` (lead, time) and ``marks`` (lead or 1, time), and samples that strips should favour."""

    signal: np.ndarray
    marks: np.ndarray
    favoured: np.ndarray = np.zeros(0)


def oversampled(record: Record, fs: float) -> tuple[np.ndarray, float]:
    """The record's signal at twice the network's rate ``fs``, and the ratio of that rate to the record's."""
    signal = resample(record.resample(fs).signal.nan_to_num(), fs, OVERSAMPLING * fs)
    return signal.numpy(), OVERSAMPLING * fs / record.fs


def interpolate(rows: Tensor, positions: Tensor) -> Tensor:
    """(batch, lead, time) at the fractional (batch, count) ``positions``, holding its ends."""
    whole = positions.long().clamp(0, rows.shape[-1] - 2)
    return torch.lerp(take(rows, whole), take(rows, whole + 1), (positions - whole).clamp(0, 1)[:, None])
