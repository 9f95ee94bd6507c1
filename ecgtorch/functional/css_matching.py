"""The edit distance between two lists of arc tops."""

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths, alignment_matrix, checked_lengths, checked_pair, solve
from ecgtorch.kernels.alignment.problem import EUCLIDEAN
from ecgtorch.tensors import safe_sqrt


def _checked_tops(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    x, y = checked_pair(x, y)
    if x.shape[-1] != 2:
        raise EcgError(f"expected rows of (position, sigma), so shape (batch, n, 2); got {tuple(x.shape)}")
    return x, y


def css_distance(
    x: Tensor,
    y: Tensor,
    gamma: float = 0.0,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
    normalize: bool = False,
) -> Tensor:
    """Measure the edit distance of Bilous et al. between two lists of arc tops, such as :func:`css_arcs` finds.

    Pairing two tops costs their Euclidean distance, and skipping one costs its σ.

    Args:
        x: The first list, as rows of (position, σ) ordered by position, of shape (batch, n, 2).
        y: The second list, of shape (batch, m, 2).
        gamma: The softness of the minimum over the paths. 0 gives the exact minimum.
        x_lengths: The true numbers of tops in ``x``, of shape (batch,). They may be 0.
        y_lengths: The true numbers of tops in ``y``, of shape (batch,). They may be 0.
        band: How far a path may stray from the slanted diagonal, in tops of the shorter list.
        normalize: Whether to give the paper's equation 4, the root of the cost divided by the number of moves. This
            needs a ``gamma`` of 0.

    Returns:
        The distances, of shape (batch,).

    >>> css_distance(torch.tensor([[[10.0, 8.0], [50.0, 2.0]]]), torch.tensor([[[13.0, 4.0]]]))
    tensor([7.])
    """
    x, y = _checked_tops(x, y)
    cost = solve((x, y, x[..., 1], y[..., 1]), (x_lengths, y_lengths), gamma, band, EUCLIDEAN, False)[0]
    if not normalize:
        return cost
    if gamma != 0:
        raise EcgError("normalize needs gamma=0, since a soft path has no length")
    tops = checked_lengths(x_lengths, x, 0, "x_lengths") + checked_lengths(y_lengths, y, 0, "y_lengths")
    pairs = css_alignment(x, y, 0, x_lengths, y_lengths, band).sum((1, 2))
    # A pairing takes two tops in one move, and a skip takes one.
    moves = tops - pairs
    return safe_sqrt(cost) / moves.clamp(min=1)


def css_alignment(
    x: Tensor,
    y: Tensor,
    gamma: float = 0.0,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
) -> Tensor:
    """Find which tops :func:`css_distance` pairs with each other. The arguments mean what they do there.

    Returns:
        The probability that top i of ``x`` is paired with top j of ``y``, of shape (batch, n, m). A top that is paired
            with none is skipped. It has no gradient.
    """
    x, y = (part.detach() for part in _checked_tops(x, y))
    costs = torch.cdist(x, y.to(x), compute_mode="donot_use_mm_for_euclid_dist")
    return alignment_matrix(costs, gamma, x[..., 1], y[..., 1], x_lengths, y_lengths, band)
