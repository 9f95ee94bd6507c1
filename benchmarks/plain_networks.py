"""Small networks as a user would write them, with nothing of ecgtorch in them."""

import torch
from torch import Tensor, nn


def block(inputs: int, outputs: int, size: int = 7, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv1d(inputs, outputs, size, padding=dilation * (size // 2), dilation=dilation)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU())


class UNet(nn.Module):
    """A frame for each sample."""

    def __init__(self, channels: int, outputs: int, widths: tuple[int, ...] = (8, 16, 24, 32, 48, 48)) -> None:
        super().__init__()
        pairs = zip((channels, *widths), widths, strict=False)
        self.down = nn.ModuleList(nn.Sequential(block(a, b), block(b, b)) for a, b in pairs)
        self.up = nn.ModuleList(block(a + b, b) for a, b in zip(widths[:0:-1], widths[-2::-1], strict=True))
        self.head = nn.Conv1d(widths[0], outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        skips = []
        for level, down in enumerate(self.down):
            x = down(nn.functional.max_pool1d(x, 2) if level else x)
            skips.append(x)
        for up, skip in zip(self.up, skips[-2::-1], strict=True):
            x = up(torch.cat([nn.functional.interpolate(x, skip.shape[-1]), skip], 1))
        return self.head(x)


class RhythmNet(nn.Sequential):
    """A frame for every 25 samples, each of which sees 64 frames around it."""

    def __init__(self, channels: int, outputs: int, width: int = 16) -> None:
        dilated = (block(width, width, 3, 2**level) for level in range(5))
        super().__init__(nn.AvgPool1d(25), block(channels, width, 1), *dilated, nn.Conv1d(width, outputs, 1))


class BeatNet(nn.Module):
    """One answer, from a beat and any covariates."""

    def __init__(self, channels: int, outputs: int, covariates: int = 0, width: int = 16) -> None:
        super().__init__()
        pooled = (nn.Sequential(block(inputs, width), nn.MaxPool1d(2)) for inputs in (channels, width, width))
        self.body = nn.Sequential(*pooled, nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Dropout(0.5))
        self.head = nn.Sequential(nn.Linear(width + covariates, 32), nn.ReLU(), nn.Linear(32, outputs))

    def forward(self, x: Tensor, *covariates: Tensor) -> Tensor:
        return self.head(torch.cat([self.body(x), *covariates], 1))


class Encoder(nn.Sequential):
    """A step for every 8 samples."""

    def __init__(self, channels: int, features: int = 8, width: int = 48) -> None:
        pooled = (nn.Sequential(block(inputs, width), nn.MaxPool1d(2)) for inputs in (channels, width, width))
        super().__init__(*pooled, nn.Conv1d(width, features, 1))
