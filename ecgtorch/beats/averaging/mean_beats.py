"""The mean beat of every few seconds, without ectopic beats, noise and the wander of the baseline."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.quality import follows_noise
from ecgtorch.beats.types.comparison import FINE_RATE, OWN_INTERVAL, Comparison, compare_beats
from ecgtorch.beats.waves.intervals import rr_intervals
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import excerpts, lengths_of, places_of, quantiles, within

#: On the human time scale: a mean beat's rate in Hz, its samples before the centre of its complex, and all of them.
RATE, BEFORE, SAMPLES = FINE_RATE, 60, 200
#: Its samples from 90 to 60 ms before that centre. They lie in the PQ segment, and their mean is 0.
REST = slice(BEFORE - 18, BEFORE - 11)
REST_CENTRE = (REST.start + REST.stop - 1) / 2
# Those by which a beat's noise is judged: from the PQ segment to the T wave, without the complex.
_JUDGED = (slice(BEFORE - 22, BEFORE - 11), slice(BEFORE + 14, BEFORE + 50))
# The seconds around its complex in which a beat may have no gap.
_WHOLE = (-0.12, 0.35)
# A beat is used if its slopes correlate this well with those of the usual beat around it.
_LEAST_LIKENESS = 0.8
# It must also be less than 20 % early. This is the log of 0.8 times the comparison's TIMING_GAIN.
_MOST_EARLY = -0.67
# A lead's beat is used from this quality on. Under 0.5 one beat is hard to read, but a mean is not.
_LEAST_QUALITY = 0.2
# In mV: no beat counts as less noisy than the first, and one that is noisier than the second is left out.
_LEAST_NOISE, _MOST_NOISE = 0.02, 0.25
# In mV²: the variance that is assumed for a beat without a usable neighbour to compare it with.
_UNKNOWN_VARIANCE = _MOST_NOISE**2 / 4
# The baseline is drawn to the next usable beat if that comes within these seconds.
_LONGEST_BRIDGE = 2.6


class MeanBeats(NamedTuple):
    """Tables with a row per stretch of time, and any leading dimensions.

    Attributes:
        beats: (..., row, lead, time) in mV; zero where a lead has no usable beat.
        weights: (..., row, lead): one over the variance of each mean in mV², or 0.
        intervals: (..., row): the sum of the RR intervals that end in each row, in the record's own seconds.
        counts: (..., row): how many those are.
    """

    beats: Tensor
    weights: Tensor
    intervals: Tensor
    counts: Tensor

    @property
    def rr(self) -> Tensor:
        """(..., row): the mean interval in seconds, or NaN."""
        return self.intervals / self.counts

    def rows(self, index: int | slice | Tensor) -> "MeanBeats":
        """The part of every table at ``index`` along its first dimension."""
        return MeanBeats(*(table[index] for table in self))


def _usable_leads(detection: Detection, samples: Tensor) -> Tensor:
    """(batch, slot, lead): whether each of these beats has some quality, and no gap from its P wave to its T wave."""
    seconds = samples.to(detection.scale.factors.dtype) / detection.fs
    is_usable = detection.quality.at(seconds).mT >= _LEAST_QUALITY
    if not may_have_gaps(detection.signal):
        return is_usable
    missing = pad(detection.signal.isnan().cumsum(-1, dtype=torch.int32), (1, 0))
    ends = (seconds + offset / detection.scale.factors for offset in _WHOLE)
    lengths = lengths_of(detection.signal, detection.lengths)[:, None]
    first, last = ((time * detection.fs).long().clamp(min=0).minimum(lengths)[:, None] for time in ends)
    counts = [missing.gather(-1, at.expand(-1, missing.shape[1], -1)) for at in (first, last)]
    return is_usable & (counts[0] == counts[1]).mT


def _levelled(compared: Comparison, centres: Tensor, is_usable: Tensor) -> Tensor:
    """(batch, slot, lead, time): each beat above the line from its PQ segment to the next one's."""
    windows = excerpts(compared.signal, centres - BEFORE, SAMPLES, compared.lengths)
    levels = windows[..., REST].mean(-1)
    spans = pad(centres.diff(), (0, 1))[..., None]
    is_bridged = is_usable & pad(is_usable[:, 1:], (0, 0, 0, 1)) & (spans > 0) & (spans <= _LONGEST_BRIDGE * RATE)
    ahead = torch.where(is_bridged, (levels.roll(-1, 1) - levels) / spans.clamp(min=1), 0.0)
    slopes = torch.where(is_bridged, ahead, pad(ahead[:, :-1], (0, 0, 1, 0)))
    since_rest = torch.arange(SAMPLES, device=windows.device) - REST_CENTRE
    return windows - levels[..., None] - slopes[..., None] * since_rest


def _variances(windows: Tensor, is_usable: Tensor) -> Tensor:
    """(batch, slot, lead): each beat's noise, from how far it lies from the nearer of its two neighbours."""
    judged = torch.cat([windows[..., part] for part in _JUDGED], -1)
    steps = (judged[:, 1:] - judged[:, :-1]).square().mean(-1) / 2
    steps = steps.masked_fill(~(is_usable[:, 1:] & is_usable[:, :-1]), _UNKNOWN_VARIANCE)
    before = pad(steps, (0, 0, 1, 0), value=_UNKNOWN_VARIANCE)
    after = pad(steps, (0, 0, 0, 1), value=_UNKNOWN_VARIANCE)
    return before.minimum(after) + _LEAST_NOISE**2


def _summed(values: Tensor, rows: Tensor, count: int) -> Tensor:
    """(batch, count, ...): the sums of (batch, slot, ...) by their ``rows``."""
    places = (rows + count * torch.arange(rows.shape[0], device=rows.device)[:, None]).flatten()
    sums = values.new_zeros(rows.shape[0] * count, *values.shape[2:])
    # Each adds in a fixed order on its own device, and on the other in the order in which threads happen to come.
    if values.is_cuda:
        sums = sums.index_put((places,), values.flatten(0, 1), accumulate=True)
    else:
        sums = sums.index_add(0, places, values.flatten(0, 1))
    return sums.unflatten(0, (-1, count))


def mean_beats(detection: Detection, seconds: float) -> MeanBeats:
    """A row for every ``seconds`` of each signal. In its mean, a beat counts by one over its noise."""
    beats = detection.beats
    count = math.ceil(detection.signal.shape[-1] / detection.fs / seconds - 1e-9)
    times = beats.samples.to(detection.scale.factors.dtype)
    rows = (times / (detection.fs * seconds)).long().clamp(0, count - 1)
    with full_precision(detection.signal):
        compared = compare_beats(detection)
        is_usual = (compared.likeness >= _LEAST_LIKENESS) & (compared.timings[..., OWN_INTERVAL] > _MOST_EARLY)
        room = lengths_of(compared.signal, compared.lengths)[:, None] - compared.centres
        is_whole = (compared.centres >= -_WHOLE[0] * RATE) & (room > _WHOLE[1] * RATE)
        slots, counts = places_of(is_usual & is_whole & beats.present, rows.shape[-1])
        is_usable = (
            _usable_leads(detection, beats.samples.gather(-1, slots)) & within(counts, slots.shape[-1])[..., None]
        )
        windows = _levelled(compared, compared.centres.gather(-1, slots), is_usable)
        variances = _variances(windows, is_usable)
        weights = torch.where(is_usable & (variances < _MOST_NOISE**2), 1 / variances, 0.0)
        totals = _summed(weights, rows.gather(-1, slots), count)
        sums = _summed(windows * weights[..., None], rows.gather(-1, slots), count)
    rr = rr_intervals(detection.signal, detection.lengths, detection.fs, detection.scale, times).to(sums.dtype) / 1000
    is_known = rr.isfinite() & beats.present & ~follows_noise(detection)
    intervals = _summed(torch.where(is_known, rr, 0.0), rows, count)
    known = _summed(is_known.to(rr.dtype), rows, count)
    return MeanBeats(sums / totals.clamp(min=1e-30)[..., None], totals, intervals, known)


def median_row(means: MeanBeats) -> MeanBeats:
    """One row for all: sample by sample, the median of those that have a beat."""
    known = (means.weights > 0).movedim(-2, -1)[..., None, :]
    (beats,) = quantiles(means.beats.movedim(-3, -1), known, (0.5,))
    (rr,) = quantiles(means.rr, means.counts > 0, (0.5,))
    return MeanBeats(beats.movedim(-1, -3), means.weights.sum(-2, keepdim=True), rr, (rr > 0).to(rr.dtype))
