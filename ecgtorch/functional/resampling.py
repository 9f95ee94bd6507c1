"""Band-limited resampling at any ratio."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ecgtorch.functional._common import (
    as_float,
    check_length,
    check_positive,
    full_precision,
    joined,
    upload,
    widest_float,
)
from ecgtorch.functional._padded import lengths_of, take, within
from ecgtorch.functional.gaps import bridged, may_have_gaps

# The filter's cut-off as a share of half the lower rate, and the shape of its window. Together they give the pass band
# and the stop band that ``resample`` states.
_ROLLOFF = 0.92
_KAISER_BETA = 7.0
# A ratio of whole numbers up to this is resampled by one matrix, in blocks of at least so many outputs.
_LARGEST_PERIOD = 1024
_SMALLEST_BLOCK = 16
_CHUNK_ELEMENTS = 1 << 18
# At an odd ratio, weights are interpolated between this many phases; the error is under float32 rounding.
_PHASES = 2048
# Under this ratio the filter is so wide and smooth that fewer phases do, which bounds the size of their table.
_RATIO_OF_ALL_PHASES = 1 / 16


def _taps(distance: np.ndarray, ratio: float, half: int) -> np.ndarray:
    """Kaiser-windowed sinc weights for inputs ``distance`` samples from each output; rows sum to one."""
    inside = np.clip(1 - (distance / half) ** 2, 0, None)
    taps = np.sinc(_ROLLOFF * min(ratio, 1) * distance) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum(-1, keepdims=True)


@lru_cache(maxsize=16)
def _block_matrix(up: int, down: int, half: int) -> np.ndarray:
    """The (input, output) matrix that turns ``down`` samples and their margins into ``up`` samples."""
    distance = np.arange(-half, down + half) - np.arange(up)[:, None] * down / up
    return np.ascontiguousarray(_taps(distance, up / down, half).T)


def _excerpt(x: Tensor, start: int, stop: int) -> Tensor:
    """``x[..., start:stop]``, continued past the ends by point reflection, which keeps level and slope."""
    last = x.shape[-1] - 1
    parts = [x[..., max(start, 0) : stop]]
    if start < 0:
        parts.insert(0, 2 * x[..., :1] - x[..., torch.arange(-start, 0, -1, device=x.device).clamp(max=last)])
    if stop > last + 1:
        mirror = torch.arange(last - 1, 2 * last - stop, -1, device=x.device).clamp(min=0)
        parts.append(2 * x[..., last:] - x[..., mirror])
    return torch.cat(parts, -1) if len(parts) > 1 else parts[0]


def _per_chunk(x: Tensor, count: int, width: int) -> int:
    """How many frames of ``width`` samples to copy at once, so that they stay in cache."""
    if torch.compiler.is_compiling():
        return count
    budget = _CHUNK_ELEMENTS * (1 if x.device.type == "cpu" else 256)
    return max(1, budget // (width * max(1, math.prod(x.shape[:-1]))))


def _periodic(x: Tensor, ratio: Fraction, count: int, half: int) -> Tensor:
    repeat = math.ceil(_SMALLEST_BLOCK / ratio.numerator)
    up, down = ratio.numerator * repeat, ratio.denominator * repeat
    matrix = upload(torch.tensor(_block_matrix(up, down, half), dtype=x.dtype), x.device)
    blocks = math.ceil(count / up)
    step = _per_chunk(x, blocks, len(matrix))

    def part(first: int) -> Tensor:
        excerpt = _excerpt(x, first * down - half, min(first + step, blocks) * down + half)
        return (excerpt.unfold(-1, len(matrix), down).contiguous() @ matrix).flatten(-2)

    return joined(map(part, range(0, blocks, step)), blocks * up)[..., :count]


@lru_cache(maxsize=16)
def _phase_table(ratio: float, half: int) -> np.ndarray:
    phases = min(_PHASES, math.ceil(_PHASES * ratio / _RATIO_OF_ALL_PHASES))
    return _taps(np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases, ratio, half)


def _aperiodic(x: Tensor, ratio: float, count: int, half: int) -> Tensor:
    weights = upload(torch.tensor(_phase_table(ratio, half), dtype=x.dtype), x.device)
    step = _per_chunk(x, count, 2 * half)
    parts = []
    for first in range(0, count, step):
        fraction, whole = np.modf(np.arange(first, min(first + step, count)) / ratio)
        blend, phase = np.modf(fraction * (len(weights) - 1))
        rows, frame = (upload(torch.tensor(at, dtype=torch.int64), x.device) for at in (phase, whole - whole[0]))
        shares = upload(torch.tensor(blend[:, None], dtype=x.dtype), x.device)
        taps = torch.lerp(weights[rows], weights[rows + 1], shares)
        frames = _excerpt(x, int(whole[0]) + 1 - half, int(whole[-1]) + half + 1).unfold(-1, 2 * half, 1)
        parts.append((frames.index_select(-2, frame) * taps).sum(-1))
    return torch.cat(parts, -1)


def _reflected_at_ends(x: Tensor, lengths: Tensor, half: int) -> Tensor:
    """(batch, lead, time + half), each row continued past its own end as :func:`_excerpt` would."""
    last = lengths[:, None] - 1
    steps = torch.arange(1, half + 1, device=x.device)
    tails = 2 * take(x, last) - take(x, (last - steps).clamp(min=0))
    return torch.nn.functional.pad(x, (0, half)).scatter(-1, (last + steps)[:, None].expand_as(tails), tails)


def _gaps_after(gaps: Tensor, lengths: Tensor, new_lengths: Tensor, ratio: float, count: int) -> Tensor:
    """Outputs that are nearest to a missing input, or whose nearest input is missing."""
    inputs, outputs = (torch.arange(n, dtype=widest_float(gaps), device=gaps.device) for n in (gaps.shape[-1], count))
    nearest_input = (outputs / ratio).round().long().minimum(lengths[:, None] - 1)
    nearest_output = (inputs * ratio).round().long().minimum(new_lengths[:, None] - 1)
    missing = (gaps & within(lengths, gaps.shape[-1])[:, None]).float()
    hits = missing.new_zeros(*gaps.shape[:-1], count).scatter_add(-1, nearest_output[:, None].expand_as(gaps), missing)
    return take(gaps, nearest_input) | (hits > 0)


def resample_padded(
    x: Tensor, lengths: Tensor | None, fs: float, new_fs: float, zero_crossings: int = 24, has_gaps: bool = True
) -> tuple[Tensor, Tensor | None]:
    """:func:`resample` of (batch, lead, time), as if each row ended at its length; and the new lengths.

    Padding is NaN, going in and coming out. A false ``has_gaps`` promises finite rows instead, and the new padding
    then means nothing.
    """
    if fs == new_fs:
        return x, lengths
    ratio = new_fs / fs
    count = max(1, math.ceil(x.shape[-1] * ratio - 1e-6))
    half = math.ceil(zero_crossings / min(ratio, 1))
    gaps = ~x.isfinite() if has_gaps and may_have_gaps(x) else None
    filled = x if gaps is None else bridged(x)
    new_lengths = None
    if lengths is not None:
        filled = _reflected_at_ends(filled, lengths, half)
        new_lengths = (lengths.to(widest_float(x)) * ratio - 1e-6).ceil().long().clamp(1, count)
    fraction = Fraction(ratio).limit_denominator(_LARGEST_PERIOD)
    is_periodic = fraction.numerator <= _LARGEST_PERIOD and math.isclose(fraction, ratio, rel_tol=1e-13)
    with full_precision(x):
        y = _periodic(filled, fraction, count, half) if is_periodic else _aperiodic(filled, ratio, count, half)
    if gaps is not None:
        new_gaps = _gaps_after(gaps, lengths_of(x, lengths), lengths_of(y, new_lengths), ratio, count)
        y = y.masked_fill(new_gaps, torch.nan)
    if has_gaps and new_lengths is not None:
        y = torch.where(within(new_lengths, count)[:, None], y, torch.nan)
    return y, new_lengths


def resample(x: Tensor, fs: float, new_fs: float, zero_crossings: int = 24) -> Tensor:
    """Resample with an anti-aliasing filter, at any ratio and with no delay.

    Output ``k`` lies at ``k / new_fs`` seconds. The signal is continued past its ends by point reflection, so
    constants and ramps come out unchanged. Gaps stay where they are and do not grow.

    Args:
        x: The signal, of shape (..., time).
        fs: The sampling rate of ``x`` in Hz.
        new_fs: The sampling rate of the result in Hz.
        zero_crossings: Half the filter's length, in samples of the lower rate. With the default the gain is within
            0.1 % up to 0.41 of the lower rate, and under −70 dB from 0.51 of it.

    Returns:
        The resampled signal, of shape (..., ceil(time * new_fs / fs)).

    >>> resample(torch.ones(2, 360), 360, 513.6).shape
    torch.Size([2, 514])
    """
    x = as_float(x)
    check_positive(fs=fs, new_fs=new_fs, zero_crossings=zero_crossings)
    check_length(x, 1, "resampling")
    if fs == new_fs:
        return x
    y, _ = resample_padded(x.reshape(1, -1, x.shape[-1]), None, fs, new_fs, zero_crossings)
    return y.reshape(*x.shape[:-1], y.shape[-1])
