"""Moving rough detections to the peak of their complex."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from ecgtorch.functional import fill_gaps
from ecgtorch.functional.gaps import has_gaps
from ecgtorch.functional.lynn import moving_sum

_REACH = 0.07
_STEP = 0.004
_NARROW, _WIDE = 0.010, 0.05
_NEIGHBOURS = 129
_SAME_KIND = 0.65
_ELEMENTS_AT_ONCE = 1 << 19


@lru_cache(maxsize=8)
def _band_pass(fs: float) -> tuple[Tensor, Tensor, Tensor]:
    """A difference of Gaussians evaluated on a grid in seconds, so that the answer is the same at every rate."""
    half = math.ceil((_REACH + 3 * _WIDE) * fs)
    offsets = torch.arange(-half, half + 1)
    grid = torch.arange(-round(_REACH / _STEP), round(_REACH / _STEP) + 1) * _STEP
    distance = offsets[:, None] / fs - grid
    narrow, wide = ((-0.5 * (distance / sigma) ** 2).softmax(0) for sigma in (max(_NARROW, 0.8 / fs), _WIDE))
    return offsets, grid, narrow - wide


def _filtered_complexes(leads: Tensor, fs: float, centres: Tensor) -> Tensor:
    """(beat, lead, grid)."""
    offsets, _, matrix = _band_pass(fs)
    parts = []
    for chunk in centres.split(max(1, _ELEMENTS_AT_ONCE // (len(offsets) * len(leads)))):
        starts = chunk + offsets[0]
        if starts.min() >= 0 and starts.max() + len(offsets) <= leads.shape[-1]:
            windows = leads.unfold(-1, len(offsets), 1)[:, starts]
        else:
            windows = leads[:, (chunk[:, None] + offsets).clamp(0, leads.shape[-1] - 1)]
        windows = fill_gaps(windows) if has_gaps(windows) else windows
        parts.append((windows - windows[..., :1]) @ matrix)
    return torch.cat(parts, 1).transpose(0, 1)


def _peak_curves(complexes: Tensor) -> Tensor:
    """Each complex along the direction in which its neighbours peak, so that R and S of one size do not alternate."""
    magnitude = complexes.square().sum(1).sqrt()
    height, peak = magnitude.max(-1)
    vectors = complexes[torch.arange(len(peak)), :, peak] / height[:, None].clamp(min=1e-30)
    direction = torch.nn.functional.normalize(moving_sum(vectors.T, _NEIGHBOURS).T)
    along = (complexes * direction[..., None]).sum(1)
    return torch.where((along.amax(-1) >= _SAME_KIND * height)[:, None], along, magnitude)


def place_r(leads: Tensor, fs: float, times: Tensor) -> Tensor:
    """(leads, time) and rough times in seconds -> sorted sample indices, none of them in a gap."""
    last = leads.shape[-1] - 1
    centres = (times.double() * fs).round().long().clamp(0, last)
    if len(centres) == 0:
        return centres
    curves = _peak_curves(_filtered_complexes(leads, fs, centres))
    peak = curves.argmax(-1, keepdim=True).clamp(1, curves.shape[-1] - 2)
    before, top, after = curves.gather(-1, peak + torch.tensor([-1, 0, 1])).unbind(-1)
    vertex = ((after - before) / (2 * (2 * top - before - after))).nan_to_num().clamp(-1, 1)
    shift = (_band_pass(fs)[1][peak[:, 0]] + vertex * _STEP) * fs
    beats = (centres + shift.round().long()).clamp(0, last).unique()
    near = (beats[:, None] + torch.tensor([-1, 0, 1])).clamp(0, last)
    return beats[leads[:, near].isfinite().any(-1).any(0)]
