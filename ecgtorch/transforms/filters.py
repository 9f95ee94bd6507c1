"""Filtering and resampling as layers."""

from torch import Tensor, nn

import ecgtorch.functional as F


class LynnHighpass(nn.Module):
    """:func:`ecgtorch.functional.lynn_highpass` as a layer: (..., time) -> (..., time)."""

    def __init__(self, fs: float, cutoff: float = 0.5, stages: int = 2) -> None:
        super().__init__()
        self.fs, self.cutoff, self.stages = fs, cutoff, stages

    def forward(self, x: Tensor) -> Tensor:
        return F.lynn_highpass(x, self.fs, self.cutoff, self.stages)


class Resample(nn.Module):
    """:func:`ecgtorch.functional.resample` as a layer: (..., time) -> (..., new time)."""

    def __init__(self, fs: float, new_fs: float, zero_crossings: int = 24) -> None:
        super().__init__()
        self.fs, self.new_fs, self.zero_crossings = fs, new_fs, zero_crossings

    def forward(self, x: Tensor) -> Tensor:
        return F.resample(x, self.fs, self.new_fs, self.zero_crossings)


class Notch(nn.Module):
    """:func:`ecgtorch.functional.notch` as a layer: (..., time) -> (..., time)."""

    def __init__(self, fs: float, frequency: float, quality: float = 30.0) -> None:
        super().__init__()
        self.fs, self.frequency, self.quality = fs, frequency, quality

    def forward(self, x: Tensor) -> Tensor:
        return F.notch(x, self.fs, self.frequency, self.quality)


class Bandpass(nn.Module):
    """:func:`ecgtorch.functional.bandpass` as a layer: (..., time) -> (..., time)."""

    def __init__(self, fs: float, low: float = 0.5, high: float = 40.0, order: int = 2) -> None:
        super().__init__()
        self.fs, self.low, self.high, self.order = fs, low, high, order

    def forward(self, x: Tensor) -> Tensor:
        return F.bandpass(x, self.fs, self.low, self.high, self.order)
