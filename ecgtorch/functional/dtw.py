"""Soft dynamic time warping."""

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths, alignment_matrix, checked_lengths, checked_pair, solve
from ecgtorch.kernels.alignment.problem import SQUARED
from ecgtorch.tensors import as_float, check_positive


def soft_dtw(
    x: Tensor,
    y: Tensor,
    gamma: float = 1.0,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
    divergence: bool = False,
) -> Tensor:
    """Measure the soft dynamic time warping distance of Cuturi and Blondel between two batches of series.

    Pairing two samples costs their squared Euclidean distance. Without gradients, memory is linear in the length. There
    is no second derivative. A NaN makes its own pair's result NaN, and no other.

    Args:
        x: The first series, of shape (batch, n, d), where d is the number of features per sample.
        y: The second series, of shape (batch, m, d).
        gamma: The softness of the minimum over the paths. 0 gives plain DTW.
        x_lengths: The true lengths of ``x``, of shape (batch,). What lies beyond is ignored and gets a zero gradient.
        y_lengths: The true lengths of ``y``, of shape (batch,).
        band: How far a path may stray from the slanted diagonal, in samples of the shorter series.
        divergence: Whether to subtract the mean of each series' distance from itself, so that equal series give 0.
            Soft-DTW itself can be negative.

    Returns:
        The distances, of shape (batch,).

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
    """Find which samples :func:`soft_dtw` pairs with each other. The arguments mean what they do there.

    Returns:
        The probability that sample i of ``x`` is paired with sample j of ``y``, of shape (batch, n, m). At a ``gamma``
            of 0 it is 0 or 1, and :func:`alignment_path` lists the pairs. It has no gradient.
    """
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
    """Average several series under time warping: find the one with the least weighted soft-DTW to all, by L-BFGS.

    Args:
        series: The series to average, of shape (count, n, d).
        gamma: The softness of the minimum over the paths.
        lengths: Their true lengths, of shape (count,).
        weights: How much each counts, of shape (count,). By default all count equally.
        band: How far a path may stray from the slanted diagonal, in samples of the shorter series.
        start: The first guess, of shape (length, d), which also sets the result's length. The default is the mean of
            the series, each stretched to their mean length.
        steps: The most iterations of the optimiser.

    Returns:
        The average, of shape (length, d). It has no gradient.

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
        mean_length = int(lengths.float().mean().round())
        at = torch.linspace(0, 1, mean_length, device=series.device) * (lengths[:, None] - 1)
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
