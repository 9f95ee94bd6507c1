"""Convolutions over time.

Features are (batch, channel, 1, time) in channels-last order, which CPUs and tensor cores run much faster than Conv1d.
"""

from functools import partial

import torch
from torch import Tensor, nn

from ecgtorch.tensors import constant
from ecgtorch.tensors.padded import within
from ecgtorch.transforms import Cwt

# In mV. Waves under this size pass ``compressed_planes`` about linearly, and larger ones by their root.
_FAINT_MV = 0.05


def as_image(x: Tensor) -> Tensor:
    """Turn (batch, channel, time) into the layout of these layers, (batch, channel, 1, time)."""
    return x.unsqueeze(2).contiguous(memory_format=torch.channels_last)


def conv(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1, bias: bool = False) -> nn.Conv2d:
    """A convolution over time. With an odd size, output ``k`` is centred on input ``k * stride``."""
    padding = dilation * (size // 2)
    return nn.Conv2d(
        inputs,
        outputs,
        kernel_size=(1, size),
        stride=(1, stride),
        padding=(0, padding),
        dilation=(1, dilation),
        bias=bias,
    )


def conv_unit(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    return nn.Sequential(conv(inputs, outputs, size, stride, dilation), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Residual(nn.Sequential):
    """Adds its layers' result to their input."""

    def forward(self, input: Tensor) -> Tensor:
        return input + super().forward(input)


def dilated_stack(width: int, size: int, dilations: list[int]) -> nn.Sequential:
    return nn.Sequential(*(Residual(*conv_unit(width, width, size, dilation=dilation)) for dilation in dilations))


def run_padded(layers: nn.Module, x: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """``layers(x)`` as if each row ended at its length, and the lengths after their strides."""
    if lengths is None:
        return layers(x), None
    if isinstance(layers, nn.Conv2d):
        stride = layers.stride[1]
        return layers(x * within(lengths, x.shape[-1])[:, None, None]), (lengths + stride - 1) // stride
    if not isinstance(layers, nn.Sequential):
        return layers(x), lengths
    result = x
    for layer in layers:
        result, lengths = run_padded(layer, result, lengths)
    return (x + result if isinstance(layers, Residual) else result), lengths


def _sums_around(x: Tensor, reach: int) -> Tensor:
    return nn.functional.pad(x, (reach, reach)).unfold(-1, 2 * reach + 1, 1).sum(-1)


def _counts_around(length: int, reach: int) -> Tensor:
    return _sums_around(torch.ones(length), reach)


def mean_levels(x: Tensor, lengths: Tensor | None, hop: int, reach: int) -> tuple[Tensor, Tensor]:
    """The mean of (batch, 1, time) around every ``hop``-th sample, ``reach`` hops to either side; and that of all."""
    per_hop = partial(nn.functional.avg_pool1d, kernel_size=hop, ceil_mode=True)
    if lengths is None:
        coarse = per_hop(x)
        nearby = _sums_around(coarse, reach) / constant(_counts_around, coarse.shape[-1], reach, like=coarse)
        return nearby, coarse.mean(-1, keepdim=True)
    inside = within(lengths, x.shape[-1])[:, None].to(x.dtype)
    share = per_hop(inside)
    coarse = per_hop(x * inside) / share.clamp(min=1e-6)
    counted = share.ceil()
    nearby = _sums_around(coarse, reach) / _sums_around(counted, reach).clamp(min=1e-6)
    return nearby, coarse.sum(-1, keepdim=True) / counted.sum(-1, keepdim=True)


def compressed(x: Tensor, faint: float = 1.0) -> Tensor:
    """About the signed square root of ``x``, and linear where it is smaller than ``faint``."""
    return x * x.square().add_(faint**2).rsqrt_().sqrt()


def compressed_planes(bank: Cwt, x: Tensor) -> Tensor:
    """(batch, lead, time) in mV and its wavelet planes as channels, with Q waves and ST shifts lifted towards R."""
    planes = torch.cat([x, (bank(x) * bank.scales.rsqrt()[:, None]).flatten(1, 2)], 1)
    return compressed(planes, _FAINT_MV)
