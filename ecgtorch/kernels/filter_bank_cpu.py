"""Many signals through a bank of filters, by FFT over windows that stay in the cache."""

import math

import numpy as np
import torch
from numba import uint64
from torch import Tensor

from ecgtorch.kernels import fourier
from ecgtorch.kernels.threads import parallel_ranges
from ecgtorch.kernels.vectors import SIZE, aligned, compiled, inlined, load, transpose


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """As much as fits, and then zeros."""
    for at in range(uint64(min(len(source), len(target)))):
        target[at] = source[at]
    for at in range(uint64(len(source)), uint64(max(len(source), len(target)))):
        target[at] = 0


@compiled
def _filter_windows(
    rows: np.ndarray,
    windows: np.ndarray,
    kept: int,
    parts: int,
    filters: np.ndarray,
    plan: fourier.Plan,
    scratch: tuple,
    out: np.ndarray,
) -> None:
    """``windows`` are (row, start), and each gives ``kept`` results. ``out`` is (row, scale, time × part)."""
    lines, spectra, work = scratch
    # A complex filter gives one complex plane, or two real ones as its parts.
    size, planes = len(plan.order), 2 // parts
    for first in range(0, len(windows), SIZE):
        own = windows[first : first + SIZE]
        for lane in range(len(own)):
            _copy(rows[own[lane, 0], own[lane, 1] :], lines[lane, :size])
        for time in range(0, size, SIZE):
            transpose(lines, time, lines.shape[1], work, time * SIZE, SIZE)
        for point in range(size):
            fourier.write(spectra, point, load(work, plan.order[point] * SIZE), 0)
        fourier.transform(spectra, plan)
        for index in range(len(filters)):
            # The transform turns the other way, so the spectrum of a real signal is its conjugate.
            for point in range(size):
                real, imaginary = fourier.read(spectra, plan.order[point])
                a, b = filters[index, point, 0], filters[index, point, 1]
                fourier.write(work, point, real * a + imaginary * b, real * b - imaginary * a)
            fourier.transform(work, plan)
            for plane in range(min(planes, out.shape[1] - index * planes)):
                for at in range(0, kept * parts, SIZE):
                    transpose(work, (at * planes + plane) * SIZE, planes * SIZE, lines, at, lines.shape[1])
                for lane in range(len(own)):
                    target = out[own[lane, 0], index * planes + plane, own[lane, 1] * parts :]
                    _copy(lines[lane], target[: kept * parts])


def _window(count: int, taps: int, least: int) -> tuple[int, int]:
    """The size of transform that is the least work, and the results that each gives."""
    options = [(size, count if size >= least else size - taps + 1) for size in fourier.sizes_up_to(2 * least + SIZE)]
    return min(
        (option for option in options if option[1] > 0),
        key=lambda option: math.ceil(count / option[1]) * option[0] * math.log(option[0]),
    )


def correlate(piece: Tensor, taps: Tensor, count: int, least: int) -> Tensor:
    """(row, time) and (part, scale, tap) -> (row, scale, ``count``, part), without gradients.

    Result t is Σ piece[t + k] taps[k]. A circular correlation over ``least`` samples or more must give the same.
    """
    rows, bank = piece.detach().contiguous().numpy(), taps.detach().double().numpy()
    parts, scales, length = bank.shape
    if parts == 1:
        bank = np.pad(bank[0], ((0, scales % 2), (0, 0))).reshape(-1, 2, length).swapaxes(0, 1)
    size, kept = _window(count, length, least)
    plan = fourier.plan_for(size, rows.dtype)
    spectra = np.fft.ifft(bank[0] + 1j * bank[1], size)[:, plan.order]
    filters = np.stack([spectra.real, spectra.imag], -1).astype(rows.dtype, order="C")
    windows = np.mgrid[: len(rows), :count:kept].reshape(2, -1).T.copy()
    # NumPy asks for huge pages, which makes a large result much cheaper to touch for the first time.
    out = np.empty((len(rows), scales, count * parts), rows.dtype)

    def run(start: int, stop: int) -> None:
        lines, buffers = aligned(SIZE, 2 * size, rows.dtype), aligned(2, 2 * SIZE * size, rows.dtype, np.empty)
        own = windows[start * SIZE : stop * SIZE]
        _filter_windows(rows, own, kept, parts, filters, plan, (lines, *buffers), out)

    parallel_ranges(run, math.ceil(len(windows) / SIZE), out.size)
    return torch.from_numpy(out).unflatten(-1, (count, parts))
