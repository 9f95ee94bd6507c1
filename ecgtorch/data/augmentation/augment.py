"""Random changes to a batch that leave its labels true. They run on the batch's device."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.data.databases.annotated import recorded_noise
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.io.leads import LIMB_LEADS
from ecgtorch.tensors import full_precision
from ecgtorch.transforms.printing import attributes_text

# The length of each row of the bank of noises, from which random stretches are cut.
_NOISE_SAMPLES = 1 << 16
# The range in Hz from which the cut-off of a random high-pass is drawn.
_HIGHPASS_HZ = (0.03, 0.5)
#: The strongest noise is this many times the weakest.
NOISE_RANGE = 20
# Of the items that lose leads, the share that keeps a single lead, and the share that keeps that or the limb leads.
_SINGLE_SHARE = 0.35
_SINGLE_OR_LIMBS_SHARE = 0.55
# The rest keep a random mix of chest leads, and with this chance the limb leads too.
_MIXED_WITH_LIMBS = 0.7
# Of the single leads, the share that is made lead I, and the share that is made lead I or II. The rest are any lead.
_LEAD_I_SHARE = 0.4
_FAVOURED_SHARE = 0.6


def _synthetic_noise(fs: float) -> Tensor:
    """(kind, time), at sizes that harm about equally: white, muscle, electrode motion, wander and mains."""
    rng = np.random.default_rng(0)
    frequency = np.fft.rfftfreq(_NOISE_SAMPLES, 1 / fs)
    spectra = [
        (0.5, np.ones_like(frequency)),
        (0.5, frequency**2 / (frequency**2 + 20**2)),
        (0.7, frequency / (1 + (frequency / 2) ** 2.5)),
        (3.0, 1 / (1 + (frequency / 0.3) ** 3)),
        (0.5, np.exp(-(((frequency - min(50, 0.42 * fs)) / 0.3) ** 2))),
    ]
    rows = [(size, np.fft.irfft(np.fft.rfft(rng.normal(size=_NOISE_SAMPLES)) * gain)) for size, gain in spectra]
    return torch.tensor(np.stack([size * row / row.std() for size, row in rows]), dtype=torch.float32)


def uniform(like: Tensor, low: float, high: float, *shape: int) -> Tensor:
    return low + (high - low) * torch.rand(len(like), *shape, device=like.device)


def log_uniform(like: Tensor, low: float, high: float, *shape: int) -> Tensor:
    return uniform(like, math.log(low), math.log(high), *shape).exp()


def filter_mirrored(x: Tensor, fs: float, response: Callable[[Tensor], Tensor]) -> Tensor:
    """Filter (..., time) by the ``response`` at each frequency in Hz. Mirroring keeps the two ends apart."""
    length = x.shape[-1]
    frequency = torch.fft.rfftfreq(2 * length, 1 / fs, device=x.device)
    spectrum = torch.fft.rfft(torch.cat([x, x.flip(-1)], -1))
    return torch.fft.irfft(spectrum * response(frequency))[..., :length]


class Augment(nn.Module):
    """Changes the gain, polarity, filtering and noise of training signals (batch, lead, time) at random.

    The changes are drawn anew for each item, on the batch's device. A lead that is all zeros stays so.

    Args:
        fs: The sampling rate in Hz.
        gain: The standard deviation of the log of an item's gain. Each lead gets a further gain with half that spread.
        mixing: The standard deviation of the share of each other lead that leaks into a lead, as when electrodes move.
        flip: The chance that a lead is inverted.
        filtered: The share of the batch that passes a random high-pass and low-pass, as in another recorder.
        lowest_cutoff: The lowest cut-off of that low-pass in Hz.
        noisy: The share of the batch that gets noise.
        noise: The strongest noise, as a multiple of the lead's RMS. The weakest is a twentieth of it.
        bursts: The chance that an item's noise comes and goes.
        nstdb: The folder of the MIT-BIH Noise Stress Test Database, to add its noise too. Only the first half of each
            recording is used, which leaves the second for testing.

    >>> Augment(fs=100)(torch.randn(8, 12, 1000)).shape
    torch.Size([8, 12, 1000])
    """

    noises: Tensor

    def __init__(
        self,
        fs: float,
        gain: float = 0.1,
        mixing: float = 0.0,
        flip: float = 0.0,
        filtered: float = 0.25,
        lowest_cutoff: float = 30.0,
        noisy: float = 0.5,
        noise: float = 0.3,
        bursts: float = 0.0,
        nstdb: PathLike | None = None,
    ) -> None:
        super().__init__()
        self.fs = fs
        self.gain = gain
        self.flip = flip
        self.filtered = filtered
        self.lowest_cutoff = lowest_cutoff
        self.noisy = noisy
        self.noise = noise
        self.bursts = bursts
        self.mixing = mixing
        noises = [_synthetic_noise(fs)]
        recorded = recorded_noise(nstdb, "train") if nstdb else {}
        for record in recorded.values():
            signal = record.resample(fs).signal
            signal = (signal - signal.mean(-1, keepdim=True)) / signal.std(-1, keepdim=True)
            whole_rows = signal.shape[-1] // _NOISE_SAMPLES
            noises.append(signal[:, : whole_rows * _NOISE_SAMPLES].reshape(-1, _NOISE_SAMPLES))
        self.register_buffer("noises", torch.cat(noises), persistent=False)

    def extra_repr(self) -> str:
        names = ("fs", "gain", "mixing", "flip", "filtered", "lowest_cutoff", "noisy", "noise", "bursts")
        return attributes_text(self, *names)

    def _filter(self, x: Tensor) -> Tensor:
        high = log_uniform(x, *_HIGHPASS_HZ, 1, 1)
        low = log_uniform(x, self.lowest_cutoff, self.fs, 1, 1)

        def response(frequency: Tensor) -> Tensor:
            first_order_highpass = 1j * frequency / (1j * frequency + high)
            fourth_order_lowpass = (1 + (frequency / low) ** 8).rsqrt()
            return first_order_highpass * fourth_order_lowpass

        return filter_mirrored(x, self.fs, response)

    def _noise(self, x: Tensor) -> Tensor:
        items, leads, length = x.shape
        device = x.device
        kind = torch.randint(len(self.noises), (items, leads), device=device)
        start = torch.randint(_NOISE_SAMPLES - length, (items, leads), device=device)
        level = log_uniform(x, self.noise / NOISE_RANGE, self.noise, 1, 1) * uniform(x, -1.5, 1.5, leads, 1)
        noise = self.noises.unfold(-1, length, 1)[kind, start] * (level * x.std(-1, keepdim=True))
        if not self.bursts:
            return noise
        knots = (uniform(x, -2, 2, 1, 2 + int(length / self.fs))).clamp(min=0)
        envelope = nn.functional.interpolate(knots, length, mode="linear")
        return noise * torch.where(uniform(x, 0, 1, 1, 1) < self.bursts, envelope, 1.0)

    @torch.no_grad()
    def forward(self, x: Tensor) -> Tensor:
        items, leads, _ = x.shape
        with full_precision(x):
            if self.mixing:
                leaks = self.mixing * torch.randn(items, leads, leads, device=x.device) * x.any(-1, keepdim=True)
                x = x.baddbmm(leaks, x)
            draws = torch.randn(items, 1 + leads, 1, device=x.device)
            sign = torch.where(uniform(x, 0, 1, leads, 1) < self.flip, -1.0, 1.0)
            log_gain = self.gain * (draws[:, :1] + draws[:, 1:] / 2)
            x = x * (sign * log_gain.exp())
            for share, change in ((self.noisy, lambda part: part + self._noise(part)), (self.filtered, self._filter)):
                rows = torch.randperm(items, device=x.device)[: round(share * items)]
                if len(rows):
                    x[rows] = change(x[rows])
        return x


def as_augmentation(augment: Callable[[Tensor], Tensor] | dict[str, Any] | None) -> Callable[[Tensor], Tensor]:
    """A task's ``augment``: the user's own module, or keywords of :class:`Augment`, or nothing."""
    if callable(augment):
        return augment
    if augment and "fs" not in augment:
        raise EcgError("augment needs the model's sampling rate as fs, or else the _target_ of your own module")
    return Augment(**augment) if augment else nn.Identity()


def drop_leads(x: Tensor, share: float) -> Tensor:
    """Zero some of the twelve standard leads in ``share`` of (batch, 12, time), as files lack them.

    Two limb leads give all six, so an item keeps none of those, one, or all. Other lead sets are left as they are.
    """
    if x.shape[1] != len(STANDARD_LEADS):
        return x
    limb = len(LIMB_LEADS)
    order = torch.arange(len(STANDARD_LEADS), device=x.device)
    kind, pick = uniform(x, 0, 1, 1), uniform(x, 0, 1, 1)
    # Watches and chest straps give lead I or something like lead II, so those two are favoured as the single lead.
    favoured = pick / _LEAD_I_SHARE
    any_lead = (pick - _FAVOURED_SHARE) / (1 - _FAVOURED_SHARE) * len(order)
    single = order == torch.where(pick < _FAVOURED_SHARE, favoured, any_lead).long()
    some = uniform(x, 0, 1, len(order)) < uniform(x, 0.1, 0.9, 1)
    keeps_limbs = uniform(x, 0, 1, 1) < _MIXED_WITH_LIMBS
    mixed = torch.where(order < limb, keeps_limbs, some) | single
    kept = torch.where(kind < _SINGLE_OR_LIMBS_SHARE, order < limb, mixed)
    kept = torch.where(kind < _SINGLE_SHARE, single, kept)
    would_be_empty = ~(kept & x.any(-1)).any(-1, keepdim=True)
    return x * (kept | would_be_empty | (uniform(x, 0, 1, 1) >= share))[..., None]
