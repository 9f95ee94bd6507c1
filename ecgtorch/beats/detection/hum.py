"""Removing mains hum where there is some, and nothing where there is none."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.functional.lynn import moving_sum
from ecgtorch.tensors import constant, is_readable, upload, widest_float

# In Hz.
_MAINS = (50, 60)
_HARMONICS = (100, 120)
# Each line is compared with the frequencies this many Hz to either side of it.
_BESIDE = 10
# A block of this length holds whole cycles of every line, and of the frequencies beside it.
_BLOCK_SECONDS = 0.1
# A line's amplitude is smoothed twice over this many blocks.
_SMOOTHING = 5
# Its power is summed over this many blocks, about 3 s, to judge whether it is hum.
_JUDGING = 31
# A line is hum where it has this many times the power of the quieter frequency beside it.
_CONTRAST = 25.0
# At a low rate the mains show at another frequency. Under this one, in Hz, removing them would harm the ECG.
_LOWEST_ALIAS = 20
# Within this many Hz of half the rate, a tone's amplitude cannot be told from its phase.
_NYQUIST_MARGIN = 2


def _lines(fs: float) -> list[float]:
    """The frequencies in Hz at which hum can show, and can be removed, in a signal at ``fs``."""
    aliased = [abs(line - fs * round(line / fs)) for line in _MAINS]
    harmonics = [line for line in _HARMONICS if line < fs / 2]
    return [line for line in dict.fromkeys(aliased + harmonics) if _LOWEST_ALIAS <= line <= fs / 2 - _NYQUIST_MARGIN]


def _tones(frequencies: tuple[float, ...], fs: float) -> np.ndarray:
    """(2 * frequency, sample): cosines and sines over one block."""
    phase = 2 * np.pi * np.array(frequencies)[:, None] * np.arange(round(_BLOCK_SECONDS * fs)) / fs
    return np.concatenate([np.cos(phase), np.sin(phase)])


def _turned(parts: Tensor, frequencies: tuple[float, ...], seconds: float) -> Tensor:
    """(row, 2 * frequency, block) with each phase moved on by ``seconds`` a block."""
    cycles = [frequency * seconds for frequency in frequencies]
    if all(math.isclose(count, round(count)) for count in cycles):
        return parts
    per_block = upload(torch.tensor(cycles, dtype=widest_float(parts)), parts.device)[:, None]
    phase = (2 * math.pi * (per_block * torch.arange(parts.shape[-1], device=parts.device)).frac()).to(parts.dtype)
    real, imaginary = parts.chunk(2, -2)
    cosine, sine = phase.cos(), phase.sin()
    return torch.cat([real * cosine - imaginary * sine, real * sine + imaginary * cosine], -2)


def _smoothed(values: Tensor) -> Tensor:
    """Smooth by a triangle, as two moving sums. Shifted sums are faster than running ones at this width."""
    for _ in range(2):
        padded = pad(values, (_SMOOTHING // 2, _SMOOTHING // 2))
        values = padded[..., : values.shape[-1]].clone()
        for shift in range(1, _SMOOTHING):
            values += padded[..., shift : shift + values.shape[-1]]
    return values


def without_hum(rows: Tensor, fs: float) -> Tensor:
    """(row, time) less the tones at 50 and 60 Hz, and twice those, that stand out from the frequencies beside them."""
    lines = tuple(_lines(fs))
    if not lines:
        return rows
    frequencies = tuple(dict.fromkeys(line + side for side in (0, -_BESIDE, _BESIDE) for line in lines))
    tones = constant(_tones, frequencies, fs, like=rows)
    size, length = tones.shape[-1], rows.shape[-1]
    blocks = (pad(rows, (0, -length % size), value=torch.nan) if length % size else rows).unflatten(-1, (-1, size))
    parts = (tones - tones.mean(-1, keepdim=True)) * (2 / size) @ blocks.mT
    known = parts[:, :1].isfinite().to(rows.dtype)
    # Each block's phase is turned back to the start of the signal, where a steady tone gives the same in all.
    steady = _smoothed(_turned(parts.nan_to_num(0, 0, 0), frequencies, size / fs)) / _smoothed(known).clamp(min=1)
    real, imaginary = steady.chunk(2, 1)
    powers = moving_sum((real.square() + imaginary.square()) * known, _JUDGING)
    power = dict(zip(frequencies, powers.unbind(1), strict=True))
    is_hum = torch.stack([power[x] > _CONTRAST * power[x - _BESIDE].minimum(power[x + _BESIDE]) for x in lines], 1)
    if is_readable(is_hum) and not is_hum.any():
        return rows
    hum = _turned(torch.cat([part[:, : len(lines)] * is_hum for part in (real, imaginary)], 1), lines, -size / fs)
    own_tones = tones.unflatten(0, (2, -1))[:, : len(lines)].flatten(0, 1)
    return rows - (hum.mT @ own_tones).flatten(1)[:, :length]
