"""Distances between all pairs of two sets."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ecgtorch.functional.alignment import Lengths
from ecgtorch.functional.dtw import soft_dtw
from ecgtorch.tensors import needs_grad, upload

_ELEMENTS_AT_ONCE = 1 << 22


def _mirrored(ahead: Tensor) -> Tensor:
    """The symmetric matrix in which items i and (i + k) % count have the distance ``ahead[i, k]``."""
    count, half, *rest = ahead.shape
    # The transpose is added below. An item with itself, and with one half a round away, is in both.
    is_in_both = 2 * torch.arange(half, device=ahead.device) % count == 0
    ahead = torch.where(is_in_both.reshape(half, *[1] * len(rest)), ahead / 2, ahead)
    zeros = ahead.new_zeros(count, count - half, *rest)
    # Reading doubled rows as rows that are one shorter turns row i round by i places.
    doubled = torch.cat([ahead, zeros, ahead, zeros], 1).flatten(0, 1)
    turned = doubled[count:].unflatten(0, (count, 2 * count - 1))[:, :count]
    return turned + turned.transpose(0, 1)


def pairwise(
    distance: Callable[..., Tensor],
    x: Tensor,
    y: Tensor | None = None,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    pairs_at_once: int | None = None,
    symmetric: bool | None = None,
) -> Tensor:
    """Compute a distance between every item of ``x`` and every item of ``y``.

    The pairs are worked on in blocks, so that memory stays bounded, also when gradients are needed.

    Args:
        distance: A function of two batches that gives a distance per pair, such as ``partial(soft_dtw, gamma=0.1)``.
            It gets the keywords ``x_lengths`` and ``y_lengths`` if they are given here.
        x: The first set, of shape (count, ...).
        y: The second set, of shape (count, ...). The default is ``x``.
        x_lengths: The true lengths of the items of ``x``.
        y_lengths: The true lengths of the items of ``y``.
        pairs_at_once: The number of pairs in a block. By default a block holds about four million numbers.
        symmetric: Whether ``distance`` gives the same for both orders of a pair. Without ``y``, only one order is then
            worked out. By default this is assumed of :func:`soft_dtw` and of a ``partial`` of it.

    Returns:
        The distances, of shape (len(x), len(y)).

    >>> from ecgtorch.functional import soft_dtw
    >>> pairwise(soft_dtw, torch.randn(3, 20, 1), torch.randn(4, 25, 1)).shape
    torch.Size([3, 4])
    """
    if symmetric is None:
        symmetric = (distance.func if isinstance(distance, partial) else distance) is soft_dtw
    is_mirrored = symmetric and y is None and len(x) > 0
    if y is None:
        y, y_lengths = x, x_lengths
    # In a mirrored matrix each item meets itself and the half of the items that follow it, going round at the end.
    per_row = len(y) // 2 + 1 if is_mirrored else len(y)
    count = len(x) * per_row
    step = pairs_at_once or max(1, _ELEMENTS_AT_ONCE // max(1, x.shape[1:].numel() + y.shape[1:].numel()))
    given = {"x_lengths": x_lengths, "y_lengths": y_lengths}
    lengths = {name: upload(torch.as_tensor(sizes), x.device) for name, sizes in given.items() if sizes is not None}

    def block(start: int, x: Tensor, y: Tensor) -> Tensor:
        pairs = torch.arange(start, min(start + step, count), device=x.device)
        rows, columns = pairs // max(per_row, 1), pairs % max(per_row, 1)
        columns = (rows + columns) % len(y) if is_mirrored else columns
        own = {name: sizes[rows if name == "x_lengths" else columns] for name, sizes in lengths.items()}
        return distance(x.index_select(0, rows), y.index_select(0, columns), **own)

    # With gradients each block is worked out again in the backward pass, so that none has to be kept.
    run = partial(checkpoint, block, use_reentrant=False) if needs_grad(x, y) and count > step else block
    values = torch.cat([run(start, x, y) for start in range(0, max(count, 1), step)]).unflatten(0, (len(x), per_row))
    return _mirrored(values) if is_mirrored else values
