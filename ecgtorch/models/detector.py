"""A small network that finds QRS complexes."""

import torch
from torch import Tensor, nn

from ecgtorch.functional._common import full_precision
from ecgtorch.models.layers import as_image, conv, conv_unit, dilated_stack, mean_levels, run_padded
from ecgtorch.models.network import Network

_TAPS = 17
_LEVEL_REACH = 25


class BeatDetector(Network):
    """(batch, lead, time) -> (batch, 1, frame) logits, a frame per 8 samples. Any number of leads.

    Its first step takes the modulus of zero-mean filters and divides by their local level, so polarity, offset and
    unit do not matter by construction. Leads are merged by attention, frame by frame.

    Args:
        fs: Sampling rate in Hz.
        channels: Leads in training.
        samples: Length in training.
        outputs: 1.
        filters: Of the first step.
        width: Channels after it.
    """

    hop = 8

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int = 1, filters: int = 16, width: int = 32
    ) -> None:
        super().__init__()
        self.filters = nn.Parameter(conv(1, filters, _TAPS).weight.detach())
        self.per_lead = nn.Sequential(conv_unit(filters, width, 7, stride=4), dilated_stack(width, 3, [1, 2]))
        self.attention = conv(width, 1, 1)
        self.merged = nn.Sequential(dilated_stack(width, 3, [4, 8, 1]), conv(width, outputs, 1, bias=True))

    def _energies(self, rows: Tensor, frames: Tensor | None) -> Tensor:
        padded = nn.functional.pad(rows, (_TAPS // 2, _TAPS // 2), "replicate")
        filters = self.filters - self.filters.mean(-1, keepdim=True)
        energy = nn.functional.conv2d(as_image(padded), filters, stride=(1, 2)).abs()
        nearby, overall = mean_levels(energy.mean(1), frames, 4, _LEVEL_REACH)
        # The share of the whole input's level keeps a pause's noise from being blown up to the size of beats.
        level = nearby + 0.1 * overall + 1e-12
        gain = level.reciprocal().repeat_interleave(4, -1)[:, None, :, : energy.shape[-1]]
        # log1p is several times slower.
        return (energy * gain).add_(1).log_()

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> Tensor:
        """A padded row must hold its last value. Leads where ``live`` (batch, lead) is false are ignored."""
        leads = signal.shape[1]
        frames = None if lengths is None else ((lengths + 1) // 2)[:, None].expand(-1, leads).flatten()
        with full_precision(signal):
            energies = self._energies((signal - signal[..., :1]).flatten(0, 1)[:, None], frames)
        features, frames = run_padded(self.per_lead, energies, frames)
        if leads > 1:
            scores = self.attention(features).unflatten(0, (-1, leads))
            if live is not None:
                scores = scores.masked_fill(~live[..., None, None, None], torch.finfo(scores.dtype).min)
            features = as_image((scores.softmax(1) * features.unflatten(0, (-1, leads))).sum(1)[:, :, 0])
        return run_padded(self.merged, features, None if frames is None else frames[::leads])[0][:, :, 0]
