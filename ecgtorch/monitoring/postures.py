"""Which posture each row is in, and how far its beat lies from that of the first."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import MeanBeats, median_row
from ecgtorch.monitoring.shifts import Shift, change, complexes_of

# A row is in one of this many recent postures if its complex is nearer to theirs by this factor. So a return that was
# too slow or too brief to count as a shift leaves no false deviation behind.
_REMEMBERED, _MUCH_NEARER = 8, 0.5


class Postures(NamedTuple):
    """Each row's posture in ``numbers`` (row,), and their ``offsets`` (posture, lead, time) from the first."""

    numbers: Tensor
    offsets: Tensor

    def median(self, means: MeanBeats, rows: slice) -> MeanBeats:
        """Of these rows, as they would be in the first posture."""
        some = means.rows(rows)
        return median_row(some._replace(beats=some.beats - self.offsets[self.numbers[rows]]))


def _nearest(complexes: np.ndarray, known: list[np.ndarray], expected: int) -> np.ndarray:
    """For each of the ``complexes``, the number of its posture among the ``known``."""
    first = max(len(known) - _REMEMBERED, 0)
    distances = np.stack([change(np.broadcast_to(one, complexes.shape), complexes) for one in known[first:]], -1)
    distances[:, expected - first] = _MUCH_NEARER * distances[:, expected - first] - 1e-9
    return first + np.nan_to_num(distances, nan=np.inf).argmin(-1)


def find_postures(means: MeanBeats, shifts: list[Shift]) -> Postures:
    numbers = np.zeros(len(means.beats), np.int64)
    offsets = [torch.zeros_like(means.beats[0])]
    if not shifts:
        return Postures(torch.from_numpy(numbers), offsets[0][None])
    complexes = complexes_of(means)
    known = [complexes_of(shifts[0].before)[0]]
    stops = [later.row for later in shifts[1:]] + [len(numbers)]
    for shift, stop in zip(shifts, stops, strict=True):
        (left,) = _nearest(complexes_of(shift.before), known, len(known) - 1)
        offsets.append(offsets[left] + shift.step)
        known.append(complexes_of(shift.after)[0])
        if shift is shifts[0]:
            numbers[: shift.row] = _nearest(complexes[: shift.row], known, 0)
        numbers[shift.row : stop] = _nearest(complexes[shift.row : stop], known, len(known) - 1)
    return Postures(torch.from_numpy(numbers), torch.stack(offsets))
