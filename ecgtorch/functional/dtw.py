"""Soft dynamic time warping."""

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float, check_positive
from ecgtorch.functional.alignment import Lengths, alignment_matrix, checked_lengths, checked_pair, solve
from ecgtorch.kernels.alignment_problem import SQUARED


def soft_dtw(
    x: Tensor,
    y: Tensor,
    gamma: float = 1.0,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
    divergence: bool = False,
) -> Tensor:
    """Soft-DTW (Cuturi and Blondel) under the squared Euclidean cost.

    Without gradients, memory is linear in the length. There is no second derivative. A NaN makes its own pair's result
    NaN, and no other.

    Args:
        x: (batch, n, d).
        y: (batch, m, d).
        gamma: Softness; 0 gives plain DTW.
        x_lengths: (batch,) true lengths; what lies beyond is ignored and gets a zero gradient.
        y_lengths: Likewise.
        band: How far a path may stray from the slanted diagonal, in samples of the shorter series.
        divergence: Subtract the mean of each series' value with itself, so that equal series give 0. Soft-DTW itself
            can be negative.

    Returns:
        (batch,).

    >>> soft_dtw(torch.tensor([[[0.0], [1.0], [1.0]]]), torch.tensor([[[0.0], [3.0]]]), gamma=0)
    tensor([5.])
    """
    x, y = checked_pair(x, y)
    value = solve((x, y, None, None), (x_lengths, y_lengths), gamma, band, SQUARED, True)[0]
    if not divergence or gamma == 0:
        return value
    own = (soft_dtw(z.to(value), z.to(value), gamma, size, size, band) for z, size in ((x, x_lengths), (y, y_lengths)))
    return value - sum(own) / 2


def soft_dtw_alignment(
    x: Tensor,
    y: Tensor,
    gamma: float = 1.0,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
) -> Tensor:
    """(batch, n, m): the probability that :func:`soft_dtw` pairs i with j. At gamma 0, see :func:`alignment_path`."""
    x, y = (part.detach() for part in checked_pair(x, y))
    costs = torch.cdist(x, y.to(x), compute_mode="donot_use_mm_for_euclid_dist").square()
    return alignment_matrix(costs, gamma, x_lengths=x_lengths, y_lengths=y_lengths, band=band)


def soft_dtw_barycenter(
    series: Tensor,
    gamma: float = 1.0,
    lengths: Lengths = None,
    weights: Tensor | None = None,
    band: float | None = None,
    start: Tensor | None = None,
    steps: int = 50,
) -> Tensor:
    """The series with the least weighted soft-DTW to all of ``series``, by L-BFGS. It has no gradient.

    Args:
        series: (count, n, d).
        gamma: Softness.
        lengths: (count,) true lengths.
        weights: (count,); by default equal.
        band: As in :func:`soft_dtw`.
        start: (length, d), which also sets the result's length. By default the mean of the series, stretched alike.
        steps: The most iterations.

    >>> soft_dtw_barycenter(torch.randn(5, 30, 2)).shape
    torch.Size([30, 2])
    """
    series = as_float(series).detach()
    check_positive(steps=steps)
    if series.ndim != 3 or len(series) == 0:
        raise EcgError(f"expected series of shape (count, n, d), got {tuple(series.shape)}")
    lengths = checked_lengths(lengths, series, 1, "lengths")
    shares = series.new_ones(len(series)) if weights is None else as_float(weights).detach().to(series)
    shares = shares / shares.sum()
    if start is None:
        at = torch.linspace(0, 1, int(lengths.float().mean().round()), device=series.device) * (lengths[:, None] - 1)
        start = (series.take_along_dim(at.round().long()[..., None], 1) * shares[:, None, None]).sum(0)
    centre = start.detach().to(series).clone(memory_format=torch.contiguous_format).requires_grad_()
    optimizer = torch.optim.LBFGS([centre], max_iter=steps, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        total = soft_dtw(centre.expand(len(series), -1, -1), series, gamma, None, lengths, band) @ shares
        total.backward()
        return total.detach()

    optimizer.step(loss)
    return centre.detach()
