"""The first look at a batch of signals: interference out, the heart's time scale, each lead's quality, the beats."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.beats.cleaning import without_dropouts_and_hum, without_spikes
from ecgtorch.beats.fiducial import place_r
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.learned_detector import learned_beats
from ecgtorch.beats.species import SPECIES, TimeScale, check_species
from ecgtorch.beats.table import BeatTable, RoughBeats
from ecgtorch.beats.time_scale import RATE, find_time_scale
from ecgtorch.beats.wavelet_detector import wavelet_beats
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision, is_concrete
from ecgtorch.functional._padded import take
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.transforms._printing import attributes_text

#: The lowest sampling rate in Hz at which a human's beats are looked for.
LOWEST_RATE = 40.0
# More beats than a mouse has. It bounds the table of beats on a GPU, where the count is not read back.
_MOST_BEATS_A_SECOND = 16
# For a longer signal, reading its time scale back from a GPU costs less than the room for a mouse's beats would.
_LONGEST_UNREAD_SECONDS = 300
# A lead's weight follows the odds of its quality, which grow with its ratio of signal to noise, up to this quality.
_FULL_WEIGHT_QUALITY = 0.9
# A lower quality counts as this one, so that the leads' weights never sum to zero.
_LEAST_WEIGHT_QUALITY = 1e-3


class Quality(NamedTuple):
    """``values`` (batch, lead, frame) from 0 to 1, with ``rates`` (batch, 1) frames to a second of the record."""

    values: Tensor
    rates: Tensor

    @classmethod
    def unjudged(cls, signal: Tensor, scale: TimeScale) -> "Quality":
        return cls(torch.ones_like(signal[..., :1]), scale.factors)

    def at(self, seconds: Tensor) -> Tensor:
        """(batch, lead, count) at the times (batch, count)."""
        return take(self.values, (seconds * self.rates).long().clamp(0, self.values.shape[-1] - 1))

    def weights(self, seconds: Tensor) -> Tensor:
        """How much each lead should count at those times; never quite 0."""
        quality = self.at(seconds).clamp(_LEAST_WEIGHT_QUALITY, _FULL_WEIGHT_QUALITY)
        return (quality / (1 - quality) * (1 - _FULL_WEIGHT_QUALITY) / _FULL_WEIGHT_QUALITY).square()


class Survey(NamedTuple):
    """A batch as the later steps need it.

    Attributes:
        signal: (batch, lead, time) without hum and spikes, and with NaN in dropouts and beyond the ``lengths``.
        lengths: (batch,), or None where no row is padded.
        fs: Its rate in Hz.
        scale: Each row's time scale.
        quality: Each lead's quality. A detector that does not judge it gives 1.
        beats: Where each row's beats are.
    """

    signal: Tensor
    lengths: Tensor | None
    fs: float
    scale: TimeScale
    quality: Quality
    beats: BeatTable


class BeatFinder(nn.Module):
    """Finds the beats of (batch, lead, time) at ``fs``, with a detector ``network`` or else with wavelets.

    Rows end at their ``lengths`` and are NaN beyond. Leads where ``live`` (batch, lead) is false must be zero.
    Calling it takes the signal as it is, and as a human's. :meth:`survey` cleans it first, and finds its time scale.
    """

    def __init__(self, fs: float, network: FrameNetwork | None, species: str | None = None) -> None:
        super().__init__()
        lowest = LOWEST_RATE * SPECIES[check_species(species) or "human"].time_scale
        if fs < lowest:
            whose = "" if lowest == LOWEST_RATE else f" in a {species}"
            raise EcgError(f"beat detection{whose} needs fs of at least {lowest:g} Hz, got {fs:g}")
        self.fs = check_ecg_rate(fs)
        self.network = network
        self.species = species

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "species")

    def _rough(
        self, signal: Tensor, lengths: Tensor | None, live: Tensor | None, fs: float, scale: TimeScale
    ) -> RoughBeats:
        if self.network is None:
            return wavelet_beats(signal, lengths, fs, scale)
        most = math.ceil(_MOST_BEATS_A_SECOND * signal.shape[-1] / fs)
        return learned_beats(self.network, *self.network.at_own_rate(signal, lengths, fs, scale), live, most)

    def count(self, signal: Tensor) -> Tensor:
        """(batch,): the number of beats, without the work of placing each."""
        with full_precision(signal):
            return self._rough(signal.detach(), None, None, self.fs, TimeScale.of("human", signal)).counts

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> BeatTable:
        signal = signal.detach()
        scale = TimeScale.of("human", signal)
        with full_precision(signal):
            rough = self._rough(signal, lengths, live, self.fs, scale)
            return place_r(signal, lengths, live, self.fs, scale, rough)

    def _time_scale(self, signal: Tensor, lengths: Tensor | None) -> TimeScale:
        if self.species is not None:
            return TimeScale.of(self.species, signal)

        def detect(slowed: Tensor) -> RoughBeats:
            return self._rough(slowed, None, None, RATE, TimeScale.of("human", slowed))

        is_long = is_concrete(signal) and signal.shape[-1] > _LONGEST_UNREAD_SECONDS * self.fs
        return find_time_scale(signal, lengths, self.fs, detect, is_long)

    def survey(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> Survey:
        with full_precision(signal):
            signal = without_dropouts_and_hum(signal.detach(), self.fs)
            scale = self._time_scale(signal, lengths)
            signal = without_spikes(signal, self.fs, scale)
            rough = self._rough(signal, lengths, live, self.fs, scale)
            if rough.quality is None or self.network is None:
                quality = Quality.unjudged(signal, scale)
            else:
                quality = Quality(rough.quality, scale.factors * self.network.fs / self.network.hop)
            # The weights are for powers, and the complexes are amplitudes.
            weights = None if signal.shape[1] == 1 else quality.weights(rough.times / scale.factors).sqrt().mT
            beats = place_r(signal, lengths, live, self.fs, scale, rough, weights)
        return Survey(signal, lengths, self.fs, scale, quality, beats)
