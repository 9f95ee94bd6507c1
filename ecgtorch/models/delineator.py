"""A compact U-Net on a wavelet bank that labels the waves of one lead."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from ecgtorch.functional._common import full_precision
from ecgtorch.models.layers import as_image, conv, conv_unit, dilated_stack, local_mean
from ecgtorch.models.network import Network
from ecgtorch.transforms import Cwt

WAVE_CLASSES = ("none", "P", "QRS", "T_rise", "T_fall")
_SCALES = 6
_LEVEL_HOP, _LEVEL_REACH = 16, 16


class Delineator(Network):
    """(batch, 1, time) -> (batch, class, frame) logits of none, P, QRS, T before its peak and T after it.

    There is a frame per 2 samples. Offset and unit do not matter.

    Args:
        fs: Sampling rate in Hz.
        channels: 1.
        samples: Length in training.
        outputs: 5.
        widths: Channels at each halving of the rate.
    """

    hop = 2

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int = 5, widths: tuple[int, ...] = (16, 32, 48, 48)
    ) -> None:
        super().__init__()
        self.banks = nn.ModuleList(
            Cwt.from_frequencies(3, 45, _SCALES, fs, wavelet, padding="edge", hop=self.hop)
            for wavelet in ("gaus1", "gaus2")
        )
        self.stem = nn.Sequential(conv_unit(2 * _SCALES, widths[0], 5), dilated_stack(widths[0], 5, [1]))
        steps = list(pairwise(widths))
        self.down = nn.ModuleList(
            nn.Sequential(conv_unit(fine, coarse, 5, stride=2), dilated_stack(coarse, 5, [1])) for fine, coarse in steps
        )
        self.context = dilated_stack(widths[-1], 5, [2, 4])
        self.narrow = nn.ModuleList(conv(coarse, fine, 1) for fine, coarse in steps)
        self.up = nn.ModuleList(dilated_stack(fine, 5, [1]) for fine, _ in steps)
        self.head = conv(widths[0], outputs, 3, bias=True)

    def _coefficients(self, signal: Tensor) -> Tensor:
        lead = signal[:, 0] - signal[:, 0, :1]
        # Divided by √scale, a coefficient is about the size of the wave that it matches.
        planes = torch.cat([bank(lead) * bank.scales.rsqrt()[:, None] for bank in self.banks], 1)  # type: ignore[operator]
        coarse = nn.functional.avg_pool1d(planes.abs().mean(1, keepdim=True), _LEVEL_HOP, ceil_mode=True)
        level = local_mean(coarse, _LEVEL_REACH).repeat_interleave(_LEVEL_HOP, -1)[..., : planes.shape[-1]]
        ratio = 2 * planes / (level + 1e-12)
        # Compressed, so that a P wave is not lost beside an R wave twenty times its height.
        return ratio * (1 + ratio.square()).sqrt().sqrt().reciprocal()

    def forward(self, signal: Tensor) -> Tensor:
        with full_precision(signal):
            x = as_image(self._coefficients(signal))
        skips = [self.stem(x)]
        for down in self.down:
            skips.append(down(skips[-1]))
        x = self.context(skips.pop())
        for narrow, up in zip(reversed(self.narrow), reversed(self.up), strict=True):
            skip = skips.pop()
            x = up(skip + nn.functional.interpolate(narrow(x), scale_factor=(1.0, 2.0))[..., : skip.shape[-1]])
        return self.head(x)[:, :, 0]
