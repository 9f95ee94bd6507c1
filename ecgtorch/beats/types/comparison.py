"""Each beat beside the usual beat of its stretch of the record, and the intervals around it."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.quality import follows_noise
from ecgtorch.beats.frames import at_rate
from ecgtorch.beats.neighbours import around
from ecgtorch.beats.waves.intervals import rr_intervals
from ecgtorch.functional.gaps import bridged
from ecgtorch.models.networks.beat_classifier import RUN_AFTER, RUN_BEFORE, TIMINGS
from ecgtorch.tensors.padded import excerpts, quantiles

#: The rate of the windows in Hz, and their samples before a beat and in all.
RATE, BEFORE, SAMPLES = 100, 30, 72
# Beats are placed at this multiple of that rate.
_FINE = 2
FINE_RATE = RATE * _FINE
# A beat is moved to the centre of its slopes within this many samples at the fine rate: 90 ms.
_CENTRING_REACH = 18
# The samples of a window by which beats are compared: from 120 ms before the beat to 220 ms after it.
_COMPARED = slice(BEFORE - 12, BEFORE + 22)
# The usual beat is found for each block of this many beats, so that it follows slow changes of shape.
_BEATS_PER_TEMPLATE = 64
# Correlations are raised to this power, so that only beats of nearly the same shape vote for each other.
_VOTE_POWER = 8
# This share of the largest lead's size is added to each lead's, so that a flat lead is not blown up.
_SIZE_FLOOR = 0.02
# Intervals to either side that give the present rate, and the rate of the stretch.
_NEAR, _FAR = 5, 30
# In seconds on the human time scale, intervals are clipped to these: 400 and 20 beats a minute.
_SHORTEST_RR, _LONGEST_RR = 0.15, 3
#: The logs of the ratios of intervals are multiplied by this, which brings them to a size of about 1.
TIMING_GAIN = 3
#: The place among the timings of the interval before the beat, relative to those nearby.
OWN_INTERVAL = 2
#: The place of twice the log of those intervals.
LEVEL = 9
# A beat's vote for the usual shape is a floor plus a sigmoid of that figure, which is half for a beat 12 % early.
_LEAST_VOTE, _ON_TIME_SLOPE, _ON_TIME_OFFSET = 0.1, 4, 1.5
#: The timings that a record's first beat lacks, by their place, each with the value that it then has.
AS_FIRST = dict.fromkeys([0, 1, 2, *range(TIMINGS, TIMINGS + RUN_BEFORE)], 0.0) | {12: 1.0}
#: The same for a record's last beat.
AS_LAST = dict.fromkeys([3, 4, 5, *range(TIMINGS + RUN_BEFORE, TIMINGS + RUN_BEFORE + RUN_AFTER)], 0.0) | {13: 1.0}


class Comparison(NamedTuple):
    """Tables with a slot per beat, on the human time scale.

    Attributes:
        windows: (batch, slot, lead, time), turned and scaled so that the usual complex is upright and of size 1.
        usual: The commonest shape around each beat, in the same form.
        likeness: (batch, slot): the correlation of the two.
        timings: (batch, slot, figure). The third is the log of the interval before the beat over those nearby.
        weights: (batch, slot, lead), by quality.
        signal: (batch, lead, time) that the windows were cut from, at ``FINE_RATE`` and without gaps.
        lengths: The lengths of that signal's rows, or None where none is padded.
        centres: (batch, slot), where the beats lie in it.
    """

    windows: Tensor
    usual: Tensor
    likeness: Tensor
    timings: Tensor
    weights: Tensor
    signal: Tensor
    lengths: Tensor | None
    centres: Tensor


def _timings(detection: Detection) -> Tensor:
    """(batch, slot, figure). An interval across a gap or noise counts as unknown, and not as a pause."""
    peaks = detection.beats.samples.to(detection.scale.factors.dtype).masked_fill(~detection.beats.present, torch.nan)
    rr = rr_intervals(detection.signal, detection.lengths, detection.fs, detection.scale, peaks)
    intervals = rr.masked_fill(follows_noise(detection), torch.nan) * detection.scale.factors / 1000
    logs = intervals.clamp(_SHORTEST_RR, _LONGEST_RR).log().float()
    near, far = around(logs, _NEAR), around(logs, _FAR)
    level = near.exp().nanmean(-1, keepdim=True).log().nan_to_num()
    short, median, long = quantiles(far, far.isfinite(), (0.25, 0.5, 0.75))
    steps = far.diff().abs()
    small_step, usual_step = quantiles(steps, steps.isfinite(), (0.25, 0.5))
    # The three intervals before the beat and the three after it, of which the middle two are its own.
    own = near[..., _NEAR - 2 : _NEAR + 4]
    unknown = own[..., 2:4].isnan().to(own.dtype)
    relative = torch.cat([own, short, median, long], -1) - level
    # The factors bring each figure to a size of about 1.
    figures = [TIMING_GAIN * relative.nan_to_num(), 2 * level, 3 * small_step.sqrt(), 3 * usual_step.sqrt(), unknown]
    run = far[..., _FAR - RUN_BEFORE + 1 : _FAR + RUN_AFTER + 1] - level
    return torch.cat([*figures, TIMING_GAIN * run.nan_to_num()], -1)


def _centred(signal: Tensor, lengths: Tensor | None, times: Tensor, weights: Tensor) -> Tensor:
    """(batch, slot) samples at ``FINE_RATE``: the centre of the slopes of the complex at each of the ``times``.

    People and detectors mark different points of a complex, and its highest peak may change from R to S.
    """
    centres = (times * FINE_RATE).round().long()
    offsets = torch.arange(-_CENTRING_REACH, _CENTRING_REACH + 1, device=signal.device)
    for _ in range(2):
        near = excerpts(signal, centres - _CENTRING_REACH - 1, len(offsets) + 2, lengths)
        power = ((near[..., 2:] - near[..., :-2]).square() * weights[..., None]).sum(2)
        # A taper, so that slopes at the edge of the reach count less.
        power = power * (1 - (offsets / (_CENTRING_REACH + 4)).square())
        centres = centres + ((power * offsets).sum(-1) / (power.sum(-1) + 1e-30)).round().long()
    return centres


def _windows(signal: Tensor, lengths: Tensor | None, centres: Tensor) -> Tensor:
    """(batch, slot, lead, time) at ``RATE``, smoothed by (1, 2, 1) as the rate is halved, and without their mean."""
    fine = excerpts(signal, centres - _FINE * BEFORE - 1, _FINE * SAMPLES + 1, lengths)
    windows = fine[..., :-1:2] + 2 * fine[..., 1::2] + fine[..., 2::2]
    return windows - windows.mean(-1, keepdim=True)


def _usual(windows: Tensor, shapes: Tensor, on_time: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """The mean window and shape of the commonest kind in each beat's block. Beats count by being ``on_time``."""
    slots = windows.shape[1]
    size = min(slots, _BEATS_PER_TEMPLATE)
    numbers = torch.arange(slots, device=windows.device)
    # The last block ends with the last beat, and so overlaps the one before it.
    members = numbers[::size].minimum((counts[:, None] - size).clamp(min=0))[..., None] + numbers[:size]
    rows = torch.arange(windows.shape[0], device=windows.device)[:, None, None]
    blocks = shapes[rows, members]
    votes = (blocks @ blocks.mT).clamp(min=0).pow(_VOTE_POWER) * on_time[rows, members][:, :, None]
    commonest = votes.sum(-1).argmax(-1)
    shares = votes.gather(-2, commonest[..., None, None].expand(-1, -1, 1, size))
    shares = shares / (shares.sum(-1, keepdim=True) + 1e-30)
    block_of_slot = numbers // size
    mean_windows = (shares @ windows.flatten(2)[rows, members])[:, block_of_slot, 0]
    mean_shapes = (shares @ blocks)[:, block_of_slot, 0]
    return mean_windows.view_as(windows), normalize(mean_shapes, dim=-1, eps=1e-30)


def compare_beats(detection: Detection) -> Comparison:
    beats = detection.beats
    seconds = beats.samples.to(detection.scale.factors.dtype) / detection.fs
    times = seconds * detection.scale.factors
    weights = detection.quality.weights(seconds).mT
    signal, lengths = at_rate(bridged(detection.signal), detection.lengths, detection.fs, FINE_RATE, detection.scale)
    centres = _centred(signal, lengths, times, weights)
    timings = _timings(detection).to(signal.dtype)
    windows = _windows(signal, lengths, centres)
    compared = windows[..., _COMPARED]
    slopes = (compared[..., 2:] - compared[..., :-2]) * weights.sqrt()[..., None]
    shapes = normalize(slopes.flatten(2), dim=-1, eps=1e-30) * beats.present[..., None]
    # In bigeminy both shapes are as common, and the normal one is that which does not come early.
    on_time = _LEAST_VOTE + (_ON_TIME_SLOPE * timings[..., OWN_INTERVAL] + _ON_TIME_OFFSET).sigmoid()
    usual, usual_shapes = _usual(windows, shapes, on_time, beats.counts)
    complexes = usual[..., _COMPARED]
    size = complexes.abs().amax(-1, keepdim=True)
    polarity = complexes.pow(3).sum(-1, keepdim=True).sign()
    gain = polarity / (size + _SIZE_FLOOR * size.amax(2, keepdim=True) + 1e-30)
    likeness = (shapes * usual_shapes).sum(-1)
    return Comparison(windows * gain, usual * gain, likeness, timings, weights, signal, lengths, centres)
