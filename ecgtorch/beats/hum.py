"""Removing mains hum where there is some, and nothing where there is none."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ecgtorch.functional._common import is_readable, upload, widest_float
from ecgtorch.functional.lynn import moving_sum

_MAINS, _HARMONICS = (50, 60), (100, 120)
# A block of this length holds whole cycles of every line, and of the frequencies ten Hz beside it.
_BLOCK_SECONDS, _BESIDE = 0.1, 10
# Blocks that the amplitude is smoothed over, twice; and that its power is averaged over.
_SMOOTHING, _JUDGING = 5, 31
# A line is hum where it has this many times the power of the quieter frequency beside it.
_CONTRAST = 25.0
# At a low rate the mains show at another frequency. Under this one, in Hz, removing them would harm the ECG.
_LOWEST_ALIAS = 20


def _lines(fs: float) -> list[float]:
    seen = [abs(line - fs * round(line / fs)) for line in _MAINS] + [line for line in _HARMONICS if line < fs / 2]
    # Next to half the rate, a tone's amplitude cannot be told from its phase.
    return [line for line in dict.fromkeys(seen) if _LOWEST_ALIAS <= line <= fs / 2 - 2]


@lru_cache(maxsize=16)
def _tones(fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies (3 * line,) of the lines, below them and above them; and cosines and sines over one block."""
    lines = np.array(_lines(fs))
    frequencies = np.concatenate([lines, lines - _BESIDE, lines + _BESIDE])
    phase = 2 * np.pi * frequencies[:, None] * np.arange(round(_BLOCK_SECONDS * fs)) / fs
    return frequencies, np.concatenate([np.cos(phase), np.sin(phase)])


def _turned(parts: Tensor, cosine: Tensor, sine: Tensor) -> Tensor:
    real, imaginary = parts.chunk(2, -2)
    return torch.cat([real * cosine - imaginary * sine, real * sine + imaginary * cosine], -2)


def _smoothed(values: Tensor) -> Tensor:
    return moving_sum(moving_sum(values, _SMOOTHING), _SMOOTHING)


def without_hum(rows: Tensor, fs: float) -> Tensor:
    """(row, time) less the tones at 50 and 60 Hz, and twice those, that stand out from the frequencies beside them."""
    if not _lines(fs):
        return rows
    frequencies, tones = (upload(torch.tensor(x, dtype=widest_float(rows)), rows.device) for x in _tones(fs))
    tones, size, length = tones.to(rows.dtype), tones.shape[-1], rows.shape[-1]
    blocks = pad(rows, (0, -length % size), value=torch.nan).unflatten(-1, (-1, size))
    parts = (tones - tones.mean(-1, keepdim=True)) * (2 / size) @ blocks.mT
    known = parts[:, :1].isfinite()
    # Each block's phase is turned back to the start of the signal, where a steady tone gives the same in all.
    starts = torch.arange(blocks.shape[1], dtype=frequencies.dtype, device=rows.device) * (size / fs)
    phase = (2 * math.pi * (frequencies[:, None] * starts).frac()).to(rows.dtype)
    cosine, sine = phase.cos(), phase.sin()
    steady = _turned(torch.where(known, parts, 0.0), cosine, sine)
    steady = _smoothed(steady) / _smoothed(known.to(rows.dtype)).clamp(min=1)
    power = (steady * known).square().unflatten(1, (2, -1)).sum(1)
    line, below, above = avg_pool1d(power, _JUDGING, 1, _JUDGING // 2).chunk(3, 1)
    is_hum = line > _CONTRAST * below.minimum(above)
    if is_readable(is_hum) and not is_hum.any():
        return rows
    kept = pad(is_hum, (0, 0, 0, 2 * is_hum.shape[1])).repeat(1, 2, 1)
    return rows - (_turned(steady * kept, cosine, -sine).mT @ tones).flatten(1)[:, :length]
