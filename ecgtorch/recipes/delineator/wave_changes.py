"""Changes to the waves of a batch of marked strips (batch, time), for shapes that the databases lack."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from ecgtorch.functional import fill_gaps
from ecgtorch.recipes.delineator.wave_parts import EARLY_T, LATE_T, PQ, QRS, T_FALL, T_RISE, TP, P

# In samples: about 20 ms.
_P_SMOOTHING = 9


def is_t_wave(parts: Tensor) -> Tensor:
    return (parts == T_RISE) | (parts == T_FALL) | (parts == EARLY_T) | (parts == LATE_T)


def wave_alone(signal: Tensor, inside: Tensor) -> Tensor:
    """The waves ``inside``, above the line between their bounds; zero elsewhere."""
    return signal - fill_gaps(signal.masked_fill(inside, torch.nan))


def without_p_wave(signal: Tensor, p_wave: Tensor, parts: Tensor, is_lost: Tensor) -> tuple[Tensor, Tensor]:
    """The rows that lose it keep the noise that lay on it, or a straight line would give them away."""
    smooth = avg_pool1d(p_wave[:, None], _P_SMOOTHING, 1, _P_SMOOTHING // 2)[:, 0]
    return signal - smooth * is_lost, parts.masked_fill(is_lost & (parts == P), PQ)


def _delayed(rows: Tensor, delay: Tensor) -> Tensor:
    return rows.gather(-1, (torch.arange(rows.shape[-1], device=rows.device) - delay) % rows.shape[-1])


def with_second_hump(wave: Tensor, parts: Tensor, delay: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    """The T ``wave`` with a ``share`` of it delayed, as by drugs that prolong repolarization; and the new parts."""
    inside = is_t_wave(parts)
    earlier_parts = _delayed(parts, delay)
    late = is_t_wave(earlier_parts)
    meets_next_beat = (late & ((parts == P) | (parts == PQ) | (parts == QRS))).any(-1, keepdim=True)
    bounds = (inside[:, 1:] != inside[:, :-1]).sum(-1, keepdim=True)
    is_too_brief = ((parts == T_FALL) | (parts == LATE_T)).sum(-1, keepdim=True) < delay * bounds / 4
    share = share * ~(meets_next_beat | is_too_brief)
    changed = parts.masked_fill((share > 0) & late & (parts == TP), T_FALL)
    changed = changed.masked_fill((share > 0.5) & (earlier_parts == T_RISE) & (changed == T_FALL), T_RISE)
    return torch.lerp(wave, _delayed(wave, delay), share), changed
