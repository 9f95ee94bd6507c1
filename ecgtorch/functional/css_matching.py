"""The edit distance between two lists of arc tops."""

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import safe_sqrt
from ecgtorch.functional.alignment import Lengths, alignment_matrix, checked_lengths, checked_pair, solve
from ecgtorch.kernels.alignment_problem import EUCLIDEAN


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
    """The matcher of Bilous et al.: pairing two tops costs their Euclidean distance, and skipping one costs its σ.

    Args:
        x: (batch, n, 2) rows of (position, sigma), ordered by position.
        y: (batch, m, 2).
        gamma: Softness; 0 gives the exact minimum.
        x_lengths: (batch,) true lengths, which may be 0.
        y_lengths: Likewise.
        band: As in :func:`align`.
        normalize: Give the paper's equation 4: the root of the cost over the number of moves. Needs gamma 0.

    Returns:
        (batch,).

    >>> css_distance(torch.tensor([[[10.0, 8.0], [50.0, 2.0]]]), torch.tensor([[[13.0, 4.0]]]))
    tensor([7.])
    """
    x, y = _checked_tops(x, y)
    cost = solve((x, y, x[..., 1], y[..., 1]), (x_lengths, y_lengths), gamma, band, EUCLIDEAN, False)[0]
    if not normalize:
        return cost
    if gamma != 0:
        raise EcgError("normalize needs gamma=0, since a soft path has no length")
    moves = checked_lengths(x_lengths, x, 0, "x_lengths") + checked_lengths(y_lengths, y, 0, "y_lengths")
    return safe_sqrt(cost) / (moves - css_alignment(x, y, 0, x_lengths, y_lengths, band).sum((1, 2))).clamp(min=1)


def css_alignment(
    x: Tensor,
    y: Tensor,
    gamma: float = 0.0,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    band: float | None = None,
) -> Tensor:
    """(batch, n, m): the probability that :func:`css_distance` pairs top i with top j. The rest are skipped."""
    x, y = (part.detach() for part in _checked_tops(x, y))
    costs = torch.cdist(x, y.to(x), compute_mode="donot_use_mm_for_euclid_dist")
    return alignment_matrix(costs, gamma, x[..., 1], y[..., 1], x_lengths, y_lengths, band)
