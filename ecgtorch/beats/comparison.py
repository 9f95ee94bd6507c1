"""Each beat beside the usual beat of its stretch of the record, and the intervals around it."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ecgtorch.beats.frames import at_rate
from ecgtorch.beats.intervals import rr_intervals
from ecgtorch.beats.neighbours import around
from ecgtorch.beats.quality import follows_noise
from ecgtorch.beats.survey import Survey
from ecgtorch.functional._padded import excerpts, quantiles
from ecgtorch.functional.gaps import bridged

#: The rate of the windows in Hz, and their samples before a beat and in all.
RATE, BEFORE, SAMPLES = 100, 30, 72
# Beats are placed at twice that rate, and at the centre of their slopes within this many such samples.
_FINE, _CENTRING_REACH = 2, 18
FINE_RATE = RATE * _FINE
# The samples of a window by which beats are compared.
_COMPARED = slice(BEFORE - 12, BEFORE + 22)
_BEATS_PER_TEMPLATE = 64
# Intervals to either side that give the present rate, and the rate of the stretch.
_NEAR, _FAR = 5, 30
#: The figures of timing that a record's first beat lacks, each with the value that it then has; and those of its last.
AS_FIRST, AS_LAST = {0: 0.0, 1: 0.0, 2: 0.0, 12: 1.0}, {3: 0.0, 4: 0.0, 5: 0.0, 13: 1.0}


class Comparison(NamedTuple):
    """Tables with a slot per beat, on the human time scale.

    Attributes:
        windows: (batch, slot, lead, time), turned and scaled so that the usual complex is upright and of size 1.
        usual: The same of the commonest shape around each beat.
        likeness: (batch, slot): the correlation of the two.
        timings: (batch, slot, figure). The third is the log of the interval before the beat over those nearby.
        weights: (batch, slot, lead), by quality.
        signal: (batch, lead, time) that the windows were cut from, at ``FINE_RATE`` and without gaps.
        lengths: Of its rows, or None where none is padded.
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


def _timings(survey: Survey) -> Tensor:
    """An interval across a gap or noise is unknown, like that before the first beat, and no pause."""
    peaks = survey.beats.samples.to(survey.scale.factors.dtype).masked_fill(~survey.beats.present, torch.nan)
    rr = rr_intervals(survey.signal, survey.lengths, survey.fs, survey.scale, peaks)
    intervals = rr.masked_fill(follows_noise(survey), torch.nan) * survey.scale.factors / 1000
    logs = intervals.clamp(0.15, 3).log().float()
    near, far = around(logs, _NEAR), around(logs, _FAR)
    level = near.exp().nanmean(-1, keepdim=True).log().nan_to_num()
    short, median, long = quantiles(far, far.isfinite(), (0.25, 0.5, 0.75))
    steps = far.diff().abs()
    small_step, usual_step = quantiles(steps, steps.isfinite(), (0.25, 0.5))
    own = near[..., _NEAR - 2 : _NEAR + 4]
    unknown = own[..., 2:4].isnan().to(own.dtype)
    relative = torch.cat([own, short, median, long], -1) - level
    # The factors bring each figure to a size of about 1.
    return torch.cat([3 * relative.nan_to_num(), 2 * level, 3 * small_step.sqrt(), 3 * usual_step.sqrt(), unknown], -1)


def _centred(signal: Tensor, lengths: Tensor | None, times: Tensor, weights: Tensor) -> Tensor:
    """(batch, slot) samples at ``FINE_RATE``: the centre of the slopes of the complex at each of the ``times``.

    People and detectors mark different points of a complex, and its highest peak may change from R to S.
    """
    centres = (times * FINE_RATE).round().long()
    offsets = torch.arange(-_CENTRING_REACH, _CENTRING_REACH + 1, device=signal.device)
    for _ in range(2):
        near = excerpts(signal, centres - _CENTRING_REACH - 1, len(offsets) + 2, lengths)
        power = ((near[..., 2:] - near[..., :-2]).square() * weights[..., None]).sum(2)
        power = power * (1 - (offsets / (_CENTRING_REACH + 4)).square())
        centres = centres + ((power * offsets).sum(-1) / (power.sum(-1) + 1e-30)).round().long()
    return centres


def _windows(signal: Tensor, lengths: Tensor | None, centres: Tensor) -> Tensor:
    """(batch, slot, lead, time)."""
    fine = excerpts(signal, centres - _FINE * BEFORE - 1, _FINE * SAMPLES + 1, lengths)
    windows = fine[..., :-1:2] + 2 * fine[..., 1::2] + fine[..., 2::2]
    return windows - windows.mean(-1, keepdim=True)


def _usual(windows: Tensor, shapes: Tensor, on_time: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """The mean window and shape of the commonest kind in each beat's block. Beats count by being ``on_time``."""
    slots, size = windows.shape[1], min(windows.shape[1], _BEATS_PER_TEMPLATE)
    numbers = torch.arange(slots, device=windows.device)
    # The last block ends with the last beat, and so overlaps the one before it.
    members = numbers[::size].minimum((counts[:, None] - size).clamp(min=0))[..., None] + numbers[:size]
    rows = torch.arange(windows.shape[0], device=windows.device)[:, None, None]
    blocks = shapes[rows, members]
    votes = (blocks @ blocks.mT).clamp(min=0).pow(8) * on_time[rows, members][:, :, None]
    shares = votes.gather(-2, votes.sum(-1).argmax(-1)[..., None, None].expand(-1, -1, 1, size))
    shares = shares / (shares.sum(-1, keepdim=True) + 1e-30)
    means = ((shares @ table)[:, numbers // size, 0] for table in (windows.flatten(2)[rows, members], blocks))
    return next(means).view_as(windows), normalize(next(means), dim=-1, eps=1e-30)


def compare_beats(survey: Survey) -> Comparison:
    beats, seconds = survey.beats, survey.beats.samples.to(survey.scale.factors.dtype) / survey.fs
    times, weights = seconds * survey.scale.factors, survey.quality.weights(seconds).mT
    signal, lengths = at_rate(bridged(survey.signal), survey.lengths, survey.fs, FINE_RATE, survey.scale)
    centres = _centred(signal, lengths, times, weights)
    timings, windows = _timings(survey).to(signal.dtype), _windows(signal, lengths, centres)
    compared = windows[..., _COMPARED]
    slopes = (compared[..., 2:] - compared[..., :-2]) * weights.sqrt()[..., None]
    shapes = normalize(slopes.flatten(2), dim=-1, eps=1e-30) * beats.present[..., None]
    # In bigeminy both shapes are as common, and the normal one is that which does not come early.
    usual, usual_shapes = _usual(windows, shapes, 0.1 + (4 * timings[..., 2] + 1.5).sigmoid(), beats.counts)
    complexes = usual[..., _COMPARED]
    size = complexes.abs().amax(-1, keepdim=True)
    gain = complexes.pow(3).sum(-1, keepdim=True).sign() / (size + 0.02 * size.amax(2, keepdim=True) + 1e-30)
    likeness = (shapes * usual_shapes).sum(-1)
    return Comparison(windows * gain, usual * gain, likeness, timings, weights, signal, lengths, centres)
