"""The waves of mean beats, and the levels that are read from them. Places are in a mean beat's samples."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE, REST_CENTRE, SAMPLES
from ecgtorch.beats.frames import shared
from ecgtorch.beats.waves.bounds import wave_bounds
from ecgtorch.functional import resample
from ecgtorch.tensors.padded import in_steps

# ST is read 80 ms after the complex up to 100 beats a minute, and 60 ms from 120.
_ST_DELAY, _FAST_ST_DELAY = 0.08 * RATE, 0.06 * RATE
_CALM_RR, _FAST_RR = 0.6, 0.5
# After a wide complex that would be on the T wave, so it is read at this place at the latest, but after the complex.
_LATEST_ST, _LEAST_ST_DELAY = BEFORE + 0.15 * RATE, 0.02 * RATE
# A level is the mean of this many samples to either side, and the isoelectric one lies this far before the complex.
_REACH, _REST_LEAD = 2, 4
# Where the delineator marks no complex, it is taken to end this long after its centre.
_USUAL_END = round(0.045 * RATE)
# The next complex begins about this many seconds before its centre.
_NEXT_ONSET = 0.06
#: In seconds, the QRS duration of a bundle branch block beyond doubt.
WIDE_COMPLEX = 0.13
_T_WAVE = slice(BEFORE + round(0.12 * RATE), BEFORE + round(0.4 * RATE))


def waves_of(beats: Tensor, is_present: Tensor, rr: Tensor) -> dict[str, Tensor]:
    """The wave bounds (row,) of (row, lead, time), by the leads that are present; NaN where a wave is not found."""
    network = shared("delineator", beats.device)
    rate = network.fs / network.hop
    rows = len(beats)
    logits = in_steps(network, resample(beats.flatten(0, 1), RATE, network.fs)[:, None], None, None, weight=4)
    shares = (is_present / is_present.sum(1, keepdim=True).clamp(min=1))[..., None, None]
    probabilities = (logits.softmax(1).unflatten(0, (rows, -1)) * shares).sum(1)
    centres = beats.new_full((rows, 1), BEFORE * rate / RATE)
    last = (centres + (rr[:, None].nan_to_num(1.0) - _NEXT_ONSET) * rate).long().clamp(max=logits.shape[-1] - 1)
    bounds, _ = wave_bounds(probabilities, last, centres, centres > 0, rate)
    return {name: frames[:, 0] * (RATE / rate) for name, frames in bounds.items()}


def t_wave_sizes(beats: Tensor) -> Tensor:
    """(row, lead), above 0."""
    return beats[..., _T_WAVE].std(-1) + 1e-6


def level_at(beats: Tensor, places: Tensor) -> Tensor:
    """(row, lead) of (row, lead, time) at the ``places`` (row,)."""
    index = places.nan_to_num().round().long()[:, None] + torch.arange(-_REACH, _REACH + 1, device=beats.device)
    values = beats.gather(-1, index.clamp(0, SAMPLES - 1)[:, None].expand(-1, beats.shape[1], -1))
    return values.mean(-1).masked_fill(places.isnan()[:, None], torch.nan)


class Gauge(NamedTuple):
    """Where one heart's isoelectric level and the end of its complex lie. Held fixed, they add no noise."""

    rest: float
    j_point: float

    @classmethod
    def of(cls, beat: Tensor, is_present: Tensor, rr: Tensor) -> "Gauge":
        """From one row."""
        waves = waves_of(beat, is_present, rr)
        rest = (waves["qrs_on"] - _REST_LEAD).nan_to_num(REST_CENTRE)
        return cls(float(rest), float(waves["qrs_off"].nan_to_num(BEFORE + _USUAL_END)))

    @property
    def width(self) -> float:
        """Of the complex, in seconds."""
        return (self.j_point - self.rest - _REST_LEAD) / RATE

    def st_point(self, rr: Tensor) -> Tensor:
        """For intervals in seconds on the human time scale."""
        haste = ((_CALM_RR - rr) / (_CALM_RR - _FAST_RR)).nan_to_num().clamp(0, 1)
        latest = max(_LATEST_ST, self.j_point + _LEAST_ST_DELAY)
        return (self.j_point + _ST_DELAY + haste * (_FAST_ST_DELAY - _ST_DELAY)).clamp(max=latest)

    def rest_level(self, beats: Tensor) -> Tensor:
        return level_at(beats, beats.new_full((len(beats),), self.rest))

    def height(self, beats: Tensor, places: Tensor) -> Tensor:
        """(row, lead) above the isoelectric level."""
        return level_at(beats, places) - self.rest_level(beats)

    def st_level(self, beats: Tensor, rr: Tensor) -> Tensor:
        return self.height(beats, self.st_point(rr))
