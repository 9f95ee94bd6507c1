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
