"""The end of the T wave by the tangent method (Lepeschkin and Surawicz, 1952)."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.tensors.padded import excerpts

# The standard deviation in seconds of the Gaussian that smooths the wave before its slope is taken.
_SMOOTHING = 0.010
# The steepest point is looked for from this many seconds before the network's T end to this many after it.
_BEFORE, _AFTER = 0.13, 0.01
# The isoelectric level is the mean between these seconds before the onset of a complex.
_REST = (0.02, 0.004)


def _rest_levels(signal: Tensor, lengths: Tensor | None, onsets: Tensor, fs: float) -> Tensor:
    """(batch, slot, lead), NaN where a complex has no onset."""
    first, last = (round(seconds * fs) for seconds in _REST)
    levels = excerpts(signal, onsets.nan_to_num().round().long() - first, first - last + 1, lengths).mean(-1)
    return levels.masked_fill(onsets.isnan()[..., None], torch.nan)


def _smoothed(windows: Tensor, size: int, sigma: float) -> tuple[Tensor, Tensor]:
    """The values and the slopes of the middle ``size`` samples of (..., window)."""
    time = torch.arange(windows.shape[-1], dtype=windows.dtype, device=windows.device)
    distance = time[:, None] - time[:size] - (windows.shape[-1] - size) // 2
    kernel = (-0.5 * (distance / sigma).square()).clamp(min=-40).softmax(0)
    return windows @ kernel, windows @ (kernel * distance / (kernel * distance.square()).sum(0))


def tangent_ends(
    signal: Tensor, lengths: Tensor | None, fs: float, waves: dict[str, Tensor], present: Tensor, weights: Tensor
) -> Tensor:
    """(batch, slot) in samples: where the tangent at the steepest point of the T wave's last limb meets the baseline.

    The baseline joins the levels before this complex and the next. Leads count by ``weights`` (batch, slot, lead),
    as one vector. The result is NaN where the tangent does not meet the baseline before the next complex.
    """
    onsets = waves["qrs_on"].masked_fill(~present, torch.nan)
    next_onsets = pad(onsets[:, 1:], (0, 1), value=torch.nan)
    ends = waves["t_off"]
    rest = _rest_levels(signal, lengths, onsets, fs)
    drift = ((rest.roll(-1, 1) - rest) / (next_onsets - onsets)[..., None].to(rest.dtype)).nan_to_num()
    before = round(_BEFORE * fs)
    size = round((_BEFORE + _AFTER) * fs)
    margin = round(3 * _SMOOTHING * fs)
    starts = ends.nan_to_num().round().long() - before
    windows = excerpts(signal, starts - margin, size + 2 * margin, lengths) - rest[..., None]
    values, slopes = _smoothed(windows.nan_to_num(), size, _SMOOTHING * fs)
    times = starts[..., None] + torch.arange(size, device=signal.device)
    since_rest = times - (onsets.nan_to_num()[..., None] - fs * sum(_REST) / 2)
    values = values - drift[..., None] * since_rest[:, :, None].to(values.dtype)
    slopes = slopes - drift[..., None]
    weights = weights[..., None]
    steepness = (weights * slopes.square()).sum(2)
    # Positive where the wave moves towards the baseline. Over the steepness, it is the time until the tangent meets it.
    towards = -(weights * values * slopes).sum(2)
    is_last_limb = (times >= waves["t_peak"][..., None]) & (towards > 0)
    best, steepest = (steepness * is_last_limb).max(-1, keepdim=True)
    found = (times.gather(-1, steepest) + (towards.gather(-1, steepest) / best).to(ends.dtype))[..., 0]
    limit = next_onsets.fmin(2 * ends - onsets)
    return torch.where((best[..., 0] > 0) & (found < limit) & onsets.isfinite(), found, torch.nan)
