"""Distances between all pairs of two sets."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ecgtorch.functional._common import needs_grad
from ecgtorch.functional.alignment import Lengths

_ELEMENTS_AT_ONCE = 1 << 22


def pairwise(
    distance: Callable[..., Tensor],
    x: Tensor,
    y: Tensor | None = None,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    pairs_at_once: int | None = None,
) -> Tensor:
    """The (len(x), len(y)) matrix of a batched ``distance``, in bounded memory, with gradients too.

    Args:
        distance: Such as ``partial(soft_dtw, gamma=0.1)``. It gets the keywords ``x_lengths`` and ``y_lengths`` if they
            are given here.
        x: (count, ...).
        y: (count, ...); by default ``x``.
        x_lengths: True lengths of the items of ``x``.
        y_lengths: Likewise.
        pairs_at_once: By default as many as hold four million numbers.

    >>> from ecgtorch.functional import soft_dtw
    >>> pairwise(soft_dtw, torch.randn(3, 20, 1), torch.randn(4, 25, 1)).shape
    torch.Size([3, 4])
    """
    y, y_lengths = (x, x_lengths) if y is None else (y, y_lengths)
    count = len(x) * len(y)
    step = pairs_at_once or max(1, _ELEMENTS_AT_ONCE // max(1, x.shape[1:].numel() + y.shape[1:].numel()))

    def block(start: int, x: Tensor, y: Tensor) -> Tensor:
        pairs = torch.arange(start, min(start + step, count), device=x.device)
        rows, columns = pairs // max(len(y), 1), pairs % max(len(y), 1)
        sides = (("x_lengths", x_lengths, rows), ("y_lengths", y_lengths, columns))
        lengths = {name: torch.as_tensor(sizes).to(x.device)[at] for name, sizes, at in sides if sizes is not None}
        return distance(x.index_select(0, rows), y.index_select(0, columns), **lengths)

    # With gradients each block is worked out again in the backward pass, so that none has to be kept.
    run = partial(checkpoint, block, use_reentrant=False) if needs_grad(x, y) and count > step else block
    return torch.cat([run(start, x, y) for start in range(0, max(count, 1), step)]).unflatten(0, (len(x), len(y)))
