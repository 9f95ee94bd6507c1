"""Supraventricular tachycardia, whose later beats are on time and so would pass for normal ones."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.neighbours import around
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.tensors.padded import quantiles

#: In seconds on the human time scale: the interval of 100 beats a minute.
FAST_RR = 0.6
# It begins with so many intervals that are each under this share of the median of so many before them.
_FIRST_BEATS, _SUDDEN, _BEATS_BEFORE = 4, 0.85, 6
# It ends with an interval that is this many times the one before.
_ENDING = 1.25
_N, _S, _V = map(BEAT_TYPES.index, "NSV")


def with_runs(types: Tensor, rr: Tensor, fibrillates: Tensor) -> Tensor:
    """(batch, slot) with ``S`` from the sudden start of a tachycardia to its end. A sinus rhythm speeds up smoothly.

    ``rr`` holds the seconds before each beat, or NaN.
    """
    near = around(rr, _BEATS_BEFORE)
    before, first = near[..., :_BEATS_BEFORE], near[..., _BEATS_BEFORE : _BEATS_BEFORE + _FIRST_BEATS]
    (usual,) = quantiles(before, before.isfinite(), (0.5,))
    is_sudden = ((first < FAST_RR) & (first < _SUDDEN * usual)).all(-1) & before.isfinite().any(-1)
    begins = (types == _S) & is_sudden & ~fibrillates
    slows = (rr > _ENDING * before[..., -1]) & (pad(types, (1, 0))[:, :-1] != _V)
    ends = ~(rr < FAST_RR) | slows | fibrillates
    slots = torch.arange(1, types.shape[-1] + 1, device=types.device)
    is_inside = (slots * begins).cummax(-1).values > (slots * (ends & ~begins)).cummax(-1).values
    return types.masked_fill(is_inside & (types == _N), _S)
