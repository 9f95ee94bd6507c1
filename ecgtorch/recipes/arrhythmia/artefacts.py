"""Noise for the training of ``arrhythmia``, with what it does to the labels."""

import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool1d, avg_pool1d

from ecgtorch.beats.rhythm.labels import LABELS
from ecgtorch.data.augmentation.augment import filter_mirrored, log_uniform, uniform
from ecgtorch.data.batches import Batch
from ecgtorch.recipes.detector.disturbances import Disturbances
from ecgtorch.tensors import full_precision

_NOISE = LABELS.index("noise")
# The shares of the strips that keep one lead, that get a tremor, and that seem to be sampled at a lower rate.
_LONE, _TREMOR, _SLOWER = 0.35, 0.08, 0.14
# Under the first quality of its best lead, a strip is noise. Over the second, it keeps that label as it is.
_NO_HEART, _READABLE = 0.04, 0.2


class Artefacts(Disturbances):
    """:class:`Disturbances`, lost leads, and the tremor that is so often taken for flutter or fibrillation."""

    def _tremor(self, x: Tensor, is_lone: Tensor) -> Tensor:
        """It drowns a lead only where another shows the heart."""
        rates = log_uniform(x, 2.5, 9, 1, 1) * (uniform(x, 0, 0.3, 1, 1) * self._one_noise(x).tanh()).exp()
        phase = 2 * torch.pi * rates.cumsum(-1) / self.fs
        waves = phase.sin() + uniform(x, 0, 0.5, x.shape[1], 1) * (2 * phase + uniform(x, 0, 7, x.shape[1], 1)).sin()
        sizes = log_uniform(x, 0.1, 1.5, x.shape[1], 1)
        sizes[:, :1] *= torch.where(is_lone, 1, log_uniform(x, 1, 8, 1, 1))
        lasts = avg_pool1d((self._a_while(x) | self._chance(x, 0.4)).to(x.dtype), 31, 1, 15)
        return waves * sizes * lasts * x.std(-1, keepdim=True) * (uniform(x, 0, 1, 1, 1) < _TREMOR)

    def _as_if_slower(self, x: Tensor) -> Tensor:
        """A signal of a lower rate rings before each complex once it is resampled, much as if it were paced."""
        draw = uniform(x, 0, 1, 1, 1)
        is_halved = draw < _SLOWER / 2
        cutoff = torch.where(is_halved, 0.24, uniform(x, 0.18, 0.45, 1, 1)) * self.fs
        coarse = torch.where(is_halved, avg_pool1d(x, 2).repeat_interleave(2, -1), x)
        sharpness = uniform(x, 0.6, 2.5, 1, 1)
        slower = filter_mirrored(coarse, self.fs, lambda frequency: ((cutoff - frequency) * sharpness).sigmoid())
        return torch.where(draw < _SLOWER, slower, x)

    @torch.no_grad()
    def change_batch(self, batch: Batch, network: nn.Module) -> Batch:
        signal, target = batch["signal"], batch["target"]
        is_single = (signal == signal[:, :1]).flatten(1).all(-1)[:, None, None]
        signal = signal * uniform(signal, -1, 1, signal.shape[1], 1).sign()
        is_lone = (uniform(signal, 0, 1, 1, 1) < _LONE) | is_single
        disturbed = self.disturb(signal + self._tremor(signal, is_lone))
        with full_precision(signal):
            quality = self.quality(disturbed, signal.shape[-1] // target.shape[-1])
        quality = torch.where(is_lone, quality[:, :1], quality).amax(1, keepdim=True)
        quality = avg_pool1d(quality, 25, 1, 12, count_include_pad=False)
        is_noise = torch.arange(len(LABELS), device=signal.device)[:, None] == _NOISE
        # What noise has hidden may be called either way, but noise itself is no arrhythmia.
        doubtful = target.masked_fill(is_noise & (target == 0), torch.nan)
        drowned = torch.where(is_noise, 1.0, target.masked_fill(target > 0, torch.nan))
        target = torch.where(quality < _NO_HEART, drowned, torch.where(quality < _READABLE, doubtful, target))
        with full_precision(signal):
            signal = self._as_if_slower(torch.where(is_lone, disturbed.signal[:, :1], disturbed.signal))
        changed = {"signal": signal, "target": target}
        if hop := getattr(network, "beat_hop", None):
            beats = batch["auxiliary"].masked_fill(quality < _NO_HEART, torch.nan)
            changed["auxiliary"] = adaptive_avg_pool1d(beats, signal.shape[-1] // hop).flatten(1)[:, None]
        return changed
