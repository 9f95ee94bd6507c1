"""Diagonal cumulant slices in one pass over memory."""

import numba
import numpy as np
import torch
from torch import Tensor

from ecgtorch.kernels.threads import parallel_ranges

# Reordering sums lets them vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract"}
_BLOCK = 32


@numba.njit(fastmath=_REORDER, inline="always")
def _dot(left: np.ndarray, right: np.ndarray, left_start: int, right_start: int, count: int) -> float:
    total = left.dtype.type(0)
    for n in range(numba.uint64(count)):
        total += left[numba.uint64(left_start) + n] * right[numba.uint64(right_start) + n]
    return total


@numba.njit(cache=True, nogil=True, fastmath=_REORDER, error_model="numpy")
def _slices(x: np.ndarray, order: int, lags: np.ndarray, out: np.ndarray) -> None:
    length = x.shape[1]
    # Zeros past the end let every sum run over whole vectors, with no scalar tail.
    centred = np.zeros(length + _BLOCK, x.dtype)
    power = np.zeros(length + _BLOCK, x.dtype)
    for row in range(x.shape[0]):
        total = x.dtype.type(0)
        for n in range(length):
            total += x[row, n]
        mean = x.dtype.type(total / length)
        for n in range(length):
            value = x[row, n] - mean
            centred[n] = value
            if order == 2:
                power[n] = value
            elif order == 3:
                power[n] = value * value
            else:
                power[n] = value * value * value
        variance = _dot(centred, centred, 0, 0, length) / length if order == 4 else 0.0
        for column in range(lags.size):
            lag = lags[column]
            early, late = max(-lag, 0), max(lag, 0)
            count = (length - abs(lag) + _BLOCK - 1) // _BLOCK * _BLOCK
            moment = _dot(centred, power, early, late, count)
            if order == 4:
                moment -= 3 * variance * _dot(centred, centred, early, late, count)
            out[row, column] = moment / length


def diagonal_cumulants(x: Tensor, order: int, lags: list[int]) -> Tensor:
    """(rows, time) -> (rows, lag), without gradients."""
    rows, steps = x.detach().contiguous().numpy(), np.array(lags, np.int64)
    out = np.empty((len(rows), len(steps)), rows.dtype)
    work = rows.size * len(steps) // 16
    parallel_ranges(lambda start, stop: _slices(rows[start:stop], order, steps, out[start:stop]), len(rows), work)
    return torch.from_numpy(out)
