"""The first look at a batch of signals: interference out, the heart's time scale, each lead's quality, the beats."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.beats.detection.cleaning import without_dropouts_and_hum, without_spikes
from ecgtorch.beats.detection.learned import FirstLook, count_bounds, first_look, learned_beats
from ecgtorch.beats.detection.r_peaks import place_r
from ecgtorch.beats.detection.time_scale import RATE, find_time_scale
from ecgtorch.beats.detection.wavelet import wavelet_beats
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS, LABELS
from ecgtorch.beats.species import SPECIES, TimeScale, check_species
from ecgtorch.beats.table import BeatTable, RoughBeats
from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.tensors import download, full_precision, is_concrete, is_readable
from ecgtorch.tensors.padded import take
from ecgtorch.transforms.printing import attributes_text

#: The lowest sampling rate in Hz at which a human's beats are looked for.
LOWEST_RATE = 40.0
# More beats than a mouse has. It bounds the table of beats where nothing is read back from the device.
_MOST_BEATS_A_SECOND = 16
# A bound of more than this many times the first stage's count would waste more work than reading the count costs.
_LOOSEST_BOUND = 2.5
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


class Detection(NamedTuple):
    """A batch as the later steps need it.

    Attributes:
        signal: (batch, lead, time) without hum and spikes, and with NaN in dropouts and beyond the ``lengths``.
        lengths: (batch,), or None where no row is padded.
        fs: Its rate in Hz.
        scale: Each row's time scale.
        quality: Each lead's quality. A detector that does not judge it gives 1.
        beats: Where each row's beats are.
        most_beats: A bound on the number of beats in all rows together, if a close one was read from a GPU.
        rhythms: (batch, label, frame), the probability of each rhythm, once that has been judged.
    """

    signal: Tensor
    lengths: Tensor | None
    fs: float
    scale: TimeScale
    quality: Quality
    beats: BeatTable
    most_beats: int | None = None
    rhythms: Tensor | None = None

    def frames_of_beats(self, frames: int) -> Tensor:
        """(batch, slot): each beat's place among so many ``frames`` of the rhythms."""
        return (self.beats.samples / (self.fs * FRAME_SECONDS)).long().clamp(max=frames - 1)

    def rhythms_at_beats(self) -> dict[str, Tensor]:
        """For each label (batch, slot)."""
        assert self.rhythms is not None
        frames = self.frames_of_beats(self.rhythms.shape[-1])
        return dict(zip(LABELS, take(self.rhythms, frames).unbind(1), strict=True))


def _most_beats(signal: Tensor, fs: float) -> int:
    return math.ceil(_MOST_BEATS_A_SECOND * signal.shape[-1] / fs)


class BeatFinder(nn.Module):
    """Finds the beats of (batch, lead, time) at ``fs``, with a detector ``network`` or else with wavelets.

    Rows end at their ``lengths`` and are NaN beyond. Leads where ``live`` (batch, lead) is false must be zero.
    Calling it takes the signal as it is, and as a human's. :meth:`detect` cleans it first, and finds its time scale.
    On a GPU only the detection makes the host wait: once, or twice if the batch holds an animal.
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
        look = first_look(self.network, *self.network.at_own_rate(signal, lengths, fs, scale), live)
        return learned_beats(self.network, look, _most_beats(signal, fs))

    def roughly(self, signal: Tensor) -> RoughBeats:
        """The beats without the work of placing each."""
        with full_precision(signal):
            return self._rough(signal.detach(), None, None, self.fs, TimeScale.of("human", signal))

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> BeatTable:
        signal = signal.detach()
        scale = TimeScale.of("human", signal)
        with full_precision(signal):
            rough = self._rough(signal, lengths, live, self.fs, scale)
            return place_r(signal, lengths, live, self.fs, scale, rough)

    def time_scale(self, signal: Tensor, lengths: Tensor | None) -> TimeScale:
        """Of a signal without dropouts and hum."""
        if self.species is not None:
            return TimeScale.of(self.species, signal)

        def detect(slowed: Tensor) -> RoughBeats:
            return self._rough(slowed, None, None, RATE, TimeScale.of("human", slowed))

        return find_time_scale(signal, lengths, self.fs, detect)

    def _rough_on_gpu(
        self, network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None, scale: TimeScale
    ) -> tuple[Tensor, TimeScale, RoughBeats, int | None]:
        """The signal without spikes, the scales that occur, the beats, and a bound on their number.

        The first stage runs as if all hearts were human. One wait then tells whether they are, which stretches need
        the second stage, and how many slots the beats can fill. That is far cheaper than allowing for every answer.
        """

        def look_at(assumed: TimeScale) -> tuple[Tensor, FirstLook, Any]:
            cleaned = without_spikes(signal, self.fs, assumed)
            look = first_look(network, *network.at_own_rate(cleaned, lengths, self.fs, assumed), live)
            return cleaned, look, download((scale.factors, look.doubts, *count_bounds(look, network.hop)))

        assumed = TimeScale.of(self.species or "human", signal)
        cleaned, look, (factors, doubts, counts, room) = look_at(assumed)
        found = scale.narrowed(factors)
        if found.choices != assumed.choices:
            cleaned, look, (_, doubts, counts, room) = look_at(found)
        most = min(max(int(room.max()), 1), _most_beats(signal, self.fs))
        rough = learned_beats(network, look, most, None if doubts is None else torch.from_numpy(doubts))
        return cleaned, found, rough, int(room.sum()) if room.sum() <= _LOOSEST_BOUND * counts.sum() else None

    def detect(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> Detection:
        with full_precision(signal):
            signal = without_dropouts_and_hum(signal.detach(), self.fs)
            scale, most_beats = self.time_scale(signal, lengths), None
            if self.network is not None and is_concrete(signal) and not is_readable(signal):
                signal, scale, rough, most_beats = self._rough_on_gpu(self.network, signal, lengths, live, scale)
            else:
                if is_concrete(signal) and len(scale.choices) > 1:
                    scale = scale.narrowed(download(scale.factors))
                signal = without_spikes(signal, self.fs, scale)
                rough = self._rough(signal, lengths, live, self.fs, scale)
            if rough.quality is None or self.network is None:
                quality = Quality.unjudged(signal, scale)
            else:
                quality = Quality(rough.quality, scale.factors * self.network.fs / self.network.hop)
            # The weights are for powers, and the complexes are amplitudes.
            weights = None if signal.shape[1] == 1 else quality.weights(rough.times / scale.factors).sqrt().mT
            beats = place_r(signal, lengths, live, self.fs, scale, rough, weights)
        return Detection(signal, lengths, self.fs, scale, quality, beats, most_beats)
