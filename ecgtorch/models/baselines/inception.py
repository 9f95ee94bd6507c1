"""InceptionTime (Ismail Fawaz et al., 2020), as Strodthoff et al. (2021) used it for ECGs."""

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import Baseline
from ecgtorch.models.networks.layers import as_image, conv

_MODULES_PER_SHORTCUT = 3
_BRANCHES = 4


class _Module(nn.Module):
    """Three convolutions of a bottleneck, each half as long as the one before, beside a maximum of the input."""

    def __init__(self, inputs: int, width: int, size: int) -> None:
        super().__init__()
        self.bottleneck = conv(inputs, width, 1)
        lengths = (size // share for share in (1, 2, 4))
        self.convolutions = nn.ModuleList(conv(width, width, max(length - 1, 0) | 1) for length in lengths)
        self.pooled = nn.Sequential(nn.MaxPool2d((1, 3), 1, (0, 1)), conv(inputs, width, 1))
        self.norm = nn.BatchNorm2d(_BRANCHES * width)

    def forward(self, x: Tensor) -> Tensor:
        narrow = self.bottleneck(x)
        return self.norm(torch.cat([*(layer(narrow) for layer in self.convolutions), self.pooled(x)], 1)).relu_()


class _Group(nn.Module):
    def __init__(self, inputs: int, width: int, size: int) -> None:
        super().__init__()
        outputs = _BRANCHES * width
        self.body = nn.Sequential(
            *(_Module(outputs if x else inputs, width, size) for x in range(_MODULES_PER_SHORTCUT))
        )
        self.shortcut = nn.Sequential(conv(inputs, outputs, 1), nn.BatchNorm2d(outputs))

    def forward(self, x: Tensor) -> Tensor:
        return (self.body(x) + self.shortcut(x)).relu_()


class Inception1d(Baseline):
    """Inception modules with a shortcut around every three. It has a frame for each sample.

    Args:
        channels: The number of leads.
        outputs: The number of labels.
        depth: The number of modules, a multiple of 3.
        width: The number of channels in each of a module's four branches.
        kernel: The length of the longest convolution in samples. An even length is shortened by one.
        dropout: The share of the head's hidden layer that is dropped in training.
        covariates: The number of columns of a second input.
        per_frame: Whether to answer for each frame.

    >>> Inception1d(channels=12, outputs=5)(torch.randn(2, 12, 250)).shape
    torch.Size([2, 5])
    """

    names = {"inception1d": {}}  # noqa: RUF012

    def __init__(
        self,
        channels: int,
        outputs: int,
        depth: int = 6,
        width: int = 32,
        kernel: int = 40,
        dropout: float = 0.5,
        covariates: int = 0,
        per_frame: bool = False,
    ) -> None:
        super().__init__()
        if depth < 1 or depth % _MODULES_PER_SHORTCUT:
            raise EcgError(f"depth must be a multiple of {_MODULES_PER_SHORTCUT}, got {depth}")
        groups = range(depth // _MODULES_PER_SHORTCUT)
        self.body = nn.Sequential(*(_Group(_BRANCHES * width if x else channels, width, kernel) for x in groups))
        self.add_head(_BRANCHES * width, outputs, covariates, per_frame, dropout)

    def features(self, signals: Tensor) -> Tensor:
        return self.body(as_image(signals))[:, :, 0]
