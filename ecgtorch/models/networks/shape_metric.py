"""A learned distance between beats."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from ecgtorch.models.distance import Matcher, SequenceDistance
from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import as_image, compressed_planes, conv, conv_unit, dilated_stack
from ecgtorch.tensors import as_float, full_precision
from ecgtorch.transforms import Cwt

# The learnable bank starts with this many scales, from a frequency in Hz up to a share of the sampling rate.
_SCALES = 4
_LOWEST_HZ = 2
_HIGHEST_SHARE = 0.25


class ShapeMetric(Network, SequenceDistance):
    """Learns a distance between beats, under which beats with the same labels lie close together.

    It maps beats (batch, lead, time) in mV, with zeros for absent leads, to sequences (batch, frame, feature) with a
    frame for every 8 samples. The :meth:`distance` of two beats is the soft-DTW divergence between their sequences,
    divided by the number of frames.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads.
        samples: The length of a beat in samples.
        outputs: The number of labels, for a head that only training uses.
        width: The number of channels in the widest layers.
        features: The number of features per frame.
        gamma: The softness of the alignment. 0 gives plain DTW.
    """

    per_label = ("head",)
    normal_beat: Tensor

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        outputs: int,
        width: int = 96,
        features: int = 8,
        gamma: float = 0.1,
    ) -> None:
        super().__init__()
        self.gamma = gamma
        self.bank = Cwt.from_frequencies(
            _LOWEST_HZ, _HIGHEST_SHARE * fs, _SCALES, fs, "gaus2", learnable=True, padding="edge"
        )
        self.layers = nn.Sequential(
            conv_unit(channels * (1 + _SCALES), width // 2, 5, stride=2),
            dilated_stack(width // 2, 5, [1]),
            conv_unit(width // 2, width * 2 // 3, 5, stride=2),
            dilated_stack(width * 2 // 3, 3, [1]),
            conv_unit(width * 2 // 3, width, 5, stride=2),
            dilated_stack(width, 3, [1, 2, 4]),
            nn.Dropout(0.2),
            conv(width, features, 1),
        )
        self.head = nn.Linear(features, outputs)
        self.register_buffer("normal_beat", torch.zeros(channels, samples))

    def forward(self, beats: Tensor) -> Tensor:
        with full_precision(beats):
            planes = compressed_planes(self.bank, beats)
        return as_float(self.layers(as_image(planes))[:, :, 0].mT)

    @property
    def matcher(self) -> Matcher:  # type: ignore[override]
        return Matcher("soft_dtw", self.gamma)

    def from_centre(self, beats: Tensor) -> Tensor:
        has_lead = (beats != 0).any(-1, keepdim=True)
        return self.distance(beats, self.normal_beat * has_lead)

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Keep the mean of the training beats that have the first label, NORM, as ``normal_beat``."""
        sums, counts = [], []
        for signal, target in batches:
            is_normal = target[:, 0] == 1
            sums.append(signal[is_normal].sum(0))
            counts.append(is_normal.sum())
        self.normal_beat.copy_(torch.stack(sums).sum(0) / sum(counts))
