"""A learned distance between beats."""

from collections.abc import Iterable
from functools import partial

import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.functional._common import as_float, full_precision
from ecgtorch.models.layers import as_image, compressed_planes, conv, conv_unit, dilated_stack
from ecgtorch.models.network import Network
from ecgtorch.transforms import Cwt

_SCALES = 4


class ShapeMetric(Network):
    """(batch, lead, time) beats in mV, zeros for absent leads -> (batch, frame, feature), a frame per 8 samples.

    The distance is the soft-DTW divergence between two such sequences, per frame.

    Args:
        fs: Sampling rate in Hz.
        channels: Leads.
        samples: Length of a beat.
        outputs: Labels, for a head that only training uses.
        width: Channels of the network.
        features: Per frame.
        gamma: Softness of the alignment.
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
        self.bank = Cwt.from_frequencies(2, 0.25 * fs, _SCALES, fs, "gaus2", learnable=True, padding="edge")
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

    def embed(self, beats: Tensor) -> Tensor:
        """(batch, frame × feature): the sequence that the distance aligns."""
        return self(beats).flatten(1)

    def distance(self, first: Tensor, second: Tensor) -> Tensor:
        """(batch,) between two batches of beats: symmetric, zero for equal beats, and differentiable, so a loss."""
        x, y = self(first), self(second)
        return F.soft_dtw(x, y, self.gamma, divergence=True) / x.shape[1]

    def all_distances(self, x: Tensor, y: Tensor) -> Tensor:
        """(len(x), len(y)) between two sets of results of ``forward``."""
        warp = partial(F.soft_dtw, gamma=self.gamma)
        return (F.pairwise(warp, x, y) - (warp(x, x)[:, None] + warp(y, y)) / 2) / x.shape[1]

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Keep the mean of the beats that have the first label, NORM, as the normal one."""
        sums = [(signal[target[:, 0] == 1].sum(0), (target[:, 0] == 1).sum()) for signal, target in batches]
        self.normal_beat.copy_(torch.stack([total for total, _ in sums]).sum(0) / sum(count for _, count in sums))
