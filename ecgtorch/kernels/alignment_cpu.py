"""The recurrence in Numba. Short pairs run side by side in lanes; a long pair fills the vectors by itself."""

from collections.abc import Callable

import numba
import numpy as np
import torch
from numba import uint64
from torch import Tensor

from ecgtorch.kernels import alignment_sweeps as sweeps
from ecgtorch.kernels.alignment_problem import EUCLIDEAN, FAR, MATRIX, Gradients, Problem
from ecgtorch.kernels.threads import parallel_ranges

# Runs are rounded up to whole groups of vectors, and what lies past their true end is then wiped.
_GROUP = 64
_CELLS_PER_DIAGONAL = 1024
_LARGEST_LANES = 64
_compiled = numba.njit(cache=True, nogil=True, **sweeps.OPTIONS)


@numba.njit(cache=True, nogil=True)
def _load(
    target: np.ndarray, source: np.ndarray, lengths: np.ndarray, last: int, lanes: int, broken: np.ndarray
) -> None:
    """(lane, element, width) into rows of (node, lane). With ``last`` over 0, node j is stored at ``last - j``."""
    for row in range(source.shape[2]):
        target[row] = 0
        for lane in range(len(source)):
            for node in range(1, lengths[lane] + 1):
                value = source[lane, uint64(node - 1), row]
                if not abs(value) <= FAR:
                    broken[lane], value = True, source.dtype.type(0)
                target[row, uint64((last - node if last else node) * lanes + lane)] = value


@numba.njit(cache=True, nogil=True)
def _unload(target: np.ndarray, source: np.ndarray, last: int, lanes: int, size: int) -> None:
    for row in range(target.shape[2]):
        for lane in range(len(target)):
            for node in range(1, size + 1):
                target[lane, uint64(node - 1), row] = source[
                    row, uint64((last - node if last else node) * lanes + lane)
                ]
        source[row] = 0


@sweeps.inlined
def _band_rows(d: int, n: int, m: int, first: int, double_band: int) -> tuple[int, int]:
    """The first and last row of diagonal ``d`` inside the band."""
    n, m = n - first, m - first
    centre, reach, step = 2 * (d - 2 * first) * n, double_band * max(n, m), 2 * max(n + m, 1)
    return first - (reach - centre) // step, first + (centre + reach) // step


@sweeps.inlined
def _plan(spans: np.ndarray, lengths: tuple, lanes: int, first: int, double_band: int) -> int:
    """For each diagonal: its first row, the row after its last, and where its weights are kept."""
    n, m, kept = 0, 0, 0
    for lane in range(len(lengths[0])):
        n, m = max(n, lengths[0][lane]), max(m, lengths[1][lane])
    for d in range(1, n + m + 1):
        low, high = max(first, d - m), min(n, d - first)
        if double_band >= 0:
            lowest, highest = n, 0
            for lane in range(len(lengths[0])):
                if d <= lengths[0][lane] + lengths[1][lane]:
                    rows = _band_rows(d, lengths[0][lane], lengths[1][lane], first, double_band)
                    lowest, highest = min(lowest, rows[0]), max(highest, rows[1])
            low, high = max(low, lowest), min(high, highest)
        spans[d, 0], spans[d, 1], spans[d, 2] = low, max(high + 1, low), kept
        kept += (spans[d, 1] - low) * lanes
    spans[0] = 0
    spans[0, 1] = 1
    return n + m


@sweeps.inlined
def _matrix_cells(d: int, low: int, n: int, m: int) -> range:
    return range(max(low, 1, d - m), min(n, d - 1) + 1)


@_compiled
def _forward(matrix: np.ndarray, lengths: tuple, settings: tuple, scratch: tuple, values: np.ndarray) -> int:
    gamma, double_band, cost, first, width, lanes, columns, keeps, has_skips = settings
    flags = (first == 1 and not has_skips, keeps)
    xs, ys, rows, spans, weights = scratch
    costs, warp, far = rows[3], rows.dtype.type(first), rows.dtype.type(FAR)
    diagonals = _plan(spans, lengths, lanes, first, double_band)
    for row in range(3):
        sweeps.fill(rows[row], 0, rows.shape[1], far)
    sweeps.fill(rows[0], lanes, 2 * lanes, 0)
    earliest = diagonals
    for lane in range(len(values)):
        earliest, values[lane] = min(earliest, lengths[0][lane] + lengths[1][lane]), 0
    for d in range(1, diagonals + 1):
        low, stop, new = spans[d, 0], spans[d, 1], rows[d % 3]
        count, at = (
            -((low - stop) * lanes // _GROUP) * _GROUP,
            (uint64(low * lanes), uint64((columns - d + low) * lanes)),
        )
        if cost == MATRIX:
            sweeps.fill(costs, 0, count, 0)
            for lane in range(len(values)):
                for i in _matrix_cells(d, low, min(lengths[0][lane], stop - 1), lengths[1][lane]):
                    costs[uint64((i - low) * lanes + lane)] = matrix[lane, uint64(i - 1), uint64(d - i - 1)]
        else:
            sweeps.squared_distances(costs, xs, ys, width, at, count)
            if cost == EUCLIDEAN:
                sweeps.square_roots(costs, count)
        three, inputs = (new, rows[(d + 2) % 3], rows[(d + 1) % 3]), (costs, xs[-1], ys[-1], warp, uint64(lanes))
        sweeps.advance(three, inputs, at, count, gamma, (weights[0], weights[1], uint64(spans[d, 2])), flags)
        stale = spans[max(d - 3, 0)]
        sweeps.fill(new, (stale[0] + 1) * lanes, (low + 1) * lanes, far)
        sweeps.fill(new, (stop + 1) * lanes, max((low + 1) * lanes + count, (stale[1] + 1) * lanes), far)
        for lane in range(len(values) if double_band >= 0 or d >= earliest else 0):
            n, m = lengths[0][lane], lengths[1][lane]
            if double_band >= 0:
                lowest, highest = _band_rows(d, n, m, first, double_band)
                for i in range(low, min(lowest, stop)):
                    new[(i + 1) * lanes + lane] = far
                for i in range(max(highest + 1, low), stop):
                    new[(i + 1) * lanes + lane] = far
            if d == n + m:
                values[lane] = new[(n + 1) * lanes + lane]
    return diagonals


@_compiled
def _backward(diagonals: int, lengths: tuple, settings: tuple, scratch: tuple, gradients: tuple) -> None:
    _, _, cost, first, width, lanes, columns, _, has_skips = settings
    xs, ys, rows, spans, weights = scratch
    dxs, dys, d_matrix = gradients
    visits, squares, vertical, horizontal = rows[3], rows[4], rows[2], rows[5]
    limits = rows.dtype.type(first), rows.dtype.type(2 * np.finfo(rows.dtype).eps)
    earliest = diagonals
    for lane in range(len(lengths[0])):
        earliest = min(earliest, lengths[0][lane] + lengths[1][lane])
    for row in range(len(rows)):
        sweeps.fill(rows[row], 0, rows.shape[1], 0)
    for d in range(diagonals, 0, -1):
        low, stop, flows = spans[d, 0], spans[d, 1], (rows[d % 2], vertical, horizontal)
        count, at = (
            -((low - stop) * lanes // _GROUP) * _GROUP,
            (uint64(low * lanes), uint64((columns - d + low) * lanes)),
        )
        sweeps.gather_visits(visits, flows, at[0], uint64(lanes), count)
        sweeps.fill(visits, (stop - low) * lanes, count, 0)
        for lane in range(len(lengths[0]) if d >= earliest else 0):
            if d == lengths[0][lane] + lengths[1][lane] and low <= lengths[0][lane] < stop:
                visits[(lengths[0][lane] - low) * lanes + lane] = 1
        sweeps.split_visits(visits, flows, (weights[0], weights[1], uint64(spans[d, 2])), at[0], count, limits)
        for flow, age in ((flows[0], 2), (vertical, 1), (horizontal, 1)):
            stale = spans[min(d + age, diagonals)]
            sweeps.fill(flow, stale[0] * lanes, low * lanes, 0)
            sweeps.fill(flow, low * lanes + count, stale[1] * lanes, 0)
        if has_skips:
            sweeps.add(dxs[-1], at[0], vertical, at[0], count)
            sweeps.add(dys[-1], at[1], horizontal, at[0], count)
        if cost == MATRIX:
            for lane in range(len(lengths[0])):
                for i in _matrix_cells(d, low, min(lengths[0][lane], stop - 1), lengths[1][lane]):
                    d_matrix[lane, uint64(i - 1), uint64(d - i - 1)] = visits[uint64((i - low) * lanes + lane)]
            continue
        if cost == EUCLIDEAN:
            sweeps.squared_distances(squares, xs, ys, width, at, count)
            sweeps.divide_by_distances(visits, squares, count)
        sweeps.pull(visits, (xs, ys), (dxs, dys), width, at, count)


@numba.njit(cache=True, nogil=True)
def _blocks(inputs: tuple, outputs: tuple, settings: tuple, scratch: tuple, sums: tuple, start: int, stop: int) -> None:
    x, y, skip_x, skip_y, x_lengths, y_lengths = inputs
    values, broken, dx, dy, d_skip_x, d_skip_y = outputs
    cost, lanes, columns, keeps = settings[2], settings[5], settings[6], settings[7]
    (xs, ys), (dxs, dys), rows = scratch[:2], sums, x.shape[1]
    for first in range(start * lanes, min(stop * lanes, len(x)), lanes):
        own = slice(first, first + lanes)
        lengths = (x_lengths[own], y_lengths[own])
        if cost != MATRIX:
            _load(xs, x[own], lengths[0], 0, lanes, broken[own])
            _load(ys, y[own], lengths[1], columns, lanes, broken[own])
        _load(xs[-1:], skip_x[own], lengths[0], 0, lanes, broken[own])
        _load(ys[-1:], skip_y[own], lengths[1], columns, lanes, broken[own])
        diagonals = _forward(x[own], lengths, settings, scratch, values[own])
        if keeps:
            _backward(diagonals, lengths, settings, scratch, (dxs, dys, dx[own]))
            if cost != MATRIX:
                _unload(dx[own], dxs, 0, lanes, rows)
                _unload(dy[own], dys, columns, lanes, columns)
            _unload(d_skip_x[own], dxs[-1:], 0, lanes, rows)
            _unload(d_skip_y[own], dys[-1:], columns, lanes, columns)


def _aligned(rows: int, size: int, dtype: np.dtype, allocate: Callable = np.zeros) -> np.ndarray:
    """Rows that start on cache lines, and not all at the same place in a page."""
    size = -(-size // 32) * 32 + 16
    flat = allocate(rows * size + 16, dtype)
    skip = -flat.ctypes.data % 64 // flat.itemsize
    return flat[skip : skip + rows * size].reshape(rows, size)


def solve(problem: Problem, with_gradients: bool) -> tuple[Tensor, Tensor, Gradients | None]:
    """Values, which items had a number that is not finite, and gradients. Costs must be finite already."""
    x, y, skip_x, skip_y, *lengths = (part.detach().contiguous().numpy() for part in problem[:6])  # type: ignore[attr-defined]
    batch, n, m, width = len(x), x.shape[1], y.shape[1], y.shape[2]
    skips = [skip.reshape(batch, size, int(skip.size > 0)) for skip, size in ((skip_x, n), (skip_y, m))]
    values, broken = np.empty(batch, x.dtype), np.zeros(batch, bool)
    gradients = [np.zeros(part.shape if with_gradients else (0, 0, 0), x.dtype) for part in (x, y, *skips)]
    diagonal = min(n, m) + 1 if problem.band < 0 else min(n + 1, m + 1, int(2 * problem.band) + 2)
    lanes = min(_CELLS_PER_DIAGONAL / diagonal, _LARGEST_LANES, batch / torch.get_num_threads(), 2**22 / (n + m + 1))
    lanes = min(lanes, 2**24 / ((n + 1) * (m + 1))) if with_gradients else lanes
    lanes = 2 ** round(np.log2(max(lanes, 1)))
    double_band = round(2 * problem.band) if problem.band >= 0 else -1
    settings = (
        x.dtype.type(problem.gamma),
        double_band,
        problem.cost,
        int(problem.warp),
        width,
        lanes,
        m,
        with_gradients,
        skip_x.size + skip_y.size > 0,
    )

    def run(start: int, stop: int) -> None:
        # Rows of coordinates, padded to an even number, and a last row of skip costs.
        xs, ys, dxs, dys = (_aligned(width + 3, (size + 3) * lanes + _GROUP, x.dtype) for size in (n, m, n, m))
        rows, spans = _aligned(6, (n + 3) * lanes + _GROUP, x.dtype), np.zeros((n + m + 1, 3), np.int64)
        weights = _aligned(2, (n + 1) * (m + 1) * lanes * with_gradients + _GROUP, x.dtype, np.empty)
        inputs, outputs = (x, y, *skips, *lengths), (values, broken, *gradients)
        _blocks(inputs, outputs, settings, (xs, ys, rows, spans, weights), (dxs, dys), start, stop)

    parallel_ranges(run, -(-batch // lanes), batch * (n + 1) * (m + 1))
    if not with_gradients:
        return torch.from_numpy(values), torch.from_numpy(broken), None
    dx, dy, d_skip_x, d_skip_y = (torch.from_numpy(part) for part in gradients)
    return torch.from_numpy(values), torch.from_numpy(broken), (dx, dy, d_skip_x.flatten(1), d_skip_y.flatten(1))
