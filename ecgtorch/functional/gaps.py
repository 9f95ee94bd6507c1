"""Bridging missing samples, so that filters do not spread them."""

import torch
from torch import Tensor

from ecgtorch.functional._common import as_float, is_concrete


def has_gaps(x: Tensor) -> bool:
    """Whether ``x`` is known to hold a non-finite sample. A traced graph cannot branch on that, so there it is not."""
    return is_concrete(x) and not bool(x.detach().sum().isfinite())


def fill_gaps(x: Tensor) -> Tensor:
    """Replace non-finite samples by a straight line between their neighbours.

    A gap at either end holds the nearest value, and a signal with no finite sample becomes zero.

    Args:
        x: (..., time).

    >>> fill_gaps(torch.tensor([1.0, torch.nan, 3.0, torch.nan]))
    tensor([1., 2., 3., 3.])
    """
    x = as_float(x)
    length = x.shape[-1]
    known = x.isfinite()
    time = torch.arange(length, device=x.device)
    before = torch.where(known, time, -1).cummax(-1).values
    after = torch.where(known, time, length).flip(-1).cummin(-1).values.flip(-1)
    before, after = torch.where(before < 0, after, before), torch.where(after == length, before, after)
    values = torch.where(known, x, 0.0)
    start, stop = (values.gather(-1, index.clamp(0, length - 1)) for index in (before, after))
    return torch.lerp(start, stop, (time - before).to(x.dtype) / (after - before).clamp(min=1))
