"""Averaging a strip's beats inside a network."""

import torch
from torch import Tensor, nn

from ecgtorch.functional._common import is_concrete

_BEFORE, _BEAT_SECONDS = 0.32, 0.96
_STRIPS_IN_CACHE = 8


class MeanBeat(nn.Module):
    """A strip's mean beat and three figures of its rhythm, by smooth steps that export and carry gradients."""

    smoothing: Tensor

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs, self.before, self.size = fs, round(_BEFORE * fs), round(_BEAT_SECONDS * fs)
        time = torch.arange(-round(0.06 * fs), round(0.06 * fs) + 1) / fs
        self.register_buffer("smoothing", (-0.5 * (time / 0.025) ** 2).softmax(0), persistent=False)

    @torch.no_grad()
    def _pulses(self, strip: Tensor) -> Tensor:
        """(batch, time): about one unit of weight at each complex."""
        slopes = nn.functional.pad((strip[..., 2:] - strip[..., :-2]).square().sum(1, keepdim=True), (1, 1))
        half = len(self.smoothing) // 2
        energy = (nn.functional.pad(slopes, (half, half)).unfold(-1, 2 * half + 1, 1) @ self.smoothing).sqrt() + 1e-6
        # The pooling runs at a fifth of the rate, to save time.
        coarse, reach = nn.functional.max_pool1d(energy, 5, ceil_mode=True), round(0.05 * self.fs)
        nearby = nn.functional.max_pool1d(coarse, 2 * reach + 1, 1, reach)
        typical = nn.functional.max_pool1d(coarse, 8 * reach, 2 * reach).mean(-1, keepdim=True)
        nearby = nearby.repeat_interleave(5, -1)[..., : energy.shape[-1]]
        sharp = ((energy / nearby).log() * 80).clamp(min=-30).exp()
        mass = nn.functional.pad(sharp, (half, half)).unfold(-1, 2 * half + 1, 1).sum(-1).clamp(min=1)
        size = energy / typical
        return (sharp / mass * (20 * (size - 0.5)).sigmoid() * (5 * (2.2 - size)).sigmoid())[:, 0]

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
        return beat, torch.stack([(rate + 0.05).log(), power.log(), beat.square().mean((1, 2)) / power], -1)

    def _average(self, strip: Tensor, pulses: Tensor) -> Tensor:
        # Row k weights the samples that lie k before the end of a beat.
        weights = nn.functional.pad(pulses, (self.size - 1 - self.before, self.before))
        weights = weights.unfold(-1, strip.shape[-1], 1).contiguous()
        return ((strip @ weights.mT) / (weights.sum(-1)[:, None] + 1e-3)).flip(-1)
