"""Simulated changes to the course of real mean beats: those of ischemia, and those that only look like it."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgtorch.recipes.stretching import interpolate

#: How many numbers from 0 to 1 :func:`with_changes` takes for an example, and how many normal ones for each row.
DRAWS, NOISES = 88, 3
#: The changes begin within so many seconds.
SECONDS = 2560.0
# The share of the examples that gets each kind of change.
_ISCHEMIC, _FASTER, _TURNED, _CONDUCTED, _DRIFTING, _NOISY = 0.55, 0.35, 0.35, 0.12, 0.2, 0.25
# In seconds after the centre of the complex: the PQ segment, the end of the complex, and where ST is read.
_PQ, _J_POINT, _ST_POINT = -0.075, 0.04, 0.12
# The peak and the end of the T wave, in seconds after that centre at 60 beats a minute.
_T_PEAK, _T_END = 0.26, 0.37
# In mV, as in the Long-Term ST Database: an episode lasts while the shift is over the first, and reaches the second.
_EDGE_MV, _PEAK_MV = 0.05, 0.085
# A shift that comes within this share of those is neither an episode nor none.
_DOUBTFUL = 0.8
_LARGEST_MV = 1.5

Range = tuple[float, float]


class Course(NamedTuple):
    """Tables (batch, row, time) in mV, and the ``rr`` intervals (batch, row, 1) in seconds."""

    beats: Tensor
    references: Tensor
    rr: Tensor


class _Changes:
    """Draws shapes along a beat's ``times``, and their courses along the rows' ``seconds`` (batch, row, 1)."""

    def __init__(self, times: Tensor, seconds: Tensor, rr: Tensor, draws: Tensor) -> None:
        self.times, self.seconds = times, seconds
        self.pace = rr.mean(1, keepdim=True).sqrt()
        self.draws = iter(draws[..., None, None].unbind(1))

    def even(self, low: float = 0.0, high: float = 1.0) -> Tensor:
        return low + (high - low) * next(self.draws)

    def spread(self, low: float, high: float) -> Tensor:
        """Even on a logarithmic scale."""
        return low * (high / low) ** self.even()

    def happens(self, share: float) -> Tensor:
        return (self.even() < share).to(self.times.dtype)

    def sign(self, negative: float = 0.5) -> Tensor:
        return 1 - 2 * self.happens(negative)

    def wave(self, shortest: float, longest: float) -> Tensor:
        return (2 * torch.pi * (self.seconds / self.spread(shortest, longest) + self.even())).sin()

    def presence(self, share: float, rises: Range, holds: Range, falls: Range) -> Tensor:
        """From 0 to 1 and back, in this ``share`` of the examples. The ranges are in seconds."""
        since = self.seconds - SECONDS * self.even(-0.15, 0.95)
        rise, hold, fall = (self.spread(*seconds) for seconds in (rises, holds, falls))
        return torch.minimum(since / rise, (rise + hold + fall - since) / fall).clamp(0, 1) * self.happens(share)

    def bump(self, centre: Tensor | float, width: Tensor | float) -> Tensor:
        return (-((self.times - centre) / width).square()).exp()

    def t_wave(self) -> Tensor:
        return self.bump(_T_PEAK * self.pace, 0.07 * self.pace)

    def st_shift(self) -> Tensor:
        """About 1 where ST is read, with any slope, and with some change of the T wave."""
        rise = ((self.times - _J_POINT + self.even(-0.01, 0.03)) / 0.01).sigmoid()
        fall = ((self.pace * _T_END * self.even(0.7, 1.05) - self.times) / 0.03).sigmoid()
        slope = (1 + self.even(-3, 5) * (self.times - _ST_POINT)).clamp(min=0)
        return rise * fall * slope + self.even(-1, 1.5) * self.even() * self.t_wave()


def _faster(course: Course, times: Tensor, haste: Tensor) -> Course:
    """``haste`` is the change in the log of the rate. QT follows the cube root of RR, and the complex stays."""
    source = times + (times - _J_POINT).clamp(min=0) * ((haste / 3).exp() - 1)
    places = (source - times[0]) / (times[1] - times[0])
    beats = interpolate(course.beats.flatten(0, 1)[:, None], places.flatten(0, 1)).view_as(places)
    return course._replace(beats=beats, rr=course.rr * (-haste).exp())


def _with_ischemia(course: Course, draw: _Changes) -> tuple[Course, Tensor]:
    """Also the target. It may come within seconds and with taller complexes, as in an occlusion, or with exertion."""
    presence = draw.presence(_ISCHEMIC, (4, 180), (25, 1500), (4, 300))
    presence = presence * (1 + draw.even(0, 0.15) * draw.wave(50, 500))
    peak = _EDGE_MV * (_LARGEST_MV / _EDGE_MV) ** draw.even() ** 1.7
    course = _faster(course, draw.times, presence * draw.even(0, 0.45) * draw.happens(0.5))
    growth = draw.happens(0.4) * draw.even(-0.2, 0.5) * (peak / 0.2).clamp(max=1) * draw.bump(0, 0.03)
    beats = course.beats + presence * (draw.sign(0.55) * peak * draw.st_shift() + growth * course.beats)
    reached = torch.minimum(presence * peak / _EDGE_MV, peak / _PEAK_MV)
    target = (reached > 1).to(beats.dtype).masked_fill((reached > _DOUBTFUL) & (reached <= 1), torch.nan)
    return course._replace(beats=beats), target


def _with_exertion(course: Course, draw: _Changes) -> Course:
    """In a sound heart the T wave flattens, and the J point falls while the ST segment slopes up from it."""
    presence, effort = draw.presence(_FASTER, (10, 180), (25, 1200), (20, 300)), draw.even()
    course = _faster(course, draw.times, presence * (0.15 + 0.5 * effort))
    flattening = draw.even(0, 0.9) * ((draw.times - 0.14) / 0.03).sigmoid()
    upslope = ((draw.times - 0.03) / 0.01).sigmoid() * (-(draw.times - _J_POINT).clamp(min=0) / 0.11).exp()
    change = flattening * course.beats + draw.even(0, 0.22) * effort.sqrt() * upslope
    return course._replace(beats=course.beats - presence * change)


def _with_axis_shift(course: Course, draw: _Changes, other: Tensor) -> Course:
    """Some of ``other`` enters the lead. The monitor may or may not notice, and move the reference."""
    presence = draw.presence(_TURNED, (2, 40), (60, 20000), (2, 40))
    own, others = (x.abs().amax(-1, keepdim=True) for x in (course.references, other))
    entering = draw.sign() * draw.even(0.12, 0.37) * other * own.clamp(0.5, 2) / others.clamp(min=0.3)
    step = presence * (draw.even(-0.35, 0.35) * course.references + entering + draw.even(-0.1, 0.1) * draw.st_shift())
    return course._replace(beats=course.beats + step, references=course.references + draw.happens(0.3) * step)


def _with_other_conduction(course: Course, draw: _Changes, other: Tensor) -> Course:
    """It comes and goes at once. The beat turns into the ``other``, or gets a delta wave with its ST change."""
    switch = (4 * (sum(draw.wave(12, 380) for _ in range(3)) + draw.even(-1, 1))).clamp(0, 1)
    presence = switch * draw.presence(_CONDUCTED, (2, 3), (400, 20000), (2, 3))
    delta = draw.even(0.1, 0.5) * draw.bump(draw.even(-0.06, 0), 0.025)
    excited = draw.sign() * (delta - draw.even(0.05, 0.35) * (draw.st_shift() + draw.even(0, 2) * draw.t_wave()))
    change = excited.lerp(draw.even(0.4, 1) * (other - course.references), draw.happens(0.5))
    return course._replace(beats=course.beats + presence * change)


def _with_drift(course: Course, draw: _Changes) -> Course:
    """By up to 0.25 mV an hour, from some time before the example."""
    hours = (draw.seconds - SECONDS * draw.even(-1, 0.5)).clamp(min=0) / 3600
    drift = (draw.happens(_DRIFTING) * draw.even(-0.25, 0.25) * hours).clamp(-0.2, 0.2)
    return course._replace(beats=course.beats + drift * draw.st_shift())


def _with_motion(course: Course, draw: _Changes, noises: Tensor) -> Course:
    """What a mean beat keeps of an electrode's motion: slow waves, which like the beat are 0 in the PQ segment."""
    waves = (torch.pi * 3 * torch.arange(1, NOISES + 1, device=noises.device)[:, None] * (draw.times - _PQ)).sin()
    size = draw.even(0.01, 0.09) * draw.presence(_NOISY, (2, 30), (60, 20000), (2, 30))
    return course._replace(beats=course.beats + size * (noises + draw.even() * noises.roll(1, 1)) @ waves)


def with_changes(
    course: Course, times: Tensor, seconds: Tensor, other: Tensor, draws: Tensor, noises: Tensor
) -> tuple[Course, Tensor]:
    """The changed course, and whether each row (batch, row, 1) is now ischemic, or NaN if that is doubtful.

    Args:
        course: The real beats.
        times: Those of a beat's samples, in seconds from its complex.
        seconds: The time (batch, row, 1) of each row, from 0 to :data:`SECONDS`.
        other: A beat (batch, 1, time) of another heart.
        draws: (batch, :data:`DRAWS`).
        noises: (batch, row, :data:`NOISES`).
    """
    draw = _Changes(times, seconds, course.rr, draws)
    course, target = _with_ischemia(_with_exertion(course, draw), draw)
    course = _with_other_conduction(_with_axis_shift(course, draw, other), draw, other)
    return _with_motion(_with_drift(course, draw), draw, noises), target
