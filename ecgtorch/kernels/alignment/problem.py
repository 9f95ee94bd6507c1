"""The alignment recurrence that every back end solves.

    R[i, j] = softmin(R[i-1, j-1] + c, R[i-1, j] + w c + skip_x[i], R[i, j-1] + w c + skip_y[j]),   R[0, 0] = 0

Here c is the cost of pairing element i of x with element j of y. Warping (DTW) has w = 1, and no other finite R on the
borders. Editing (CSS) has w = 0. A move's *flow* is the probability that the path takes it, and so the derivative of
the result by its cost. Flows come from the softmin's own weights, not from differences of R, which keeps them stable at
small gamma.

The nodes with i + j = d form *diagonal* d. They do not depend on each other, so every back end takes them together,
and only those inside the band. Costs and their gradients are worked out from the differences x[i] - y[j]: the expanded
square would cancel where two series are nearly equal, or far from the origin.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgtorch.tensors.padded import within

MATRIX, SQUARED, EUCLIDEAN = range(3)
# Stands for infinity, without making NaN in differences.
FAR = 1e30


class Problem(NamedTuple):
    """A batch of pairs. Lengths are int64, and all else is of one float type.

    With ``cost == MATRIX``, ``x`` (batch, n, m) holds the costs and ``y`` is (batch, m, 0). Skips are (batch, length),
    or (batch, 0) for none. A negative ``band`` is none.
    """

    x: Tensor
    y: Tensor
    skip_x: Tensor
    skip_y: Tensor
    x_lengths: Tensor
    y_lengths: Tensor
    gamma: float
    band: float
    cost: int
    warp: bool

    @property
    def double_band(self) -> int:
        """Node (i, j) is in the band if 2 |i m - j n| <= double_band max(n, m), with w taken off all four."""
        whole = 2 * min(self.x.shape[1], self.y.shape[1])
        return whole if self.band < 0 else min(round(2 * self.band), whole)

    @property
    def widest_diagonal(self) -> int:
        """The most nodes that a diagonal of any pair can have."""
        return min(self.x.shape[1], self.y.shape[1], self.double_band) + 1

    @property
    def most_nodes(self) -> int:
        """The most nodes that any pair can have."""
        shorter, longer = sorted((self.x.shape[1], self.y.shape[1]))
        return (longer + 1) * (min(shorter, self.double_band) + 1)


Gradients = tuple[Tensor, ...]
# A pair with a number that has no meaning gets NaN, and one with no path infinity. Both get gradients of zero.
Solution = tuple[Tensor, Gradients | None]


def broken_pairs(problem: Problem) -> Tensor:
    """(batch,). An infinite cost forbids a move, but an infinite coordinate has no meaning, and NaN never has."""
    x, y, skip_x, skip_y = problem[:4]
    rows, columns = within(problem.x_lengths, x.shape[1]), within(problem.y_lengths, y.shape[1])
    if problem.cost == MATRIX:
        faults = [(~(x > -torch.inf) & columns[:, None]).any(-1) & rows]
    else:
        faults = [~(points.abs() <= FAR).all(-1) & real for points, real in ((x, rows), (y, columns))]
    faults += [~(skip > -torch.inf) & real for skip, real in ((skip_x, rows), (skip_y, columns)) if skip.shape[1]]
    return torch.cat(faults, 1).any(1)


def finished(values: Tensor, gradients: Gradients | None, broken: Tensor) -> Solution:
    """Marks the pairs that have no result, in place."""
    values.masked_fill_(values >= FAR / 2, torch.inf).masked_fill_(broken, torch.nan)
    has_none = ~(values < torch.inf)
    for gradient in gradients or ():
        gradient.masked_fill_(has_none.reshape(-1, *[1] * (gradient.ndim - 1)), 0)
    return values, gradients
