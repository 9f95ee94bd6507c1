"""Simulated changes to real mean beats: those of ischemia, and those that only look like it."""

import torch
from torch import Tensor

from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE, REST, SAMPLES
from ecgtorch.recipes.stretching import interpolate

#: How many numbers from 0 to 1 each of these functions takes for an example.
HARMLESS_DRAWS, INJURY_DRAWS, NOISE_DRAWS = 5, 8, 8
# In seconds after the centre of the complex: where it ends, and where ST is read.
_J_POINT, _ST_POINT = 0.04, 0.12
# The peak and the end of the T wave, in seconds after that centre at 60 beats a minute.
_T_PEAK, _T_END = 0.26, 0.37
# In mV: the ST shift that counts as ischemic half the time, as at the edge of a marked episode; and how sharply
# that share rises.
_EVEN_MV, _SOFTNESS_MV = 0.055, 0.01
_LARGEST_MV = 1.2
# A mean beat keeps some of an electrode's motion, so this share of the beats gets slow noise.
_NOISY_SHARE = 0.25
_MOST_NOISE_MV = 0.09
_NOISE_HZ = (0.5, 6.0)


def _times(like: Tensor) -> Tensor:
    return (torch.arange(SAMPLES, device=like.device) - BEFORE) / RATE


def _signed(draw: Tensor) -> Tensor:
    """From −1 to 1, and mostly small."""
    return (2 * draw - 1) ** 3


def _t_wave(times: Tensor, rr: Tensor) -> Tensor:
    return (-0.5 * ((times / rr.sqrt() - _T_PEAK) / 0.05).square()).exp()


def with_harmless_changes(beats: Tensor, other_lead: Tensor, rr: Tensor, draws: Tensor) -> tuple[Tensor, Tensor]:
    """(batch, time) at another heart rate, size and axis, and with another T wave; and the new ``rr`` (batch, 1)."""
    rate, size, turn, height, shift = draws.split(1, -1)
    times = _times(beats)
    faster = (0.45 * _signed(rate) + 0.1).exp()
    beats = beats * (0.25 * _signed(size)).exp() + 0.25 * _signed(turn) * other_lead
    beats = beats + 0.25 * _signed(height) * _t_wave(times, rr)
    # QT follows the cube root of RR, and the complex keeps its width.
    source = times + (times - _J_POINT).clamp(min=0) * (faster ** (1 / 3) - 1) + 0.004 * (2 * shift - 1)
    return interpolate(beats[:, None], BEFORE + source * RATE)[:, 0], rr / faster


def with_injury(beats: Tensor, rr: Tensor, draws: Tensor) -> tuple[Tensor, Tensor]:
    """(batch, time) with the ST segment raised or lowered, and the chance (batch, 1) that this counts as ischemic."""
    is_clear, size, sign, onset, slope, end, t_change, t_size = draws.split(1, -1)
    times = _times(beats)
    clear_shift = _EVEN_MV * (_LARGEST_MV / _EVEN_MV) ** size.square()
    slight_shift = _EVEN_MV * size.square()
    millivolts = torch.where(is_clear < 0.5, clear_shift, slight_shift)
    rise = ((times - _J_POINT + 0.04 * onset - 0.01) / 0.01).sigmoid()
    fall = ((rr.sqrt() * _T_END * (0.7 + 0.35 * end) - times) / 0.03).sigmoid()
    level = rise * fall * (1 + (10 * slope - 4) * (times - _ST_POINT)).clamp(min=0)
    shape = level + 2.5 * (t_change - 0.4) * t_size * _t_wave(times, rr)
    injured = beats + torch.where(sign < 0.55, -millivolts, millivolts) * shape
    return injured, ((millivolts - _EVEN_MV) / _SOFTNESS_MV).sigmoid()


def with_noise(beats: Tensor, draws: Tensor) -> Tensor:
    """Three slow waves, which like the beat are 0 in the PQ segment."""
    is_noisy, size, pitches, phases = draws.split([1, 1, 3, 3], -1)
    hertz = _NOISE_HZ[0] * (_NOISE_HZ[1] / _NOISE_HZ[0]) ** pitches
    noise = (2 * torch.pi * (hertz[..., None] * _times(beats) + phases[..., None])).sin().mean(1)
    noise = noise - noise[:, REST].mean(-1, keepdim=True)
    return beats + 2 * _MOST_NOISE_MV * size * (is_noisy < _NOISY_SHARE) * noise
