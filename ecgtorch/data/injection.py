"""Simulated changes to real mean beats: those of ischemia, and those that only look like it."""

import torch
from torch import Tensor

from ecgtorch.beats.mean_beats import BEFORE, RATE, SAMPLES
from ecgtorch.data.strips import interpolate

#: How many numbers from 0 to 1 each of the two functions takes for an example.
HARMLESS_DRAWS, INJURY_DRAWS = 5, 8
# In seconds after the centre of the complex: where it ends, where ST is read, and the T peak and end at 60 a minute.
_J_POINT, _ST_POINT, _T_PEAK, _T_END = 0.04, 0.12, 0.26, 0.37
# In mV: the ST shift that counts as ischemic half the time, and how sharply that share rises.
_EVEN_MV, _SOFTNESS_MV = 0.075, 0.01
_LARGEST_MV = 1.2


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
    times, faster = _times(beats), (0.45 * _signed(rate) + 0.1).exp()
    beats = beats * (0.25 * _signed(size)).exp() + 0.25 * _signed(turn) * other_lead
    beats = beats + 0.25 * _signed(height) * _t_wave(times, rr)
    # QT follows the cube root of RR, and the complex keeps its width.
    source = times + (times - _J_POINT).clamp(min=0) * (faster ** (1 / 3) - 1) + 0.004 * (2 * shift - 1)
    return interpolate(beats[:, None], BEFORE + source * RATE)[:, 0], rr / faster


def with_injury(beats: Tensor, rr: Tensor, draws: Tensor) -> tuple[Tensor, Tensor]:
    """(batch, time) with the ST segment raised or lowered, and the chance (batch, 1) that this counts as ischemic."""
    is_clear, size, sign, onset, slope, end, t_change, t_size = draws.split(1, -1)
    times = _times(beats)
    millivolts = torch.where(is_clear < 0.5, _EVEN_MV * (_LARGEST_MV / _EVEN_MV) ** size.square(), 0.09 * size.square())
    rise = ((times - _J_POINT + 0.04 * onset - 0.01) / 0.01).sigmoid()
    fall = ((rr.sqrt() * _T_END * (0.7 + 0.35 * end) - times) / 0.03).sigmoid()
    level = rise * fall * (1 + (10 * slope - 4) * (times - _ST_POINT)).clamp(min=0)
    shape = level + 2.5 * (t_change - 0.4) * t_size * _t_wave(times, rr)
    injured = beats + torch.where(sign < 0.55, -millivolts, millivolts) * shape
    return injured, ((millivolts - _EVEN_MV) / _SOFTNESS_MV).sigmoid()
