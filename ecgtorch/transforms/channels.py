"""The papers' transforms as channels through time, (batch, lead, time) -> (batch, channel, frame), for any network.

Each layer knows its ``channels`` and its ``hop`` in samples. It gives a frame for every ``hop`` samples, and is set in
seconds and Hz.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.tensors import check_positive
from ecgtorch.transforms.printing import attributes_text
from ecgtorch.transforms.statistics import Coherence, Cumulant
from ecgtorch.transforms.time_frequency import GaussianWindow, Spectrogram
from ecgtorch.transforms.wavelet_bank import Cwt

# The highest frequency by default, in Hz and as a share of the sampling rate.
_HIGHEST_HZ, _HIGHEST_SHARE = 40.0, 0.4
# A Gaussian window spans this many standard deviations.
_SIGMAS = 6


class ChannelLayer(nn.Module):
    """The base of these layers."""

    channels: int
    hop = 1

    def extra_repr(self) -> str:
        return attributes_text(self, "channels", "hop")


class SignalChannels(ChannelLayer):
    """The leads as they are."""

    def __init__(self, fs: float, leads: int) -> None:
        super().__init__()
        self.channels = leads

    def forward(self, x: Tensor) -> Tensor:
        return x


def _highest(high: float | None, fs: float) -> float:
    if high is not None and not 0 < high <= fs / 2:
        raise EcgError(f"high must be from 0 to fs / 2 = {fs / 2:g} Hz, got {high!r}")
    return high or min(_HIGHEST_HZ, _HIGHEST_SHARE * fs)


class CwtChannels(ChannelLayer):
    """Each lead's wavelet coefficients, divided by the root of their scale so that all are in mV.

    Args:
        fs: The sampling rate in Hz.
        leads: The number of leads.
        count: The number of scales.
        low: The lowest peak frequency in Hz.
        high: The highest; by default 40 Hz, or a quarter of ``fs`` if that is less.
        wavelet: ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``, of which the magnitude is taken.
        learnable: Whether training changes the scales.
    """

    def __init__(
        self,
        fs: float,
        leads: int,
        count: int = 6,
        low: float = 2.0,
        high: float | None = None,
        wavelet: str = "gaus2",
        learnable: bool = False,
    ) -> None:
        super().__init__()
        options = {"learnable": learnable, "padding": "edge", "output": "magnitude" if wavelet == "morlet" else "value"}
        self.bank = Cwt.from_frequencies(
            low, _highest(high or min(_HIGHEST_HZ, fs / 4), fs), count, fs, wavelet, **options
        )
        self.channels = leads * count

    def forward(self, x: Tensor) -> Tensor:
        return (self.bank(x) * self.bank.scales.rsqrt()[:, None]).flatten(1, 2)


class _Windowed(ChannelLayer):
    def __init__(self, fs: float, window: float, hop: float) -> None:
        super().__init__()
        check_positive(window=window, hop=hop)
        self.size, self.hop = max(round(window * fs), 2), max(round(hop * fs), 1)

    def _padded(self, x: Tensor) -> Tensor:
        """So that each window is centred on its own ``hop`` samples."""
        spare = self.size - self.hop
        return pad(x, (spare // 2, spare - spare // 2 + -x.shape[-1] % self.hop))


class StftChannels(_Windowed):
    """Each lead's short-time spectrum under a Gaussian window, as amplitudes in mV.

    Args:
        fs: The sampling rate in Hz.
        leads: The number of leads.
        window: The length of a frame in seconds. The frequencies lie at steps of one over it.
        hop: The seconds between two frames.
        high: The highest frequency that is kept; by default 40 Hz, or 0.4 ``fs`` if that is less.
        learnable: Whether training changes the width of the Gaussian.
    """

    def __init__(
        self,
        fs: float,
        leads: int,
        window: float = 0.32,
        hop: float = 0.04,
        high: float | None = None,
        learnable: bool = False,
    ) -> None:
        super().__init__(fs, window, hop)
        self.spectrogram = Spectrogram(GaussianWindow(self.size, self.size / _SIGMAS, learnable), self.hop, power=1)
        self.rows = int(_highest(high, fs) * self.size / fs) + 1
        self.channels = leads * self.rows

    def forward(self, x: Tensor) -> Tensor:
        planes = self.spectrogram(self._padded(x))[:, :, : self.rows]
        return planes.flatten(1, 2) * (2 / self.spectrogram.weights(None).sum())


class _OfMixedLeads(_Windowed):
    """Lags and frequencies are whole steps, so what these layers can learn is which leads to take."""

    def __init__(self, fs: float, leads: int, window: float, hop: float, learnable: bool) -> None:
        super().__init__(fs, window, hop)
        self.mix = nn.Parameter(torch.eye(leads)) if learnable else None

    def _windows(self, x: Tensor) -> Tensor:
        """(batch, lead, frame, sample)."""
        return self._padded(x if self.mix is None else self.mix @ x).unfold(-1, self.size, self.hop)


class CumulantChannels(_OfMixedLeads):
    """Each lead's normalised cumulants in a sliding window.

    Args:
        fs: The sampling rate in Hz.
        leads: The number of leads.
        orders: The orders, each 2, 3 or 4.
        lags: The lags in seconds.
        window: The length of the window in seconds.
        hop: The seconds between two frames.
        learnable: Whether training mixes the leads first.
    """

    def __init__(
        self,
        fs: float,
        leads: int,
        orders: Sequence[int] = (2, 3),
        lags: Sequence[float] = (0.01, 0.04, 0.12, 0.3),
        window: float = 0.8,
        hop: float = 0.08,
        learnable: bool = False,
    ) -> None:
        super().__init__(fs, leads, window, hop, learnable)
        steps = [round(lag * fs) for lag in lags]
        self.cumulants = nn.ModuleList(Cumulant(order, steps, normalize=True) for order in orders)
        self.channels = leads * len(orders) * len(lags)

    def forward(self, x: Tensor) -> Tensor:
        windows = self._windows(x)
        return torch.cat([cumulant(windows) for cumulant in self.cumulants], -1).mT.flatten(1, 2)


class CoherenceChannels(_OfMixedLeads):
    """The coherence of pairs of leads in a sliding window.

    Args:
        fs: The sampling rate in Hz.
        leads: The number of leads, at least 2.
        pairs: The places of each pair's leads, counted from 0. By default each lead goes with the next.
        count: The number of frequencies, which lie at even steps from 0 Hz.
        high: The highest of them; by default 40 Hz, or 0.4 ``fs`` if that is less.
        window: The length of the window in seconds. Welch's segments are a quarter of that.
        hop: The seconds between two frames.
        learnable: Whether training mixes the leads first.
    """

    pairs: Tensor

    def __init__(
        self,
        fs: float,
        leads: int,
        pairs: Sequence[Sequence[int]] | None = None,
        count: int = 6,
        high: float | None = None,
        window: float = 0.8,
        hop: float = 0.08,
        learnable: bool = False,
    ) -> None:
        super().__init__(fs, leads, window, hop, learnable)
        chosen = list(pairwise(range(leads)) if pairs is None else pairs)
        if not chosen or any(len(pair) != 2 or not set(pair) <= set(range(leads)) for pair in chosen):
            raise EcgError(f"coherence needs pairs of two among the {leads} leads, counted from 0; got {chosen}")
        self.register_buffer("pairs", torch.tensor(chosen).T, persistent=False)
        segment, frequencies = max(self.size // 4, 2), torch.linspace(0, _highest(high, fs), count)
        self.coherence = Coherence(torch.hamming_window(segment, periodic=False), segment // 2, frequencies, fs)
        self.channels = len(chosen) * count

    def forward(self, x: Tensor) -> Tensor:
        windows = self._windows(x)
        return self.coherence(*(windows.index_select(1, side) for side in self.pairs)).mT.flatten(1, 2)
