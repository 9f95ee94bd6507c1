"""Telling a small animal's heart from a human one, by its rate and by how brief its complexes are."""

from collections.abc import Callable

import torch
from torch import Tensor

from ecgtorch.beats.detection.cleaning import without_spikes
from ecgtorch.beats.frames import at_rate
from ecgtorch.beats.species import SPECIES, TimeScale
from ecgtorch.beats.table import RoughBeats
from ecgtorch.functional.gaps import bridged
from ecgtorch.tensors.padded import excerpts, lengths_of, quantiles, within

#: The rate in Hz at which an excerpt is looked at, once it is slowed to the human time scale.
RATE = 200.0
# The animals that are looked for, each with the lowest heart rate at which it is recognised. A dog's ECG is too
# like a child's.
_LOWEST_HEART_RATES = {"rabbit": 135, "rat": 290, "mouse": 470}
# An animal is looked for only where this many samples a second are left of its slowed ECG.
_LEAST_SLOWED_RATE = 50
# Each signal is judged from this many excerpts, which are this many seconds long once they are slowed.
_EXCERPTS = 3
_SLOWED_SECONDS = 6.0
# An interval is steady within this share of the median.
_STEADY = 0.25
# An excerpt needs this share of steady intervals, and at least this many.
_LEAST_STEADY_SHARE = 0.7
_FEWEST_INTERVALS = 3
# These quantiles of a lead's slopes stand for its noise and for its complexes. The rare spikes lie above both.
_SLOPE_QUANTILES = (0.6, 0.97)
# Between a human's beats, a ripple may look like a mouse's. The detector does not give it this quality.
_LEAST_QUALITY = 0.5
# In slowed samples: how far a complex's steepest point lies from its detection, and how far its slopes are summed.
_SEARCH, _REACH = 12, 30
# This share of the steepest squared slope is taken off all, as noise and the slopes of the other waves.
_FLOOR = 0.008
# The longest complex that passes for a rabbit's and for a rodent's, in slowed seconds by the measure of _durations.
_LONGEST_COMPLEX = {"rabbit": 0.018, "rat": 0.026, "mouse": 0.028}
# A human heart can be as fast as a rabbit's, and its complex as brief in some leads, but its T wave peaks later.
# This is the latest peak that is a rabbit's, in slowed seconds after the complex.
_LATEST_T_PEAK = 0.36
# The peak is looked for between these slowed seconds, and within this share of the RR interval.
_T_SEARCH = (0.13, 0.7)
_T_SHARE = 0.68


def _peakiest_lead(pieces: Tensor) -> Tensor:
    """(item, 1, time) of (item, lead, time): the lead whose slopes are least like noise, spikes aside."""
    if pieces.shape[1] == 1:
        return pieces
    usual, steep = quantiles((pieces[..., 2:] - pieces[..., :-2]).abs(), None, _SLOPE_QUANTILES)
    best = (steep / (usual + 0.01 * steep + 1e-30)).argmax(1, keepdim=True)
    return pieces.gather(1, best.expand(-1, -1, pieces.shape[-1]))


def _durations(slowed: Tensor, rough: RoughBeats) -> Tensor:
    """(item,): the standard deviation in time of the squared slope of the mean complex, in seconds."""
    slopes = slowed[..., 2:] - slowed[..., :-2]
    present = within(rough.counts, rough.times.shape[-1])[..., None]
    starts = (rough.times * RATE).long() - _SEARCH
    near = excerpts(slopes, starts, 2 * _SEARCH + 1)[:, :, 0] * present
    # A rise and a fall may be equally steep, so all complexes are aligned on the kind that is steeper overall.
    rises = near.amax(-1).sum(-1) >= -near.amin(-1).sum(-1)
    steepest = starts + torch.where(rises[:, None, None], near, -near).argmax(-1)
    complexes = excerpts(slopes, steepest - _REACH, 2 * _REACH + 1)[:, :, 0] * present
    power = (complexes / (complexes.norm(dim=-1, keepdim=True) + 1e-30)).sum(1).square()
    power = (power - _FLOOR * power.amax(-1, keepdim=True)).clamp(min=0)
    shares = power / (power.sum(-1, keepdim=True) + 1e-30)
    time = torch.arange(2 * _REACH + 1, device=power.device)
    centre = (shares * time).sum(-1, keepdim=True)
    variance = (shares * (time - centre).square()).sum(-1)
    return variance.sqrt() / RATE


def _t_peaks(slowed: Tensor, rough: RoughBeats, rates: Tensor) -> Tensor:
    """(item,): the seconds from the complex to where the mean beat lies furthest from its level."""
    first, last = (round(seconds * RATE) for seconds in _T_SEARCH)
    present = within(rough.counts, rough.times.shape[-1])[..., None]
    beats = excerpts(slowed, (rough.times * RATE).long() + first, last - first)[:, :, 0]
    mean = ((beats - beats[..., :1]) * present).sum(1)
    times = torch.arange(first, last, device=slowed.device) / RATE
    (level,) = quantiles(mean, times * rates[:, None] < 60, (0.5,))
    heights = (mean - level).abs() * (times * rates[:, None] < 60 * _T_SHARE)
    return (first + heights.argmax(-1)) / RATE


def _steady_rates(rough: RoughBeats) -> Tensor:
    """(item,) in beats a slowed minute; 0 where the beats are too few, irregular or noisy."""
    intervals = rough.times - rough.times.roll(1, -1)
    known = within(rough.counts, intervals.shape[-1]) & (intervals > 0)
    (usual,) = quantiles(intervals, known, (0.5,))
    steady = (known & ((intervals - usual).abs() < _STEADY * usual)).sum(-1)
    is_steady = (steady >= _FEWEST_INTERVALS) & (steady >= _LEAST_STEADY_SHARE * known.sum(-1))
    if rough.quality is not None:
        is_steady = is_steady & (rough.quality.mean((1, 2)) >= _LEAST_QUALITY)
    return torch.where(is_steady, 60 / usual[:, 0].clamp(min=1e-3), 0.0)


def _slowed(pieces: Tensor, fs: float, species: str) -> Tensor:
    scale = TimeScale.of(species, pieces)
    pieces = without_spikes(pieces[..., : round(_SLOWED_SECONDS * fs / scale.choices[0]) + 1], fs, scale)
    return at_rate(pieces, None, fs, RATE, scale)[0][..., : round(_SLOWED_SECONDS * RATE)]


def find_time_scale(
    signal: Tensor, lengths: Tensor | None, fs: float, detect: Callable[[Tensor], RoughBeats]
) -> TimeScale:
    """The scale of each row of (batch, lead, time): that of the smallest animal that most of its excerpts fit.

    An excerpt fits if, slowed by the animal's scale, it has steady beats at a rate that the animal can have, with
    complexes no longer than human ones. A fast human heart fails the last test. ``detect`` finds the beats of
    (item, 1, time) at ``RATE``.
    """
    human = TimeScale.of("human", signal)
    animals = [name for name in _LOWEST_HEART_RATES if fs / SPECIES[name].time_scale >= _LEAST_SLOWED_RATE]
    if not animals:
        return human
    size = round(_SLOWED_SECONDS * fs / SPECIES[animals[0]].time_scale) + 1
    room = (lengths_of(signal, lengths)[:, None] - size).clamp(min=0)
    starts = room * (2 * torch.arange(_EXCERPTS, device=signal.device) + 1) // (2 * _EXCERPTS)
    pieces = _peakiest_lead(bridged(excerpts(signal, starts, size, lengths)).flatten(0, 1))
    slowed = torch.cat([_slowed(pieces, fs, name) for name in animals])
    rough = detect(slowed)
    rates = _steady_rates(rough)
    per_animal = (len(animals), -1, _EXCERPTS)
    durations = _durations(slowed, rough).view(per_animal)
    t_peaks = _t_peaks(slowed, rough, rates).view(per_animal)
    rates = rates.view(per_animal)
    factors, choices = human.factors, human.choices
    for number, name in enumerate(animals):
        factor = SPECIES[name].time_scale
        fits = (rates[number] * factor >= _LOWEST_HEART_RATES[name]) & (durations[number] <= _LONGEST_COMPLEX[name])
        if name == "rabbit":
            fits = fits & (t_peaks[number] <= _LATEST_T_PEAK)
        most_fit = 2 * fits.sum(-1, keepdim=True) > _EXCERPTS
        factors = factors.masked_fill(most_fit, factor)
        choices = (*choices, factor)
    return TimeScale(factors, choices)
