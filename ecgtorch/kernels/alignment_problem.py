"""The alignment recurrence that every back end solves.

    R[i, j] = softmin(R[i-1, j-1] + c, R[i-1, j] + w c + skip_x[i], R[i, j-1] + w c + skip_y[j]),   R[0, 0] = 0

Here c is the cost of pairing element i of x with element j of y. Warping (DTW) has w = 1, and no other finite R on the
borders. Editing (CSS) has w = 0. A move's *flow* is the probability that the path takes it, and so the derivative of
the result by its cost. Flows come from the stored softmin weights, not from differences of R, which keeps them stable
at small gamma.
"""

from typing import NamedTuple

import torch
from torch import Tensor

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


Gradients = tuple[Tensor, Tensor, Tensor, Tensor]


def within(lengths: Tensor, size: int) -> Tensor:
    """(batch, size): true for the first ``lengths`` places of each row."""
    return torch.arange(size, device=lengths.device) < lengths[:, None]


def sanitised(problem: Problem) -> tuple[Problem, Tensor]:
    """The problem with zeros for padding and finite numbers throughout, and which items had a NaN."""
    rows, columns = within(problem.x_lengths, problem.x.shape[1]), within(problem.y_lengths, problem.y.shape[1])
    masks = [rows[..., None] & columns[:, None] if problem.cost == MATRIX else rows[..., None], columns[..., None]]
    masks += [mask[:, : skip.shape[1]] for mask, skip in ((rows, problem.skip_x), (columns, problem.skip_y))]
    parts = [torch.where(mask, part, 0.0) for mask, part in zip(masks, problem[:4], strict=True)]
    # An infinite cost forbids a move; an infinite coordinate has no meaning.
    is_cost = (problem.cost == MATRIX, False, True, True)
    faults = [~(part > -torch.inf) if cost else ~part.isfinite() for part, cost in zip(parts, is_cost, strict=True)]
    parts = [torch.where(fault, 0.0, part).clamp(max=FAR) for part, fault in zip(parts, faults, strict=True)]
    broken = torch.stack([fault.flatten(1).any(1) for fault in faults]).any(0)
    return Problem(*(part.contiguous() for part in parts), *problem[4:]), broken  # type: ignore[arg-type, call-arg]


def gradients_from_flows(problem: Problem, flows: Tensor) -> Gradients:
    """``flows`` is (batch, 3, n + 1, m + 1): into each node by the diagonal, from above and from the left."""
    x, y = problem.x, problem.y
    paired = (flows.sum(1) if problem.warp else flows[:, 0])[:, 1:, 1:]
    skip_x = flows[:, 1, 1:].sum(-1)[:, : problem.skip_x.shape[1]].contiguous()
    skip_y = flows[:, 2, :, 1:].sum(-2)[:, : problem.skip_y.shape[1]].contiguous()
    if problem.cost == MATRIX:
        return paired.clone(memory_format=torch.contiguous_format), torch.zeros_like(y), skip_x, skip_y
    if problem.cost == EUCLIDEAN:
        distance = torch.cdist(x, y, compute_mode="donot_use_mm_for_euclid_dist")
        paired = torch.where(distance > 0, paired / (2 * distance), 0.0)
    dx, dy = torch.empty_like(x), torch.empty_like(y)
    # One coordinate at a time, from differences: a matrix product would cancel badly far from the origin.
    for k in range(x.shape[-1]):
        pull = 2 * paired * (x[:, :, None, k] - y[:, None, :, k])
        dx[..., k], dy[..., k] = pull.sum(2), -pull.sum(1)
    return dx, dy, skip_x, skip_y
