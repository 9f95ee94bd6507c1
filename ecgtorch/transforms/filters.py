"""Filtering and resampling as layers."""

from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.transforms.printing import attributes_text


class LynnHighpass(nn.Module):
    """Removes baseline wander from a signal (..., time), with :func:`ecgtorch.functional.lynn_highpass`.

    Args:
        fs: The sampling rate in Hz.
        cutoff: The frequency in Hz at which the gain is −3 dB.
        stages: The number of moving averages. More stages lower the ripple in the pass band.
    """

    def __init__(self, fs: float, cutoff: float = 0.5, stages: int = 2) -> None:
        super().__init__()
        self.fs, self.cutoff, self.stages = fs, cutoff, stages

    def forward(self, x: Tensor) -> Tensor:
        return F.lynn_highpass(x, self.fs, self.cutoff, self.stages)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "cutoff", "stages")


class Resample(nn.Module):
    """Changes the sampling rate of a signal (..., time), with :func:`ecgtorch.functional.resample`.

    Args:
        fs: The sampling rate of the input in Hz.
        new_fs: The sampling rate of the result in Hz.
        zero_crossings: Half the length of the anti-aliasing filter, in samples of the lower rate.
    """

    def __init__(self, fs: float, new_fs: float, zero_crossings: int = 24) -> None:
        super().__init__()
        self.fs, self.new_fs, self.zero_crossings = fs, new_fs, zero_crossings

    def forward(self, x: Tensor) -> Tensor:
        return F.resample(x, self.fs, self.new_fs, self.zero_crossings)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "new_fs", "zero_crossings")


class Notch(nn.Module):
    """Removes mains hum from a signal (..., time), with :func:`ecgtorch.functional.notch`.

    Args:
        fs: The sampling rate in Hz.
        frequency: The frequency to remove in Hz, such as 50 or 60.
        quality: That frequency over the width of the notch. A higher quality gives a narrower notch.
    """

    def __init__(self, fs: float, frequency: float, quality: float = 30.0) -> None:
        super().__init__()
        self.fs, self.frequency, self.quality = fs, frequency, quality

    def forward(self, x: Tensor) -> Tensor:
        return F.notch(x, self.fs, self.frequency, self.quality)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "frequency", "quality")


class Bandpass(nn.Module):
    """Keeps one band of frequencies of a signal (..., time), with :func:`ecgtorch.functional.bandpass`.

    Args:
        fs: The sampling rate in Hz.
        low: The lower edge of the band in Hz.
        high: The upper edge of the band in Hz.
        order: The order of the Butterworth filter at each edge. Running it in both directions doubles that.
    """

    def __init__(self, fs: float, low: float = 0.5, high: float = 40.0, order: int = 2) -> None:
        super().__init__()
        self.fs, self.low, self.high, self.order = fs, low, high, order

    def forward(self, x: Tensor) -> Tensor:
        return F.bandpass(x, self.fs, self.low, self.high, self.order)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "low", "high", "order")
