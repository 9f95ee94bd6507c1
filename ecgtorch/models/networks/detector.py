"""A small network that finds QRS complexes."""

import torch
from torch import Tensor, nn

from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import as_image, conv, conv_unit, dilated_stack, mean_levels, run_padded
from ecgtorch.tensors import full_precision

# The length of a learned filter in samples: 170 ms at 100 Hz, which spans a wide complex.
_TAPS = 17
#: The filters give a value for every 2 samples, so this many of their values make a frame of 8 samples.
STEPS_PER_FRAME = 4
#: The signal's level is taken over this many frames to either side: 2 s at 100 Hz, so that it takes in a beat.
LEVEL_REACH = 25
#: This share of the whole input's level is added to it, so that a pause's noise is not blown up to the size of beats.
OVERALL_SHARE = 0.1


class BeatDetector(Network):
    """Finds QRS complexes, frame by frame, in any number of leads.

    It maps (batch, lead, time) to logits (batch, 1, frame), with a frame for every 8 samples. Its first step takes the
    modulus of zero-mean filters and divides by their local level, so polarity, offset and unit do not matter. The
    leads are merged by attention in each frame.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads in training. The network takes any number.
        samples: The length of a training example. The network takes any length.
        outputs: The number of logits per frame, which is 1.
        filters: The number of filters in the first step.
        width: The number of channels in the later layers.
    """

    hop = 8

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int = 1, filters: int = 16, width: int = 32
    ) -> None:
        super().__init__()
        self.filters = nn.Parameter(conv(1, filters, _TAPS).weight.detach())
        self.per_lead = nn.Sequential(
            conv_unit(filters, width, 7, stride=STEPS_PER_FRAME), dilated_stack(width, 3, [1, 2])
        )
        self.attention = conv(width, 1, 1)
        self.merged = nn.Sequential(dilated_stack(width, 3, [4, 8, 1]), conv(width, outputs, 1, bias=True))

    def _energies(self, rows: Tensor, frames: Tensor | None) -> Tensor:
        padded = nn.functional.pad(rows, (_TAPS // 2, _TAPS // 2), "replicate")
        filters = self.filters - self.filters.mean(-1, keepdim=True)
        energy = nn.functional.conv2d(as_image(padded), filters, stride=(1, 2)).abs()
        nearby, overall = mean_levels(energy.mean(1), frames, STEPS_PER_FRAME, LEVEL_REACH)
        level = nearby + OVERALL_SHARE * overall + 1e-12
        gain = level.reciprocal().repeat_interleave(STEPS_PER_FRAME, -1)[:, None, :, : energy.shape[-1]]
        # log1p is several times slower.
        return (energy * gain).add_(1).log_()

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> Tensor:
        """Return the logits (batch, 1, frame).

        Args:
            signal: The leads, of shape (batch, lead, time). A shorter row must be padded with its last value.
            lengths: The rows' true lengths in samples, of shape (batch,), or None if no row is padded.
            live: A mask (batch, lead) that is false for the leads to ignore.
        """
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
        merged_frames = None if frames is None else frames[::leads]
        logits, _ = run_padded(self.merged, features, merged_frames)
        return logits[:, :, 0]
