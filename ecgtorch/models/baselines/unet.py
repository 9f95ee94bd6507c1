"""The U-Net of Ronneberger et al. (2015), along time, as Moskalenko et al. (2020) used it for the waves of ECGs."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import Baseline
from ecgtorch.models.networks.layers import as_image, conv_unit

# By default the rate is halved until it is under this many Hz, where one convolution spans a beat.
_SLOWEST_HZ = 12
# The width doubles with each level, but only this often.
_DOUBLINGS = 3


def _level(inputs: int, outputs: int, size: int) -> nn.Sequential:
    return nn.Sequential(conv_unit(inputs, outputs, size), conv_unit(outputs, outputs, size))


class UNet(Baseline):
    """Levels that each halve the rate, and a way back that joins each of them. It has a frame for each sample.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads.
        outputs: The number of labels.
        depth: How often the rate is halved; by default until it is under 12 Hz.
        width: The number of channels at the full rate. It doubles at each of the next three levels.
        kernel: The length of the convolutions in samples, which must be odd.
        dropout: The share of the head's hidden layer that is dropped in training, if it gives one answer per example.
        covariates: The number of columns of a second input.
        per_frame: Whether to answer for each frame.

    >>> UNet(fs=250, channels=1, outputs=4, per_frame=True)(torch.randn(2, 1, 501)).shape
    torch.Size([2, 4, 501])
    """

    names = {"unet": {}}  # noqa: RUF012

    def __init__(
        self,
        fs: float,
        channels: int,
        outputs: int,
        depth: int | None = None,
        width: int = 8,
        kernel: int = 9,
        dropout: float = 0.5,
        covariates: int = 0,
        per_frame: bool = False,
    ) -> None:
        super().__init__()
        if kernel % 2 == 0:
            raise EcgError(f"kernel must be odd, got {kernel}")
        depth = max(math.ceil(math.log2(fs / _SLOWEST_HZ)), 1) if depth is None else depth
        self.down, self.up = nn.ModuleList([_level(channels, width, kernel)]), nn.ModuleList()
        for level in range(depth):
            upper, lower = (width << min(x, _DOUBLINGS) for x in (level, level + 1))
            self.down.append(_level(upper, lower, kernel))
            self.up.insert(0, _level(upper + lower, upper, kernel))
        self.add_head(width, outputs, covariates, per_frame, dropout)

    def features(self, signals: Tensor) -> Tensor:
        x, skips = as_image(signals), list[Tensor]()
        for level in self.down:
            x = level(nn.functional.max_pool2d(x, (1, 2), ceil_mode=True) if skips else x)
            skips.append(x)
        for level, skip in zip(self.up, skips[-2::-1], strict=True):
            doubled = nn.functional.interpolate(x, scale_factor=(1.0, 2.0))[..., : skip.shape[-1]]
            x = level(torch.cat([doubled, skip], 1))
        return x[:, :, 0]
