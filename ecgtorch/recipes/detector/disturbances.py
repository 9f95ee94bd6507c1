"""What befalls a recording on the move, with the quality that each lead is left with."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, interpolate, max_pool1d

from ecgtorch.data.augmentation.augment import NOISE_RANGE, Augment, filter_mirrored, log_uniform, uniform
from ecgtorch.data.batches import Batch
from ecgtorch.models.network import takes
from ecgtorch.targets.frames import BEAT_LABELS, HOPS
from ecgtorch.tensors import full_precision

# Noise counts against quality between these frequencies in Hz. Slower wander and faster hum leave the waves readable.
_JUDGED_BAND = (1.5, 30.0)
# Quality is 0.5 at this ratio of signal to noise in dB, and its logit rises by 1 with every step.
_HALF_QUALITY_DB, _STEP_DB = 3.0, 3.0
# The chance of each fault in a lead.
_OFF = 0.04
_OFF_A_WHILE = 0.05
_WAVERING = 0.2
_CLIPPED = 0.06
_HUM = 0.1
# A network of any leads takes each lead alone in this share of the steps, since that is the harder case.
_LONE_LEADS_SHARE = 0.75


class Disturbed(NamedTuple):
    """The new ``signal``, the ``heart``'s part in it, and where each lead ``is_on``; all (batch, lead, time)."""

    signal: Tensor
    heart: Tensor
    is_on: Tensor


def _transients(fs: float, length: int) -> Tensor:
    """(kind, time): steps that die away, as when an electrode is touched, and lone blips of many widths."""
    rng = np.random.default_rng(1)
    rows = []
    for kind in range(6):
        row = np.zeros(length)
        for _ in range(20):
            pulses = rng.standard_t(4, length) * (rng.random(length) < rng.uniform(0.01, 0.08) / fs)
            time = np.arange(-0.4 * fs, 0.4 * fs) / (fs * np.exp(rng.uniform(np.log(0.004), np.log(0.09))))
            bump = np.exp(-0.5 * time**2)
            if kind % 2:
                row += np.convolve(pulses, bump * np.cos(rng.uniform(0, 1.5) * time + rng.uniform(0, 7)), "same")
            else:
                steps = lfilter([1], [1, -np.exp(-1 / (fs * np.exp(rng.uniform(-3, 0.5))))], pulses)
                row += np.convolve(steps, bump**9 / (bump**9).sum(), "same")
        rows.append((0.5 if kind % 2 else 1.5) * row / row.std())
    return torch.tensor(np.stack(rows), dtype=torch.float32)


def _smooth(like: Tensor, low: float, high: float, knots: int) -> Tensor:
    """Random lines through ``knots`` values, in the shape of ``like``."""
    return interpolate(uniform(like, low, high, like.shape[1], knots), like.shape[-1], mode="linear")


def _judged_band(frequency: Tensor) -> Tensor:
    """The gain of fourth-order Butterworth filters at the two edges of the band."""
    high, low = ((frequency / edge) ** 8 for edge in _JUDGED_BAND)
    return (high / (1 + high) / (1 + low)).sqrt()


def _where_a_lead_is_on(target: Tensor, disturbed: Disturbed) -> Tensor:
    """No beats where all leads are off, and nothing known at the edges of such a stretch."""
    is_on = disturbed.is_on.any(1, keepdim=True)[..., :: HOPS[BEAT_LABELS]].to(target.dtype)
    is_at_edge = max_pool1d(is_on, 3, 1, 1) + max_pool1d(-is_on, 3, 1, 1) > 0
    return (target * is_on).masked_fill(is_at_edge, torch.nan)


class Disturbances(Augment):
    """:class:`Augment`'s filters and noises, mixed and in bursts; and artefacts, hum, clipping and lost leads."""

    def __init__(self, fs: float, **options: Any) -> None:
        super().__init__(fs, **options)
        self.noises = torch.cat([self.noises, _transients(fs, self.noises.shape[-1])])

    def _chance(self, x: Tensor, chance: float) -> Tensor:
        return uniform(x, 0, 1, x.shape[1], 1) < chance

    def _a_while(self, x: Tensor) -> Tensor:
        """True for a random stretch of each lead."""
        time = torch.linspace(0, 1, x.shape[-1], device=x.device)
        return (time - uniform(x, 0, 1, x.shape[1], 1)).abs() < log_uniform(x, 0.03, 0.35, x.shape[1], 1)

    def _one_noise(self, x: Tensor) -> Tensor:
        """Of about unit size. It is played at another speed, since there are only minutes of recorded noise."""
        items, leads, length = x.shape
        device = x.device
        positions = log_uniform(x, 0.7, 1.4, leads, 1) * torch.arange(length, device=device)
        first = torch.randint(self.noises.numel() - 2 * length, (items, leads, 1), device=device)
        below = first + positions.long()
        bank = self.noises.flatten()
        noise = torch.lerp(bank[below], bank[below + 1], positions.frac()) * uniform(x, -1.7, 1.7, leads, 1)
        swell = _smooth(x, -2, 2, 2 + int(length / self.fs)).clamp(min=0)
        burst = log_uniform(x, 1.5, 6, leads, 1) * avg_pool1d(self._a_while(x).to(x.dtype), 15, 1, 7)
        envelope = torch.where(self._chance(x, 0.5), swell, burst)
        return (noise - noise.mean(-1, keepdim=True)) * torch.where(self._chance(x, self.bursts), envelope, 1.0)

    def _hum(self, x: Tensor) -> Tensor:
        """At low rates the mains appear anywhere in the top of the band."""
        phase = torch.pi * uniform(x, 0.75, 1, 1, 1) * torch.arange(x.shape[-1], device=x.device)
        return (phase + uniform(x, 0, 7, 1, 1)).sin() * log_uniform(x, 0.1, 5, x.shape[1], 1) * self._chance(x, _HUM)

    @torch.no_grad()
    def disturb(self, x: Tensor) -> Disturbed:
        with full_precision(x):
            leads = x.shape[1]
            size = x.std(-1, keepdim=True)
            x = x - x.mean(-1, keepdim=True)
            filtered = round(self.filtered * len(x))
            x = torch.cat([self._filter(x[:filtered]), x[filtered:]]) if filtered else x
            is_off = self._chance(x, _OFF) | (self._chance(x, _OFF_A_WHILE) & self._a_while(x))
            heart = x * (_smooth(x, -0.9, 0.9, 6) * self._chance(x, _WAVERING)).exp() * ~is_off
            is_noisy = self._chance(x, self.noisy) | is_off.any(-1, keepdim=True)
            noise = self._one_noise(x) + self._one_noise(x) * self._chance(x, 0.6)
            level = log_uniform(x, self.noise / NOISE_RANGE, self.noise, leads, 1) * is_noisy
            signal = heart + size * (level * noise + self._hum(x))
            limit = signal.abs().amax(-1, keepdim=True) * uniform(x, 0.3, 0.9, leads, 1)
            limit = limit.maximum(0.5 * heart.abs().amax(-1, keepdim=True))
            signal = torch.where(self._chance(x, _CLIPPED), signal.clamp(-limit, limit), signal)
            return Disturbed(signal, heart, ~is_off)

    def quality(self, disturbed: Disturbed, hop: int) -> Tensor:
        """(batch, lead, time / ``hop``), 0 to 1: from the heart's ratio to the noise within half a second."""
        signal, heart, is_on = disturbed
        parts = torch.stack([heart, signal - heart])
        heart_power, noise_power = filter_mirrored(parts, self.fs, _judged_band).square()

        def nearby(values: Tensor) -> Tensor:
            return avg_pool1d(values, 3 * hop + 1, hop, 3 * hop // 2, count_include_pad=False)

        decibels = 10 * (heart_power.mean(-1, keepdim=True) / (nearby(noise_power) + 1e-20) + 1e-20).log10()
        return ((decibels - _HALF_QUALITY_DB) / _STEP_DB).sigmoid() * nearby(is_on.to(signal.dtype))

    def change_batch(self, batch: Batch, network: nn.Module) -> Batch:
        """The disturbed strips with the beats that are left and, as an auxiliary label, each lead's true quality."""
        signal, target = batch["signal"], batch["target"][:, None]
        if takes(network, "live") and torch.rand(()) < _LONE_LEADS_SHARE:
            target = target.expand(-1, signal.shape[1], -1).flatten(0, 1)[:, None]
            signal = signal.flatten(0, 1)[:, None]
        disturbed = self.disturb(signal)
        changed = {"signal": disturbed.signal, "target": _where_a_lead_is_on(target, disturbed)[:, 0]}
        if hop := getattr(network, "quality_hop", None):
            quality = self.quality(disturbed, hop) * (target > 0).any(-1, keepdim=True)
            quality = quality.masked_fill(target.isnan().all(-1, keepdim=True), torch.nan)
            changed["auxiliary"] = quality.flatten(1)[:, None]
        return changed

    def forward(self, x: Tensor) -> Tensor:
        return self.disturb(x).signal
