"""Aligning sequences under any move costs."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.kernels.alignment import operator as engine
from ecgtorch.kernels.alignment.problem import MATRIX
from ecgtorch.tensors import as_float, full_precision, is_readable, needs_grad, upload

Lengths = Tensor | Sequence[int] | None


def checked_lengths(lengths: Lengths, padded: Tensor, shortest: int, name: str) -> Tensor:
    """(batch,) int64 for a ``padded`` (batch, length, ...)."""
    batch, longest = padded.shape[:2]
    if longest < shortest:
        raise EcgError(f"{name.removesuffix('_lengths')} must hold at least {shortest} element")
    if lengths is None:
        return torch.full((batch,), longest, device=padded.device)
    lengths = torch.as_tensor(lengths)
    if lengths.shape != (batch,) or (lengths.is_floating_point() and batch):
        raise EcgError(f"{name} must be {batch} whole numbers, got {lengths.dtype} of shape {tuple(lengths.shape)}")
    # Reading them on a GPU would stall it, so there they are only clamped.
    if is_readable(lengths) and ((lengths < shortest) | (lengths > longest)).any():
        raise EcgError(f"{name} must be from {shortest} to {longest}, got {lengths.min()} to {lengths.max()}")
    return upload(lengths.long(), padded.device).clamp(shortest, longest)


def solve(
    tensors: tuple[Tensor, Tensor, Tensor | None, Tensor | None],
    lengths: tuple[Lengths, Lengths],
    gamma: float,
    band: float | None,
    cost: int,
    warp: bool,
    with_gradients: bool = False,
) -> tuple[Tensor, ...]:
    """Check the arguments and call the engine. ``tensors`` are x, y and their skip costs."""
    if not 0 <= gamma < math.inf:
        raise EcgError(f"gamma must be 0 or more, got {gamma!r}")
    if band is not None and not 0 <= band < math.inf:
        raise EcgError(f"band must be 0 or more samples, or None; got {band!r}")
    x, y, *skips = tensors
    assert x is not None and y is not None
    has_float64 = any(part is not None and part.dtype == torch.float64 for part in tensors)
    dtype = torch.float64 if has_float64 else torch.float32
    # The engine takes an empty tensor for absent skip costs.
    skip_costs = [x.new_zeros(x.shape[0], 0) if skip is None else skip for skip in skips]
    parts = [part.to(dtype) for part in (x, y, *skip_costs)]
    counts = (
        checked_lengths(lengths[0], x, int(warp), "x_lengths"),
        checked_lengths(lengths[1], y, int(warp), "y_lengths"),
    )
    # Half a sample is the narrowest band that always holds a path.
    width = -1.0 if band is None else max(math.floor(2 * band) / 2, 0.5)
    # The first call of an operator imports torch's compiler, which takes as long as importing torch.
    is_plain = all(map(is_readable, parts)) and not needs_grad(*parts)
    solver: Callable[..., tuple[Tensor, ...]] = engine.align_plainly if is_plain else engine.align
    with full_precision(x):
        return solver(*parts, *counts, float(gamma), width, cost, warp, with_gradients or needs_grad(*parts))


def checked_pair(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    x, y = as_float(x), as_float(y)
    if x.ndim != 3 or y.ndim != 3 or x.shape[::2] != y.shape[::2]:
        raise EcgError(f"expected x (batch, n, d) and y (batch, m, d), got {tuple(x.shape)} and {tuple(y.shape)}")
    return x, y


def _with_costs(
    costs: Tensor, skip_x: Tensor | None, skip_y: Tensor | None, warp: bool | None
) -> tuple[tuple[Tensor, Tensor, Tensor | None, Tensor | None], bool]:
    costs = as_float(costs)
    if costs.ndim != 3:
        raise EcgError(f"expected costs of shape (batch, n, m), got {tuple(costs.shape)}")
    batch, n, m = costs.shape
    for name, skip, size in (("skip_x", skip_x, n), ("skip_y", skip_y, m)):
        if skip is not None and skip.shape != (batch, size):
            raise EcgError(f"{name} must have shape ({batch}, {size}), got {tuple(skip.shape)}")
    if warp is None:
        warp = skip_x is None and skip_y is None
    # The costs take the place of x, and y only carries its length.
    y = costs.new_zeros(batch, m, 0)
    return (costs, y, skip_x, skip_y), warp


def align(
    costs: Tensor,
    gamma: float = 1.0,
    skip_x: Tensor | None = None,
    skip_y: Tensor | None = None,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
    warp: bool | None = None,
) -> Tensor:
    """Find the cost of the best alignment of two sequences x and y, under costs that you supply.

    An alignment is a path through both sequences that never goes back. Each of its moves advances x, y or both. The
    result is the soft minimum of the costs of all such paths. Gradients reach ``costs``, ``skip_x`` and ``skip_y``.

    Args:
        costs: The cost of pairing element i of x with element j of y, of shape (batch, n, m). Infinity forbids a pair.
        gamma: The softness of the minimum, in the unit of the costs. 0 gives the exact minimum.
        skip_x: The cost of a move that advances x alone, of shape (batch, n).
        skip_y: The cost of a move that advances y alone, of shape (batch, m).
        x_lengths: The true lengths of x, of shape (batch,). What lies beyond is ignored and gets a zero gradient.
        y_lengths: The true lengths of y, of shape (batch,).
        band: How far a path may stray from the slanted diagonal, in elements of the shorter sequence.
        warp: Whether a move that advances one sequence alone also pays for the pair that it reaches, as in DTW.
            Otherwise it leaves an element unpaired, as in an edit distance. By default it is true only if no skip costs
            are given.

    Returns:
        The cost of each pair of sequences, of shape (batch,).

    >>> align(torch.tensor([[[5.0, 1.0]]]), 0, skip_x=torch.ones(1, 1), skip_y=torch.full((1, 2), 2.0))
    tensor([3.])
    """
    tensors, warp = _with_costs(costs, skip_x, skip_y, warp)
    return solve(tensors, (x_lengths, y_lengths), gamma, band, MATRIX, warp)[0]


@torch.no_grad()
def alignment_matrix(
    costs: Tensor,
    gamma: float = 1.0,
    skip_x: Tensor | None = None,
    skip_y: Tensor | None = None,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
    warp: bool | None = None,
) -> Tensor:
    """Find which elements :func:`align` pairs with each other. It takes the same arguments.

    Returns:
        The probability that element i of x is paired with element j of y, of shape (batch, n, m). At a ``gamma`` of 0
            it is 0 or 1. It has no gradient.
    """
    tensors, warp = _with_costs(costs, skip_x, skip_y, warp)
    return solve(tensors, (x_lengths, y_lengths), gamma, band, MATRIX, warp, True)[1]


def alignment_path(matrix: Tensor) -> list[Tensor]:
    """List the pairs of each hard alignment, in order.

    Args:
        matrix: Alignments of shape (batch, n, m), such as :func:`alignment_matrix` gives at a ``gamma`` of 0.

    Returns:
        For each item of the batch, a tensor (pair, 2) of the indices (i, j).

    >>> alignment_path(alignment_matrix(torch.tensor([[[0.0, 0.0, 9.0], [9.0, 9.0, 0.0]]]), 0))[0].tolist()
    [[0, 0], [0, 1], [1, 2]]
    """
    return [(item > 0.5).nonzero() for item in matrix]
