"""Averaging a strip's beats inside a network."""

import torch
from torch import Tensor, nn

from ecgtorch.tensors import is_concrete
from ecgtorch.transforms.printing import attributes_text

# In seconds: how long before its complex a mean beat starts, which takes in the P wave, and how long it is.
_BEFORE = 0.32
_BEAT_SECONDS = 0.96
# On the CPU, strips are averaged this many at a time, so that their weights stay in cache.
_STRIPS_IN_CACHE = 8
# In seconds: the standard deviation and the reach of the Gaussian that merges a complex's slopes into one hump.
_SMOOTHING_SIGMA = 0.025
_SMOOTHING_REACH = 0.06
# Maxima are taken at a rate that is lower by this factor, to save time.
_POOLING = 5
# Times the rate, these are the pooled steps within which a hump must be the highest. They span 0.25 s to either side.
_PEAK_REACH = 0.05
# A hump's share of the highest nearby is raised to this power, which leaves only its peak and stays smooth.
_SHARPNESS = 80
# The log of that is held above this, since subnormal numbers are slow.
_LOWEST_LOG = -30
# A hump counts as a complex between these multiples of the typical one, which leaves out smaller waves and large
# artefacts. Each limit is a sigmoid of the given steepness.
_LEAST_SIZE, _LEAST_STEEPNESS = 0.5, 20
_MOST_SIZE, _MOST_STEEPNESS = 2.2, 5
# In beats a second. It is added to the rate, so that a strip without beats has a finite log.
_RATE_FLOOR = 0.05


class MeanBeat(nn.Module):
    """A strip's mean beat and three figures of its rhythm, by smooth steps that export and carry gradients."""

    smoothing: Tensor

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs = fs
        self.before = round(_BEFORE * fs)
        self.size = round(_BEAT_SECONDS * fs)
        reach = round(_SMOOTHING_REACH * fs)
        time = torch.arange(-reach, reach + 1) / fs
        self.register_buffer("smoothing", (-0.5 * (time / _SMOOTHING_SIGMA) ** 2).softmax(0), persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs")

    @torch.no_grad()
    def _pulses(self, strip: Tensor) -> Tensor:
        """(batch, time): about one unit of weight at each complex."""
        slopes = nn.functional.pad((strip[..., 2:] - strip[..., :-2]).square().sum(1, keepdim=True), (1, 1))
        half = len(self.smoothing) // 2
        energy = (nn.functional.pad(slopes, (half, half)).unfold(-1, 2 * half + 1, 1) @ self.smoothing).sqrt() + 1e-6
        coarse = nn.functional.max_pool1d(energy, _POOLING, ceil_mode=True)
        reach = round(_PEAK_REACH * self.fs)
        nearby = nn.functional.max_pool1d(coarse, 2 * reach + 1, 1, reach)
        # The typical complex is the mean of the maxima of stretches of 2 s, nearly all of which hold a beat.
        typical = nn.functional.max_pool1d(coarse, 8 * reach, 2 * reach).mean(-1, keepdim=True)
        nearby = nearby.repeat_interleave(_POOLING, -1)[..., : energy.shape[-1]]
        sharp = ((energy / nearby).log() * _SHARPNESS).clamp(min=_LOWEST_LOG).exp()
        mass = nn.functional.pad(sharp, (half, half)).unfold(-1, 2 * half + 1, 1).sum(-1).clamp(min=1)
        size = energy / typical
        large_enough = (_LEAST_STEEPNESS * (size - _LEAST_SIZE)).sigmoid()
        small_enough = (_MOST_STEEPNESS * (_MOST_SIZE - size)).sigmoid()
        return (sharp / mass * large_enough * small_enough)[:, 0]

    def around(self, strip: Tensor, pulses: Tensor) -> Tensor:
        """(batch, lead, time): the mean of the strip around the ``pulses`` (batch, time), by their weights."""
        size = _STRIPS_IN_CACHE if is_concrete(strip) and strip.is_cpu else None
        parts = zip(strip.split(size), pulses.split(size), strict=True) if size else [(strip, pulses)]
        return torch.cat([self._average(*part) for part in parts])

    def forward(self, strip: Tensor) -> tuple[Tensor, Tensor]:
        pulses = self._pulses(strip)
        beat = self.around(strip, pulses)
        power = strip.square().mean((1, 2)) + 1e-6
        rate = pulses.sum(-1) * self.fs / strip.shape[-1]
        rhythm = [(rate + _RATE_FLOOR).log(), power.log(), beat.square().mean((1, 2)) / power]
        return beat, torch.stack(rhythm, -1)

    def _average(self, strip: Tensor, pulses: Tensor) -> Tensor:
        # Row k weights the samples that lie k before the end of a beat.
        weights = nn.functional.pad(pulses, (self.size - 1 - self.before, self.before))
        weights = weights.unfold(-1, strip.shape[-1], 1).contiguous()
        return ((strip @ weights.mT) / (weights.sum(-1)[:, None] + 1e-3)).flip(-1)
