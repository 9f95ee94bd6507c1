"""Taking dropouts, hum and narrow spikes out of a batch of signals, before their beats and waves are looked for."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ecgtorch.beats.detection.hum import without_hum
from ecgtorch.beats.species import TimeScale
from ecgtorch.functional.gaps import fill_gaps
from ecgtorch.tensors import is_concrete, is_readable
from ecgtorch.tensors.padded import step_for

# A long signal is cleaned this many seconds at a time, with a margin to either side that is looked at as well.
_PIECE_SECONDS = 1200
_MARGIN_SECONDS = 4
# A constant stretch of this many seconds is always a dropout.
_LONG_RUN = 1.5
# One of this many seconds is a dropout if such stretches are rare in the signal, or if it lies between two jumps.
_SHORT_RUN = 0.2
# With this many constant stretches a second, they are the rests of a noiseless or coarsely stored signal.
_USUAL_RUNS = 0.3
# A step of this many mean steps is a jump.
_JUMP = 12.0
# The widest spike in seconds.
_SPIKE_SECONDS = 0.0052
# A spike stands out from the samples around it by this multiple of their range.
_SPIKE_CONTRAST = 3.0
# Under this rate in Hz an R wave is itself only a few samples wide, so a spike must stand out more.
_COARSE_RATE = 200
_COARSE_CONTRAST = 8.0
# The mean step is estimated from one sample in this many, to save time.
_SAMPLING_STRIDE = 7


def _mean_step(rows: Tensor, lag: int) -> Tensor:
    """(row, 1), from a sample of the steps between values ``lag`` apart."""
    steps = (rows[:, lag::_SAMPLING_STRIDE] - rows[:, :-lag:_SAMPLING_STRIDE]).abs()
    return steps.nan_to_num(0, 0).sum(-1, keepdim=True) / steps.isfinite().sum(-1, keepdim=True).clamp(min=1)


def _places(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same as ``mask.nonzero()`` for (row, time), but several times faster."""
    return np.divmod(np.flatnonzero(mask), max(mask.shape[-1], 1))


def _may_have_dropouts(rows: Tensor, fs: float, jump: Tensor) -> bool:
    """A quick look, which finds every row that has one and few others."""
    size = max(round(_SHORT_RUN * fs) // 2, 1)
    blocks = rows[:, : rows.shape[-1] // size * size].unflatten(-1, (-1, size))
    candidates = blocks[(blocks[..., 0] == blocks[..., -1]) & (blocks[..., 0] == blocks[..., size // 2])]
    if (candidates == candidates[:, :1]).all(-1).any():
        return True
    row, zero = _places(rows[:, 1:-1].numpy() == 0)
    return bool(((rows[row, zero].abs() > jump[row, 0]) & (rows[row, zero + 2] == 0)).any())


def _without_dropouts(rows: Tensor, fs: float) -> Tensor:
    """(row, time) with NaN where a recorder wrote zeros or held a value, or where its amplifier was saturated."""
    jump = _JUMP * _mean_step(rows, 1)
    if is_readable(rows) and not _may_have_dropouts(rows, fs, jump):
        return rows
    steps = pad(rows.diff(), (1, 0), value=torch.nan)
    run = (steps != 0).cumsum(-1) - 1
    lengths = torch.zeros_like(rows).scatter_add(-1, run, torch.ones_like(rows))
    begins_with_jump = torch.zeros_like(rows).scatter_add(-1, run, (steps.abs() > jump).to(rows.dtype)) > 0
    lies_between_jumps = begins_with_jump & pad(begins_with_jump[:, 1:], (0, 1))
    is_short_run = lengths >= round(_SHORT_RUN * fs)
    seconds = rows.isfinite().sum(-1, keepdim=True) / fs
    are_rare = is_short_run.sum(-1, keepdim=True) <= _USUAL_RUNS * seconds
    is_dropout = (lengths >= _LONG_RUN * fs) | (is_short_run & (are_rare | lies_between_jumps))
    is_lost_packet = (lies_between_jumps & (lengths > 1)).gather(-1, run) & (rows == 0)
    return rows.masked_fill(is_dropout.gather(-1, run) | is_lost_packet, torch.nan)


def _is_spike(values: Tensor, around: list[Tensor], least: Tensor, contrast: float) -> Tensor:
    ring = torch.stack(around)
    low, high = ring.amin(0), ring.amax(0)
    return (values - high).maximum(low - values) > (contrast * (high - low)).maximum(least)


def _without_spikes(rows: Tensor, fs: float) -> Tensor:
    """(row, time) with a straight line in place of each pacing spike or corrupt sample."""
    width = max(round(_SPIKE_SECONDS * fs), 1)
    length = rows.shape[-1]
    if length <= 4 * width:
        return rows
    least = _JUMP * _mean_step(rows, width)
    contrast = _SPIKE_CONTRAST if fs >= _COARSE_RATE else _COARSE_CONTRAST
    first, before, inner, after, last = (rows[:, shift * width : length - (4 - shift) * width] for shift in range(5))
    if is_readable(rows):
        # Few samples stand far enough from their neighbours to be worth the whole test.
        at = _places(before.lerp(after, 0.5).sub_(inner).abs_().numpy() > least.numpy())
        if not _is_spike(inner[at], [x[at] for x in (first, before, after, last)], least[at[0], 0], contrast).any():
            return rows
    spikes = pad(_is_spike(inner, [first, before, after, last], least, contrast), (2 * width, 2 * width))
    with_flanks = max_pool1d(spikes[:, None].to(rows.dtype), 2 * width - 1, 1, width - 1)[:, 0] > 0
    return torch.where(rows.isfinite(), fill_gaps(rows.masked_fill(with_flanks, torch.nan)), rows)


def _in_pieces(clean: Callable[[Tensor], Tensor], signal: Tensor, fs: float) -> Tensor:
    """``clean`` over the leads of (batch, lead, time) in bounded memory. A signal that needs nothing is not copied."""
    rows = signal.flatten(0, 1)
    if not is_concrete(rows):
        return clean(rows).view_as(signal)
    core = round(_PIECE_SECONDS * fs)
    margin = round(_MARGIN_SECONDS * fs)
    step = step_for(rows.device, min(rows.shape[-1], core))
    result = rows
    for row in range(0, len(rows), step):
        for start in range(0, rows.shape[-1], core):
            skip = min(start, margin)
            piece = rows[row : row + step, start - skip : start + core + margin]
            cleaned = clean(piece)
            if cleaned is piece:
                continue
            if result is rows:
                result = rows.clone()
            result[row : row + step, start : start + core] = cleaned[:, skip : skip + core]
    return signal if result is rows else result.view_as(signal)


def without_dropouts_and_hum(signal: Tensor, fs: float) -> Tensor:
    """Mark dropouts as NaN and subtract mains hum, in (batch, lead, time) whose rows are NaN beyond their ends."""
    return _in_pieces(lambda rows: without_hum(_without_dropouts(rows, fs), fs), signal, fs)


def without_spikes(signal: Tensor, fs: float, scale: TimeScale) -> Tensor:
    """What counts as a spike depends on the time scale, since a mouse's complex is as narrow as a pacing spike."""
    return scale.select(lambda factor: _in_pieces(partial(_without_spikes, fs=fs / factor), signal, fs))
