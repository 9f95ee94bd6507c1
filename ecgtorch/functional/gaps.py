"""Working around missing samples, so that filters and statistics do not spread them."""

import torch
from torch import Tensor

from ecgtorch.kernels.fused import fused_in
from ecgtorch.tensors import as_float, is_readable, joined

# In samples: the pieces in which a long signal is bridged, and how far each looks into its neighbours.
_PIECE, _OVERLAP = 1 << 19, 1 << 13


def may_have_gaps(x: Tensor) -> bool:
    """False if ``x`` is known to be finite. Looking would stall a GPU, and a traced graph cannot look."""
    return not is_readable(x) or not bool(x.detach().sum().isfinite())


@fused_in("rows_triton")
def extents(rows: Tensor) -> Tensor:
    """The highest less the lowest known value along the last axis; −inf where none is known."""
    if not may_have_gaps(rows):
        return rows.amax(-1) - rows.amin(-1)
    known = rows.isfinite()
    return torch.where(known, rows, -torch.inf).amax(-1) - torch.where(known, rows, torch.inf).amin(-1)


@fused_in("rows_triton")
def moments(rows: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Of the known values along the last axis: their count, sum and sum of squares, the least and the largest."""
    if not may_have_gaps(rows):
        count = torch.full_like(rows[..., 0], rows.shape[-1])
        return count, rows.sum(-1), rows.square().sum(-1), rows.amin(-1), rows.amax(-1)
    known = rows.isfinite()
    values, lows, highs = (torch.where(known, rows, missing) for missing in (0.0, torch.inf, -torch.inf))
    return known.sum(-1).to(rows.dtype), values.sum(-1), values.square().sum(-1), lows.amin(-1), highs.amax(-1)


def fill_gaps(x: Tensor) -> Tensor:
    """Replace non-finite samples by a straight line between their neighbours.

    A gap at either end holds the nearest value, and a signal with no finite sample becomes zero.

    Args:
        x: The signal, of shape (..., time).

    Returns:
        The signal without gaps, in the same shape.

    >>> fill_gaps(torch.tensor([1.0, torch.nan, 3.0, torch.nan]))
    tensor([1., 2., 3., 3.])
    """
    return _fill_gaps(as_float(x))


@fused_in("rows_triton")
def _fill_gaps(x: Tensor) -> Tensor:
    known = x.isfinite()
    time = torch.arange(x.shape[-1], device=x.device)
    rank = known.cumsum(-1)
    # Place k holds the time of the k-th known sample, and place 0 takes the missing ones.
    times = rank.new_zeros(*x.shape[:-1], x.shape[-1] + 1).scatter(-1, rank * known, time.expand_as(rank))
    next_rank = torch.where(known, rank, rank + 1).minimum(rank[..., -1:])
    before, after = (times.gather(-1, at.clamp(min=1)) for at in (rank, next_rank))
    values = torch.where(known, x, 0.0)
    start, stop = values.gather(-1, before), values.gather(-1, after)
    share = (time - before).to(x.dtype) / (after - before).clamp(min=1)
    return start + (stop - start) * share.clamp(0, 1)


def _bridged_piece(x: Tensor) -> Tensor:
    if not is_readable(x):
        return fill_gaps(x)
    rows = x.reshape(-1, x.shape[-1])
    gappy = (~rows.detach().sum(-1).isfinite()).nonzero()[:, 0]
    return rows.index_copy(0, gappy, fill_gaps(rows[gappy])).view_as(x) if len(gappy) else x


def bridged(x: Tensor) -> Tensor:
    """:func:`fill_gaps` where it may be needed. A long signal goes in overlapping pieces, to bound the memory."""
    if not may_have_gaps(x):
        return x

    def piece(start: int) -> Tensor:
        margin = min(start, _OVERLAP)
        return _bridged_piece(x[..., start - margin : start + _PIECE + _OVERLAP])[..., margin : margin + _PIECE]

    return joined(map(piece, range(0, x.shape[-1], _PIECE)), x.shape[-1])
