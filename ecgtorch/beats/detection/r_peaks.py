"""Moving rough detections to the peak of their complex."""

import math

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ecgtorch.beats.species import TimeScale
from ecgtorch.beats.table import BeatTable, RoughBeats
from ecgtorch.functional.gaps import bridged, may_have_gaps
from ecgtorch.functional.lynn import moving_sum
from ecgtorch.tensors import constant, is_concrete
from ecgtorch.tensors.padded import excerpts, lengths_of, ordered, places_of, step_for, within

# The peak is looked for within this many seconds of a detection, on a grid of this step in seconds.
_REACH = 0.07
_STEP = 0.004
_STEPS_EACH_WAY = round(_REACH / _STEP)
# The standard deviations in seconds of two Gaussians: one smooths the complex, and the other gives its baseline.
_NARROW, _WIDE = 0.010, 0.05
# At a low rate the first is widened to this many samples, so that it can interpolate between them.
_NARROWEST_SAMPLES = 0.8
# The usual direction of the peaks is taken over this many beats.
_NEIGHBOURS = 129
# A beat is placed along that direction if it reaches this share of its height there, and otherwise by its magnitude.
_SAME_KIND = 0.65
# A beat with no sample within this many seconds is in a gap. A lost packet at its peak does not hide it.
_NEAREST_SAMPLE = 0.012


def _half_window(fs: float) -> int:
    return math.ceil((_REACH + 3 * _WIDE) * fs)


def _band_pass(fs: float, half: int, dtype: torch.dtype) -> Tensor:
    """(sample, grid): a difference of Gaussians on a grid in seconds, so that the answer is the same at every rate."""
    offsets, grid = (torch.arange(-n, n + 1, dtype=dtype) for n in (half, _STEPS_EACH_WAY))
    distance = offsets[:, None] / fs - grid * _STEP
    # A batch may hold a slower heart, whose window is wider.
    beyond = torch.where(offsets.abs() > _half_window(fs), -torch.inf, 0.0)[:, None]
    # Far tails would be subnormal numbers, which are slow.
    narrow, wide = (
        ((-0.5 * (distance / sigma).square()).clamp(min=-40) + beyond).softmax(0)
        for sigma in (max(_NARROW, _NARROWEST_SAMPLES / fs), _WIDE)
    )
    return narrow - wide


def _filtered_complexes(signal: Tensor, lengths: Tensor | None, fs: float, scale: TimeScale, centres: Tensor) -> Tensor:
    """(batch, slot, lead, grid): the band-passed signal on the grid around each of the ``centres``."""
    half = _half_window(fs / min(scale.choices))
    matrix = scale.select(lambda factor: constant(_band_pass, fs / factor, half, signal.dtype, like=signal)[None])
    matrix = matrix[0] if len(scale.choices) == 1 else matrix
    size = 2 * half + 1
    step = centres.shape[-1]
    if is_concrete(signal):
        # Few copies are made here, so a step can be larger than most.
        step = 4 * step_for(signal.device, size * signal.shape[:2].numel())
    parts = []
    for part in centres.split(step, -1):
        windows = bridged(excerpts(signal, part - size // 2, size, lengths))
        parts.append(((windows - windows[..., :1]).flatten(1, 2) @ matrix).unflatten(1, windows.shape[1:3]))
    return torch.cat(parts, 1) if len(parts) > 1 else parts[0]


def _peak_curves(complexes: Tensor, present: Tensor) -> Tensor:
    """Each complex along the direction in which its neighbours peak, so that R and S of one size do not alternate."""
    magnitude = complexes.square().sum(2).sqrt()
    height, peak = magnitude.max(-1, keepdim=True)
    tips = complexes.gather(-1, peak[:, :, None].expand(-1, -1, complexes.shape[2], -1))[..., 0]
    vectors = tips / height.clamp(min=1e-30) * present[..., None]
    direction = normalize(moving_sum(vectors.mT, _NEIGHBOURS).mT, dim=-1)
    along = (complexes * direction[..., None]).sum(2)
    return torch.where(along.amax(-1, keepdim=True) >= _SAME_KIND * height, along, magnitude)


def _peak_offsets(curves: Tensor) -> Tensor:
    """Seconds from the middle of each curve to the vertex of a parabola through its peak."""
    peak = curves.argmax(-1, keepdim=True).clamp(1, curves.shape[-1] - 2)
    before, top, after = (curves.gather(-1, peak + side) for side in (-1, 0, 1))
    vertex = ((after - before) / (2 * (2 * top - before - after))).nan_to_num().clamp(-1, 1)
    return ((peak - _STEPS_EACH_WAY + vertex) * _STEP)[..., 0]


def place_r(
    signal: Tensor,
    lengths: Tensor | None,
    live: Tensor | None,
    fs: float,
    scale: TimeScale,
    rough: RoughBeats,
    weights: Tensor | None = None,
) -> BeatTable:
    """Distinct beats of (batch, lead, time), none of them in a gap. Leads count by ``weights`` (batch, slot, lead)."""
    last = lengths_of(signal, lengths)[:, None] - 1
    present = within(rough.counts, rough.times.shape[-1])
    own_fs = fs / scale.factors
    centres = (rough.times * own_fs).round().long().clamp(min=0).minimum(last)
    complexes = _filtered_complexes(signal, lengths, fs, scale, centres)
    weighted = complexes if weights is None else complexes * weights[..., None]
    offsets = _peak_offsets(_peak_curves(weighted, present))
    beats = (centres + (offsets * own_fs.to(offsets.dtype)).round().long()).clamp(min=0).minimum(last)
    beats = ordered(torch.where(present, beats, last + 1))
    kept = present & (beats != pad(beats, (1, 0), value=-1)[:, :-1])
    reach = max(round(_NEAREST_SAMPLE * fs), 1)
    near = excerpts(signal, beats - reach, 2 * reach + 1, lengths)
    if may_have_gaps(near):
        has_sample = near.isfinite().any(-1)
        kept = kept & (has_sample if live is None else has_sample & live[:, None]).any(-1)
    slots, counts = places_of(kept, kept.shape[-1])
    return BeatTable(beats.gather(-1, slots).minimum(last), counts)
