"""What the beats around a beat, where they are of its kind, can tell about it."""

import torch
from torch import Tensor
from torch.nn.functional import pad

# The number of beats to either side that count as a beat's neighbours.
_REACH = 8
# Beats are alike within about this many seconds of QRS duration, and this share of the interval before them.
_ALIKE_QRS, _ALIKE_RR = 0.025, 0.3


def around(values: Tensor, reach: int = _REACH) -> Tensor:
    """(batch, slot, 2 * reach + 1): each slot's neighbours and itself; NaN beyond the table."""
    return pad(values, (reach, reach), value=torch.nan).unfold(-1, 2 * reach + 1, 1)


def likeness(times: Tensor, durations: Tensor, present: Tensor) -> Tensor:
    """(batch, slot, neighbour) from 0 to 1, by the ``times`` and the QRS ``durations`` of the beats in seconds."""
    intervals = pad(times.diff(), (1, 0), value=torch.nan).log()
    by_width = ((around(durations) - durations[..., None]) / _ALIKE_QRS).square().nan_to_num(1.0)
    by_timing = ((around(intervals) - intervals[..., None]) / _ALIKE_RR).square().nan_to_num(0.0)
    return (-by_width - by_timing).exp() * (around(present.to(times.dtype)) > 0)


def mean_around(values: Tensor, weights: Tensor) -> Tensor:
    """(batch, slot): the mean of the neighbours' ``values`` that are known, by ``weights`` (batch, slot, neighbour)."""
    others = around(values)
    weights = weights.nan_to_num() * others.isfinite()
    return (weights * others.nan_to_num()).sum(-1) / weights.sum(-1)
