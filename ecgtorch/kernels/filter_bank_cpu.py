"""Many signals through a bank of filters, by FFT over windows that stay in the cache."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from numba import uint64
from torch import Tensor

from ecgtorch.kernels import fourier
from ecgtorch.kernels.threads import parallel_ranges
from ecgtorch.kernels.vectors import SIZE, aligned, compiled, fill, inlined, transpose


class _Bank(NamedTuple):
    """Filters that share a size of transform. Each is complex, and gives one complex scale or two real ones."""

    spectra: np.ndarray  # (filter, frequency, 2).
    first_scale: int
    parts: int
    first: int  # Result t starts at sample first + t.
    kept: int  # Results per window.
    holds_ends: bool


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(uint64(min(len(source), len(target)))):
        target[at] = source[at]


@inlined
def _cut(row: np.ndarray, first: int, holds_ends: bool, line: np.ndarray) -> None:
    """``row`` from sample ``first`` on, continued past its ends."""
    before, zero = max(-first, 0), row.dtype.type(0)
    fill(line[:before], row[0] if holds_ends else zero)
    _copy(row[first + before :], line[before:])
    fill(line[len(row) - first :], row[-1] if holds_ends else zero)


@compiled
def _filter_windows(
    rows: np.ndarray, windows: np.ndarray, bank: _Bank, plan: fourier.Plan, scratch: tuple, out: np.ndarray
) -> None:
    """``windows`` are (row, first result). ``out`` is (row, scale, time × part)."""
    lines, ones, signals, spectra, results = scratch
    size = len(plan.roots)
    planes = 2 // bank.parts
    numbers = bank.kept * bank.parts
    for done in range(0, len(windows), SIZE):
        own = windows[done : done + SIZE]
        for lane in range(len(own)):
            _cut(rows[own[lane, 0]], bank.first + own[lane, 1], bank.holds_ends, lines[lane, :size])
        for time in range(0, size, SIZE):
            transpose(lines, time, lines.shape[1], signals, 2 * SIZE * time, 2 * SIZE)
        fourier.transform(signals, ones, plan, spectra)
        for index in range(len(bank.spectra)):
            fourier.transform(spectra, bank.spectra[index], plan, results)
            scale = bank.first_scale + index * planes
            for plane in range(min(planes, out.shape[1] - scale)):
                for at in range(0, numbers, SIZE):
                    transpose(results, (at * planes + plane) * SIZE, planes * SIZE, lines, at, lines.shape[1])
                for lane in range(len(own)):
                    _copy(lines[lane, :numbers], out[own[lane, 0], scale + plane, own[lane, 1] * bank.parts :])


@lru_cache(maxsize=1024)
def _window(count: int, reach: int, is_whole: bool) -> tuple[float, int, int]:
    """The least work that a transform can be, with its size and the results that each window gives."""
    # The zeros before a whole signal also serve as those after it.
    enough = max(count + reach * (1 if is_whole else 2), 2 * reach + 1)
    options = ((size, count if size >= enough else size - 2 * reach) for size in fourier.sizes_up_to(2 * enough + SIZE))
    return min((math.ceil(count / kept) * size * math.log(size), size, kept) for size, kept in options if kept > 0)


def _groups(reaches: list[int], count: int, is_whole: bool) -> list[tuple[int, int]]:
    """Runs of filters that share a size. Short ones get their own if that repays transforming the signals again."""
    whole = len(reaches)

    def work(runs: list[tuple[int, int]]) -> float:
        return sum((stop - start + 1) * _window(count, max(reaches[start:stop]), is_whole)[0] for start, stop in runs)

    return min([[(0, whole)], *([(0, cut), (cut, whole)] for cut in range(1, whole))], key=work)


def _apply(rows: np.ndarray, bank: _Bank, out: np.ndarray) -> None:
    size, dtype = bank.spectra.shape[1], rows.dtype
    plan, ones = fourier.plan_for(size, dtype), np.tile(np.array([1, 0], dtype), (size, 1))
    windows = np.mgrid[: len(rows), : out.shape[2] // bank.parts : bank.kept].reshape(2, -1).T.copy()

    def run(start: int, stop: int) -> None:
        scratch = (aligned(SIZE, 2 * size, dtype), ones, *aligned(3, 2 * SIZE * size, dtype))
        _filter_windows(rows, windows[start * SIZE : stop * SIZE], bank, plan, scratch, out)

    parallel_ranges(run, math.ceil(len(windows) / SIZE), out.size)


def correlate(signals: Tensor, taps: Tensor, first: int, count: int, holds_ends: bool) -> Tensor:
    """(row, time) and (part, scale, odd number of taps) -> (row, scale, ``count``, part), without gradients.

    Result t is Σ signal[first + t + k] taps[k]. Beyond its ends a signal is 0, or with ``holds_ends`` its end values.
    """
    rows, planes = signals.detach().contiguous().numpy(), taps.detach().double().numpy()
    parts, scales, length = planes.shape
    half = length // 2
    if parts == 1:
        planes = np.pad(planes[0], ((0, scales % 2), (0, 0))).reshape(-1, 2, length).swapaxes(0, 1)
    filters = planes[0] + 1j * planes[1]
    reaches = ((filters != 0) * abs(np.arange(length) - half)).max(1).tolist()
    is_whole = not holds_ends and first == -half and count == rows.shape[1]
    # NumPy asks for huge pages, which makes a large result much cheaper to touch for the first time.
    out = np.empty((len(rows), scales, count * parts), rows.dtype)
    for start, stop in _groups(reaches, count, is_whole):
        reach = max(reaches[start:stop])
        _, size, kept = _window(count, reach, is_whole)
        spectra = np.fft.ifft(filters[start:stop, half - reach : half + reach + 1], size)
        spectra = np.stack([spectra.real, spectra.imag], -1).astype(rows.dtype)
        _apply(rows, _Bank(spectra, start * 2 // parts, parts, first + half - reach, kept, holds_ends), out)
    return torch.from_numpy(out).unflatten(-1, (count, parts))
