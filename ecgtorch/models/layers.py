"""Convolutions over time.

Features are (batch, channel, 1, time) in channels-last order, which CPUs and tensor cores run much faster than Conv1d.
"""

import torch
from torch import Tensor, nn

from ecgtorch.transforms import Cwt


def as_image(x: Tensor) -> Tensor:
    """(batch, channel, time) -> the layout of these layers."""
    return x.unsqueeze(2).contiguous(memory_format=torch.channels_last)


def conv(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1, bias: bool = False) -> nn.Conv2d:
    """With an odd size, output ``k`` is centred on input ``k * stride``."""
    return nn.Conv2d(inputs, outputs, (1, size), (1, stride), (0, dilation * (size // 2)), (1, dilation), bias=bias)


def conv_unit(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    return nn.Sequential(conv(inputs, outputs, size, stride, dilation), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Residual(nn.Sequential):
    """Adds its layers' result to their input."""

    def forward(self, input: Tensor) -> Tensor:
        return input + super().forward(input)


def dilated_stack(width: int, size: int, dilations: list[int]) -> nn.Sequential:
    return nn.Sequential(*(Residual(*conv_unit(width, width, size, dilation=dilation)) for dilation in dilations))


def local_mean(x: Tensor, reach: int) -> Tensor:
    """Of (batch, channel, time), over ``reach`` samples to either side, as far as they exist."""
    return nn.functional.avg_pool1d(x, 2 * reach + 1, 1, reach, count_include_pad=False)


def compressed_planes(bank: Cwt, x: Tensor) -> Tensor:
    """(batch, lead, time) in mV and its wavelet planes as channels, with Q waves and ST shifts lifted towards R."""
    planes = torch.cat([x, (bank(x) * bank.scales.rsqrt()[:, None]).flatten(1, 2)], 1)
    return planes * (planes.square() + 0.05**2).rsqrt().sqrt()
