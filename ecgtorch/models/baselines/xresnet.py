"""The XResNet of He et al. (2019), along time, as Strodthoff et al. (2021) sized it for ECGs."""

from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import Baseline
from ecgtorch.models.networks.layers import as_image, conv, conv_unit

# For each depth: the blocks of the four stages, and how many times wider a block's ends are than its middle.
_DEPTHS = {18: ((2, 2, 2, 2), 1), 34: ((3, 4, 6, 3), 1), 50: ((3, 4, 6, 3), 4), 101: ((3, 4, 23, 3), 4)}


class _Block(nn.Module):
    """It starts as its shortcut alone, and that averages where it halves the rate, so that no sample is skipped."""

    def __init__(self, inputs: int, width: int, expansion: int, size: int, stride: int) -> None:
        super().__init__()
        outputs = width * expansion
        last = nn.BatchNorm2d(outputs)
        nn.init.zeros_(last.weight)
        if expansion == 1:
            self.body = nn.Sequential(conv_unit(inputs, width, size, stride), conv(width, outputs, size), last)
        else:
            narrow = conv_unit(inputs, width, 1), conv_unit(width, width, size, stride)
            self.body = nn.Sequential(*narrow, conv(width, outputs, 1), last)
        self.shortcut = nn.Sequential()
        if stride > 1:
            self.shortcut.append(nn.AvgPool2d((1, stride), ceil_mode=True))
        if inputs != outputs:
            self.shortcut += nn.Sequential(conv(inputs, outputs, 1), nn.BatchNorm2d(outputs))

    def forward(self, x: Tensor) -> Tensor:
        return (self.body(x) + self.shortcut(x)).relu_()


class XResNet1d(Baseline):
    """A residual network with a stem of three convolutions and four stages of one width. It has a frame per 32 samples.

    Args:
        channels: The number of leads.
        outputs: The number of labels.
        depth: 18, 34, 50 or 101.
        width: The number of channels in the middle of each block.
        kernel: The length of the convolutions in samples, which must be odd.
        dropout: The share of the head's hidden layer that is dropped in training.
        covariates: The number of columns of a second input.
        per_frame: Whether to answer for each frame.

    >>> import torch
    >>> XResNet1d(channels=12, outputs=5, depth=18)(torch.randn(2, 12, 250)).shape
    torch.Size([2, 5])
    """

    names = {f"xresnet1d{depth}": {"depth": depth} for depth in _DEPTHS}  # noqa: RUF012

    def __init__(
        self,
        channels: int,
        outputs: int,
        depth: int = 101,
        width: int = 64,
        kernel: int = 5,
        dropout: float = 0.5,
        covariates: int = 0,
        per_frame: bool = False,
    ) -> None:
        super().__init__()
        if depth not in _DEPTHS or kernel % 2 == 0:
            raise EcgError(f"depth must be one of {list(_DEPTHS)}, and kernel odd; got {depth} and {kernel}")
        stages, expansion = _DEPTHS[depth]
        half = width // 2
        stem = conv_unit(channels, half, kernel, 2), conv_unit(half, half, kernel), conv_unit(half, width, kernel)
        self.body = nn.Sequential(*stem, nn.MaxPool2d((1, 3), (1, 2), (0, 1)))
        inputs = width
        for stage, blocks in enumerate(stages):
            for block in range(blocks):
                self.body.append(_Block(inputs, width, expansion, kernel, stride=2 if stage and not block else 1))
                inputs = width * expansion
        for layer in self.body.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight)
        self.add_head(inputs, outputs, covariates, per_frame, dropout)

    def features(self, signals: Tensor) -> Tensor:
        return self.body(as_image(signals))[:, :, 0]
