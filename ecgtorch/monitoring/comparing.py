"""A record's rows beside their references."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.averaging.mean_beats import MeanBeats
from ecgtorch.monitoring.baseline import Baseline
from ecgtorch.monitoring.levels import Gauge
from ecgtorch.monitoring.other_kinds import likeness, of_another_kind

# A row's neighbours count this much in its mean beat. It is not judged if that is still noisier than this many mV.
_NEIGHBOUR_SHARE, _MOST_NOISE = 0.5, 0.04
#: The waves and the distances are found once for this many rows, whose mean beats overlap anyway.
ROWS_PER_SHAPE = 3
_LEAD_ROWS_AT_ONCE = 2400


class Rows(NamedTuple):
    """Mean ``beats`` and their ``references`` (..., row, lead, time), with the intervals (..., row) of both on the
    human time scale. The ``weights`` (..., row, lead) are 0 where either is missing.
    """

    beats: Tensor
    rr: Tensor
    references: Tensor
    reference_rr: Tensor
    weights: Tensor


class Comparer(NamedTuple):
    """A record's ``means`` with their ``baseline``. Intervals are multiplied by its ``time_scale`` to be human."""

    means: MeanBeats
    baseline: Baseline
    gauge: Gauge
    time_scale: float

    @property
    def rows_at_once(self) -> int:
        return ROWS_PER_SHAPE * max(_LEAD_ROWS_AT_ONCE // (self.means.weights.shape[1] * ROWS_PER_SHAPE), 1)

    def spans(self) -> list[slice]:
        """The rows in parts that are small enough to work on at once."""
        rows, step = len(self.means.weights), self.rows_at_once
        return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]

    def references(self, rows: slice) -> Tensor:
        return self.baseline.beats[self.baseline.states[rows]]

    def _pairs(self) -> Iterator[tuple[MeanBeats, Tensor, Tensor]]:
        """Part by part: the rows, their references, and which leads (row, lead) have both."""
        for rows in self.spans():
            own = self.means.rows(rows)
            references = self.references(rows)
            yield own, references, (own.weights > 0) & (references != 0).any(-1)

    def likenesses(self) -> np.ndarray:
        """(row,): of each complex to its reference's."""
        parts = [likeness(own.beats, references, is_paired) for own, references, is_paired in self._pairs()]
        return torch.cat(parts).numpy()

    def _raw_deviations(self) -> np.ndarray:
        """(row, lead): the ST deviations before any smoothing."""
        parts = []
        for own, references, is_paired in self._pairs():
            deviations = self.gauge.st_level(own.beats - references, own.rr * self.time_scale)
            parts.append(deviations.masked_fill(~is_paired, torch.nan))
        return torch.cat(parts).numpy()

    def without_other_kinds(self) -> tuple["Comparer", int]:
        """Without the rows of an ectopic rhythm or another conduction, and how many those were."""
        largest = np.fmax.reduce(np.abs(self._raw_deviations()), -1)
        is_other = torch.from_numpy(of_another_kind(self.likenesses(), largest))
        means = self.means._replace(weights=self.means.weights * ~is_other[:, None])
        return self._replace(means=means), int(is_other.sum())

    def smoothed(self, rows: slice) -> MeanBeats:
        """These rows with their neighbours mixed in. What is mixed is the change, so a new posture is not smeared."""
        first = max(rows.start - 1, 0)
        stop = min(rows.stop + 1, len(self.means.beats))
        near = self.means.rows(slice(first, stop))
        references = self.references(slice(first, stop))
        weights = near.weights * (references != 0).any(-1)
        changes = (near.beats - references) * weights[..., None]
        own = slice(rows.start - first, rows.stop - first)
        sums, totals, intervals, counts = (_with_neighbours(x)[own] for x in (changes, weights, *near[2:]))
        totals = totals * ((weights[own] > 0) & (totals > _MOST_NOISE**-2))
        beats = (references[own] + sums / totals.clamp(min=1)[..., None]) * (totals > 0)[..., None]
        return MeanBeats(beats, totals, intervals, counts)

    def rows(self, rows: slice, is_smoothed: bool) -> Rows:
        own, references = self.smoothed(rows) if is_smoothed else self.means.rows(rows), self.references(rows)
        reference_rr = self.baseline.rr[self.baseline.states[rows]] * self.time_scale
        rr = torch.where(own.counts > 0, own.rr * self.time_scale, reference_rr)
        return Rows(own.beats, rr, references, reference_rr, own.weights * (references != 0).any(-1))


def _with_neighbours(table: Tensor) -> Tensor:
    padded = pad(table, (0, 0) * (table.ndim - 1) + (1, 1))
    return table + _NEIGHBOUR_SHARE * (padded[:-2] + padded[2:])
