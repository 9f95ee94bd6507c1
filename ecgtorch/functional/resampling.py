"""Band-limited resampling at any ratio."""

import math
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from ecgtorch.functional.gaps import bridged
from ecgtorch.tensors import (
    as_float,
    check_length,
    check_positive,
    constant,
    full_precision,
    joined,
    upload,
    widest_float,
)
from ecgtorch.tensors.padded import take, within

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


def _block_matrix(up: int, down: int, half: int) -> np.ndarray:
    """The (input, output) matrix that turns ``down`` samples and their margins into ``up`` samples."""
    distance = np.arange(-half, down + half) - np.arange(up)[:, None] * down / up
    return np.ascontiguousarray(_taps(distance, up / down, half).T)


def _continued(inwards: Tensor, count: int) -> Tensor:
    """The next ``count`` samples outwards from an end, given those from that end ``inwards``, which may be too few."""
    mirrored = 2 * inwards[..., :1] - inwards[..., 1:]
    lacking = count - mirrored.shape[-1]
    if lacking:
        held = 2 * inwards[..., :1] - inwards[..., -1:]
        mirrored = torch.cat([mirrored, held.expand(*held.shape[:-1], lacking)], -1)
    return mirrored


def _excerpt(x: Tensor, start: int, stop: int) -> Tensor:
    """``x[..., start:stop]``, continued past the ends by point reflection, which keeps level and slope."""
    length = x.shape[-1]
    parts = [x[..., max(start, 0) : stop]]
    if start < 0:
        parts.insert(0, _continued(x[..., : 1 - start], -start).flip(-1))
    if stop > length:
        parts.append(_continued(x[..., max(2 * length - stop - 1, 0) :].flip(-1), stop - length))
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
    matrix = constant(_block_matrix, up, down, half, like=x)
    blocks = math.ceil(count / up)
    step = _per_chunk(x, blocks, len(matrix))

    def part(first: int) -> Tensor:
        excerpt = _excerpt(x, first * down - half, min(first + step, blocks) * down + half)
        return (excerpt.unfold(-1, len(matrix), down).contiguous() @ matrix).flatten(-2)

    return joined(map(part, range(0, blocks, step)), blocks * up)[..., :count]


def _phase_table(ratio: float, half: int) -> np.ndarray:
    phases = min(_PHASES, math.ceil(_PHASES * ratio / _RATIO_OF_ALL_PHASES))
    return _taps(np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases, ratio, half)


def _aperiodic(x: Tensor, ratio: float, count: int, half: int) -> Tensor:
    weights = constant(_phase_table, ratio, half, like=x)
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


def _nearest(places: Tensor, lengths: Tensor | None, length: int) -> Tensor:
    """(batch or 1, place): the nearest sample that each row has."""
    samples = places.round().long()[None]
    return samples.clamp(max=length - 1) if lengths is None else samples.minimum(lengths[:, None] - 1)


def _gaps_after(gaps: Tensor, lengths: Tensor | None, new_lengths: Tensor | None, ratio: float, count: int) -> Tensor:
    """Outputs that are nearest to a missing input, or whose nearest input is missing."""
    length = gaps.shape[-1]
    samples = torch.arange(max(length, count), dtype=widest_float(gaps), device=gaps.device)
    nearest_input = _nearest(samples[:count] / ratio, lengths, length).expand(gaps.shape[0], -1)
    nearest_output = _nearest(samples[:length] * ratio, new_lengths, count)[:, None].expand_as(gaps)
    missing = gaps if lengths is None else gaps & within(lengths, length)[:, None]
    return take(gaps, nearest_input).float().scatter_add(-1, nearest_output, missing.float()) > 0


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
    filled = bridged(x) if has_gaps else x
    gaps = None if filled is x else filled != x
    new_lengths = None
    if lengths is not None:
        filled = _reflected_at_ends(filled, lengths, half)
        new_lengths = (lengths.to(widest_float(x)) * ratio - 1e-6).ceil().long().clamp(1, count)
    fraction = Fraction(ratio).limit_denominator(_LARGEST_PERIOD)
    is_periodic = fraction.numerator <= _LARGEST_PERIOD and math.isclose(fraction, ratio, rel_tol=1e-13)
    with full_precision(x):
        y = _periodic(filled, fraction, count, half) if is_periodic else _aperiodic(filled, ratio, count, half)
    if gaps is not None:
        y = y.masked_fill(_gaps_after(gaps, lengths, new_lengths, ratio, count), torch.nan)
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
