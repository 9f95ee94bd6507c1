"""The ischemia classifier of Ronzhina et al.: coherence and cumulants into a small perceptron."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.models.network import Network
from ecgtorch.transforms import Coherence, Cumulant
from ecgtorch.transforms.printing import attributes_text

# The standard deviation of the first layer's initial weights. Wide weights spread the sigmoids over the input range;
# plain gradient descent stalls without them.
_FIRST_WEIGHTS_STD = 0.5
# A feature with a smaller range is not scaled. Normalised C2 at lag 0 is always 1, and its rounding errors must not
# be blown up.
_LEAST_RANGE = 1e-4


class IschemiaFeatures(nn.Module):
    """Computes the features of Ronzhina et al.: the coherence of two leads x and y, then normalised cumulants of x.

    It maps beats (..., 2, time) to (..., feature). The defaults are the paper's, for rabbit beats at 2 kHz.

    Args:
        fs: The sampling rate in Hz.
        samples: The length of a beat in samples.
        segment: The length in seconds of the Hamming window for Welch's method. Segments overlap by half.
        max_frequency: Coherence is taken at even steps from 0 Hz to this frequency in Hz.
        cumulant_fs: The rate in Hz to which x is decimated for the cumulants.
        lag_range: The first and the last lag in seconds. By default the lags run from 0 over the whole beat.
        orders: The orders of the cumulants, each 2, 3 or 4.
        values: The number of frequencies, and of lags for each order.

    >>> IschemiaFeatures(fs=2000, samples=510)(torch.randn(8, 2, 510)).shape
    torch.Size([8, 30])
    """

    decimation: Tensor | None

    def __init__(
        self,
        fs: float,
        samples: int,
        segment: float = 0.05,
        max_frequency: float = 100.0,
        cumulant_fs: float = 400.0,
        lag_range: Sequence[float] | None = None,
        orders: Sequence[int] = (2, 3),
        values: int = 10,
    ) -> None:
        super().__init__()
        self.fs, self.samples, self.cumulant_fs = fs, samples, cumulant_fs
        window = round(segment * fs)
        if not 2 <= window <= samples * 2 / 3:
            raise EcgError(f"segment must span from 2 samples to two thirds of a beat; {segment:g} s does not")
        if max_frequency > fs / 2:
            raise EcgError(f"max_frequency must be at most fs / 2 = {fs / 2:g} Hz, got {max_frequency:g}")
        if not cumulant_fs * samples / fs >= 1:
            raise EcgError(f"cumulant_fs must leave a sample of each beat, and {cumulant_fs:g} Hz does not")
        frequencies = torch.linspace(0, max_frequency, values)
        self.coherence = Coherence(torch.hamming_window(window, periodic=False), window // 2, frequencies, fs)
        # For a fixed length, resampling is one matrix.
        decimation = F.resample(torch.eye(samples), fs, cumulant_fs) if cumulant_fs < fs else None
        self.register_buffer("decimation", decimation, persistent=False)
        rate, length = (fs, samples) if decimation is None else (cumulant_fs, decimation.shape[1])
        if lag_range:
            first, last = (lag * rate for lag in lag_range)
        else:
            first, last = 0, length * (values - 1) // values
        lags = torch.linspace(first, last, values).round().long()
        self.cumulants = nn.ModuleList(Cumulant(order, lags, normalize=True) for order in orders)
        self.size = values * (1 + len(orders))

    def extra_repr(self) -> str:
        # The other settings show in the coherence and cumulant layers.
        return attributes_text(self, "fs", "samples", "cumulant_fs")

    def forward(self, beats: Tensor) -> Tensor:
        x, y = beats.unbind(-2)
        slow = x if self.decimation is None else x @ self.decimation
        return torch.cat([self.coherence(x, y), *(cumulant(slow) for cumulant in self.cumulants)], -1)


class IschemiaMlp(Network):
    """The ischemia classifier of Ronzhina et al.: by default 30 features, 10 hidden units and one output.

    It maps beats (batch, channel, time) in mV to logits (batch, output). With two channels, these are the leads x and y
    of :class:`IschemiaFeatures`. With more, x and y are two combinations of them, which are learned.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads, at least 2.
        samples: The length of a beat in samples.
        outputs: The number of labels.
        hidden: The number of sigmoid units in the hidden layer.
        features: The keywords of :class:`IschemiaFeatures`.
    """

    per_label = ("perceptron.2",)
    centre: Tensor
    spread: Tensor

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int = 1, hidden: int = 10, features: dict | None = None
    ) -> None:
        super().__init__()
        if channels < 2:
            raise EcgError("coherence needs two leads; with one, set model.preprocessing.reference=true")
        # x starts as the last but one lead and y as the second: V5 and II of the eight independent leads.
        x_lead = -2
        y_lead = 1 if channels > 3 else 0
        self.mix = nn.Parameter(torch.eye(channels)[[x_lead, y_lead]]) if channels > 2 else None
        self.features = IschemiaFeatures(fs, samples, **(features or {}))
        self.register_buffer("centre", torch.zeros(self.features.size))
        self.register_buffer("spread", torch.ones(self.features.size))
        self.perceptron = nn.Sequential(nn.Linear(self.features.size, hidden), nn.Sigmoid(), nn.Linear(hidden, outputs))
        nn.init.normal_(self.perceptron[0].weight, std=_FIRST_WEIGHTS_STD)  # type: ignore[arg-type]

    def _features(self, beats: Tensor) -> Tensor:
        return self.features(beats if self.mix is None else self.mix @ beats)

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Set the scaling that maps each feature's range over the training (signal, target) batches to −1..1."""
        extremes = torch.cat([torch.stack(self._features(beats).aminmax(dim=0)) for beats, _ in batches])
        low, high = extremes.aminmax(dim=0)
        self.centre.copy_((high + low) / 2)
        self.spread.copy_(torch.where(high - low > _LEAST_RANGE, (high - low) / 2, 1.0))

    def forward(self, beats: Tensor) -> Tensor:
        return self.perceptron((self._features(beats) - self.centre) / self.spread)
