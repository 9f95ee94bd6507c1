"""From the probabilities of the wave classes to each beat's bounds, for all beats of a batch at once."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.neighbours import around, likeness, mean_around
from ecgtorch.tensors.padded import excerpts

# The delineator's classes. Class 0 is no wave.
P_CLASS, _QRS, _T_RISE, _T_FALL = 1, 2, 3, 4
T_CLASSES = slice(_T_RISE, _T_FALL + 1)
# How far from R each wave is looked for, in seconds.
_QRS_REACH, _P_REACH, _T_REACH = 0.2, 0.55, 0.95
# A wave is clear where its probability is above this.
_CLEAR = 0.5
# The area by which a wave's probability must exceed its level, in seconds, so that a flicker is no wave.
_LEAST_P, _LEAST_T = 0.008, 0.002
# A T end whose standard deviation is under the first of these, in seconds, is the beat's own. Towards the second it
# gives way to the mean of the like beats around it.
_CLEAR_END, _UNCLEAR_END = 0.012, 0.035
# This much of the network's belief about a T end is dropped at either side, since a far tail would swell its spread.
_TAIL = 0.06
# A wave counts from this probability where it is expected. A T wave always is.
_FAINT = 0.15
# A P wave is expected where this share of the like beats have a clear one.
_USUAL_P_SHARE = 0.35
# Two P waves are separate if the probability falls under this between them, and the later one lasts these seconds.
_P_BREAK = 0.1
_SHORTEST_LAST_P = 0.05
# A complex that lies further than these seconds from its beat is not that beat's.
_QRS_SLACK = 0.04
# The T peak stays within these shares of its wave, so that the three marks are in order.
_EARLIEST_PEAK, _LATEST_PEAK = 0.05, 0.95


def _window(row: Tensor, first: Tensor, low: Tensor, high: Tensor, size: int) -> Tensor:
    """(batch, slot, size) values of (batch, frame) from ``first`` on; zero outside ``low`` to ``high``."""
    steps = torch.arange(size, device=row.device)
    inside = (steps >= (low.clamp(min=0) - first)[..., None]) & (steps <= (high - first)[..., None])
    return excerpts(row[:, None], first, size)[:, :, 0] * inside


def _crossing(excess: Tensor, index: Tensor) -> Tensor:
    """Where ``excess`` passes zero between the frames ``index - 1`` and ``index``."""
    before, after = (
        excess.gather(-1, at[..., None].clamp(0, excess.shape[-1] - 1))[..., 0] for at in (index - 1, index)
    )
    return index - 1 + torch.where(before * after < 0, before / (before - after), 0.5)


def _wave(probability: Tensor, level: float, least: float) -> Tensor:
    """(2, batch, slot): the bounds of the stretch that exceeds ``level`` by the largest sum; NaN if under ``least``."""
    excess = probability - level
    total = pad(excess, (1, 0)).cumsum(-1)
    lowest, starts = total.cummin(-1)
    gain, stop = (total - lowest).max(-1)
    start = starts.gather(-1, stop[..., None])[..., 0]
    return torch.where(gain >= least, torch.stack([_crossing(excess, start), _crossing(excess, stop)]), torch.nan)


def _count_from_here(mask: Tensor) -> Tensor:
    return mask.flip(-1).cumsum(-1, dtype=torch.int32).flip(-1)


def _last_p_wave(p: Tensor, rate: float) -> Tensor:
    """Zero the probabilities before the last P wave. In heart block it is the last before the complex that counts."""
    is_wave = p > _CLEAR
    begins = is_wave & ~pad(is_wave, (1, 0))[..., :-1]
    wave_follows = (_count_from_here(begins) > 0) & (_count_from_here(is_wave) >= _SHORTEST_LAST_P * rate)
    is_break = wave_follows & (p < _P_BREAK)
    return p * (_count_from_here(is_break) == 0)


def _t_wave(rise: Tensor, fall: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    """(3, batch, slot): onset, peak and end; and the standard deviation of the end."""
    wave = rise + fall
    clear, faint = (_wave(wave, level, _LEAST_T * rate) for level in (_CLEAR, _FAINT))
    onset, end = torch.where(clear.isnan(), faint, clear)
    frames = torch.arange(rise.shape[-1], device=rise.device)
    inside = (frames >= onset[..., None]) & (frames <= end[..., None])
    balance = (rise - fall) * inside
    peak = _crossing(balance, balance.cumsum(-1).argmax(-1) + 1)
    # From its top on, the wave's probability is the chance that it has not ended yet, which gives the expected end.
    height, top = (wave * inside).max(-1, keepdim=True)
    ahead = wave.flip(-1).cummax(-1).values.flip(-1)
    going_on = torch.where(frames > top, ((ahead / height - _TAIL) / (1 - 2 * _TAIL)).clamp(0, 1), 0.0)
    remaining = going_on.sum(-1)
    mean_square = (going_on * (2 * (frames - top) - 1)).sum(-1)
    spread = (mean_square - remaining.square()).clamp(min=0).sqrt()
    end = torch.where(end.isnan(), end, top[..., 0] + 0.5 + remaining)
    return torch.stack([onset, peak, end]), spread


def _steadied(t_wave: Tensor, spread: Tensor, beats: Tensor, alike: Tensor, limits: Tensor, rate: float) -> Tensor:
    """The T wave with an unclear end drawn to those of the like beats, and its marks in order before the ``limits``."""
    onset, peak, end = t_wave
    usual = mean_around(end - beats, alike / around(spread.square() + (_CLEAR_END * rate) ** 2))
    share = ((spread / rate - _CLEAR_END) / (_UNCLEAR_END - _CLEAR_END)).clamp(0, 1)
    end = end.lerp(beats + usual, share).maximum(onset + 1).minimum(limits)
    onset = onset.minimum(end - 0.1)
    peak = peak.maximum(onset.lerp(end, _EARLIEST_PEAK)).minimum(onset.lerp(end, _LATEST_PEAK))
    return torch.stack([onset, peak, end])


def _p_wave(p: Tensor, alike: Tensor, rate: float) -> Tensor:
    """(2, batch, slot): the onset and the end of each P wave, or NaN."""
    p = _last_p_wave(p, rate)
    clear, faint = (_wave(p, level, _LEAST_P * rate) for level in (_CLEAR, _FAINT))
    is_expected = mean_around(clear[0].isfinite().to(alike.dtype), alike) > _USUAL_P_SHARE
    return torch.where(clear.isnan() & is_expected, faint, clear)


def wave_bounds(
    probabilities: Tensor, last: Tensor, beats: Tensor, present: Tensor, rate: float
) -> tuple[dict[str, Tensor], Tensor]:
    """Bounds (batch, slot) in frames, from (batch, class, frame) probabilities at ``rate``; and the T ends' spread.

    ``last`` (batch, 1) is each row's last frame, and ``beats`` are in frames too. Each wave is looked for between its
    neighbours, so the waves are in order and none runs into the next beat.
    """
    has_next = pad(present[:, 1:], (0, 1))
    centre = beats.round().long()

    # Each complex is looked for between the midpoints to the beats on either side.
    middles = (beats + beats.roll(-1, -1)) / 2
    low = pad(middles[:, :-1] + 1, (1, 0))
    high = torch.where(has_next, middles - 1, last)
    reach = round(_QRS_REACH * rate)
    qrs = _window(probabilities[:, _QRS], centre - reach, low, high, 2 * reach + 1)
    qrs_on, qrs_off = _wave(qrs, _CLEAR, 0).to(beats.dtype) + centre - reach
    slack = _QRS_SLACK * rate
    unmarked = (qrs.amax(-1) <= _CLEAR) | (qrs_on > beats + slack) | (qrs_off < beats - slack)
    qrs_on = qrs_on.minimum(beats - 0.5).masked_fill(unmarked, torch.nan)
    qrs_off = qrs_off.maximum(beats + 0.5).masked_fill(unmarked, torch.nan)
    begins, ends = qrs_on.fmin(beats - 0.5), qrs_off.fmax(beats + 0.5)
    alike = likeness(beats / rate, (qrs_off - qrs_on) / rate, present)

    # Each T wave lies between its own complex and the next.
    latest = torch.where(has_next, begins.roll(-1, -1) - 1, last)
    limits = (centre, ends + 1, latest, round(_T_REACH * rate))
    rise, fall = (_window(probabilities[:, kind], *limits) for kind in (_T_RISE, _T_FALL))
    t_wave, spread = _t_wave(rise, fall, rate)
    t_wave = t_wave.to(beats.dtype) + centre
    spread = spread.to(beats.dtype)
    # A bound at the record's edge is where the signal ends, not the wave.
    is_cut_off = ~has_next & (t_wave[2] + spread > last - 1)
    t_on, t_peak, t_off = _steadied(t_wave.masked_fill(is_cut_off, torch.nan), spread, beats, alike, latest + 0.5, rate)

    # Each P wave lies between the T wave before it and its own complex.
    reach = round(_P_REACH * rate)
    low = pad(t_off.fmax(ends)[:, :-1] + 1, (1, 0))
    p = _window(probabilities[:, P_CLASS], centre - reach, low, begins - 1, reach)
    p_wave = _p_wave(p, alike, rate)
    p_wave = p_wave.to(beats.dtype) + centre - reach
    p_on, p_off = p_wave.masked_fill(p_wave[0] < 0.5, torch.nan)
    bounds = {
        "p_on": p_on,
        "p_off": p_off,
        "qrs_on": qrs_on.masked_fill(qrs_on < 0, torch.nan),
        "qrs_off": qrs_off.masked_fill(qrs_off > last, torch.nan),
        "t_peak": t_peak,
        "t_off": t_off,
        "t_on": t_on,
    }
    return bounds, spread
