"""The vector loops of the CPU back end, each over one anti-diagonal of a block of pairs.

Arrays are (element, lane) flattened, with y stored backwards, so that a diagonal of all lanes is one contiguous run
whose cells do not depend on each other. Offsets are unsigned, or Numba would check each for a negative index.
"""

from typing import Any

import numba
import numpy as np
from numba import uint64

from ecgtorch.kernels.vector_math import FAST, exp2, log1p

# Nothing here allocates, and counting references to slices would cost more than the sums themselves.
OPTIONS: dict[str, Any] = {"fastmath": FAST, "error_model": "numpy", "_nrt": False}
inlined = numba.njit(forceinline=True, **OPTIONS)


@inlined
def fill(array: np.ndarray, start: int, stop: int, value: Any) -> None:
    for k in range(uint64(start), uint64(max(start, stop))):
        array[k] = value


@inlined
def squared_distances(out: np.ndarray, xs: np.ndarray, ys: np.ndarray, width: int, at: tuple, count: int) -> None:
    # Two coordinates a pass; an odd width ends on a row of zeros.
    for row in range(0, max(width, 1), 2):
        x, y, x_next, y_next = xs[row], ys[row], xs[row + 1], ys[row + 1]
        for k in range(uint64(count)):
            first, second = x[at[0] + k] - y[at[1] + k], x_next[at[0] + k] - y_next[at[1] + k]
            out[k] = first * first + second * second + (out[k] if row else out.dtype.type(0))


@inlined
def square_roots(values: np.ndarray, count: int) -> None:
    for k in range(uint64(count)):
        values[k] = np.sqrt(values[k])


@inlined
def _moves(rows: tuple, inputs: tuple, at: tuple, k: int, is_plain: bool) -> tuple:
    """The totals of the three moves, and a cost that they all share."""
    (_, old, older), (costs, skip_x, skip_y, warp, lanes) = rows, inputs
    a, b, c = older[at[0] + k], old[at[0] + k], old[at[0] + lanes + k]
    if is_plain:
        return a, b, c, costs[k]
    stay = costs[k] * warp
    return a + costs[k], b + stay + skip_x[at[0] + k], c + stay + skip_y[at[1] + k], costs.dtype.type(0)


@inlined
def _soft_cells(rows: tuple, inputs: tuple, at: tuple, count: int, gamma: Any, weights: tuple, flags: tuple) -> None:
    new, (diagonal, vertical, kept), (is_plain, keeps) = rows[0], weights, flags
    to, one, sharpness = at[0] + inputs[4], new.dtype.type(1), new.dtype.type(1 / (gamma * np.log(2)))
    # Two loops, since one long chain of dependent steps would leave the processor waiting.
    costs = inputs[0]
    for k in range(uint64(count)):
        a, b, c, shared = _moves(rows, inputs, at, k, is_plain)
        low, high = min(a, b), max(a, b)
        best, other = min(low, c), max(low, c)
        second, third = exp2((best - other) * sharpness), exp2((best - high) * sharpness)
        new[to + k], costs[k] = best + shared, second + third
        if keeps:
            share = one / (one + (second + third))
            diagonal[kept + k] = share * (one if a == best else second if a == other else third)
            vertical[kept + k] = share * (one if b == best else second if b == other else third)
    for k in range(uint64(count)):
        new[to + k] -= gamma * log1p(costs[k])


@inlined
def _hard_cells(rows: tuple, inputs: tuple, at: tuple, count: int, weights: tuple, keeps: bool) -> None:
    new, (diagonal, vertical, kept) = rows[0], weights
    to, zero, one = at[0] + inputs[4], new.dtype.type(0), new.dtype.type(1)
    for k in range(uint64(count)):
        a, b, c, _ = _moves(rows, inputs, at, k, False)
        new[to + k] = best = min(a, min(b, c))
        if keeps:
            diagonal[kept + k] = one if a == best else zero
            vertical[kept + k] = one if (b == best) & (a != best) else zero


@inlined
def advance(rows: tuple, inputs: tuple, at: tuple, count: int, gamma: Any, weights: tuple, flags: tuple) -> None:
    """One diagonal. ``flags`` say whether it is plain DTW, and whether to keep the first two moves' weights.

    Each branch passes them as constants, so that it compiles to a loop with no tests in it.
    """
    is_plain, keeps = flags
    if gamma == 0 and keeps:
        _hard_cells(rows, inputs, at, count, weights, True)
    elif gamma == 0:
        _hard_cells(rows, inputs, at, count, weights, False)
    elif is_plain and keeps:
        _soft_cells(rows, inputs, at, count, gamma, weights, (True, True))
    elif is_plain:
        _soft_cells(rows, inputs, at, count, gamma, weights, (True, False))
    elif keeps:
        _soft_cells(rows, inputs, at, count, gamma, weights, (False, True))
    else:
        _soft_cells(rows, inputs, at, count, gamma, weights, (False, False))


@inlined
def gather_visits(visits: np.ndarray, flows: tuple, start: int, lanes: int, count: int) -> None:
    diagonal, vertical, horizontal = flows
    for k in range(uint64(count)):
        visits[k] = diagonal[start + lanes + k] + vertical[start + lanes + k] + horizontal[start + k]


@inlined
def split_visits(visits: np.ndarray, flows: tuple, weights: tuple, start: int, count: int, limits: tuple) -> None:
    """Share the visits between the three moves, and leave in ``visits`` what went through the cell's cost."""
    (diagonal, vertical, horizontal), (w_diagonal, w_vertical, kept), (warp, rounding) = flows, weights, limits
    zero, one = visits.dtype.type(0), visits.dtype.type(1)
    for k in range(uint64(count)):
        # Tiny flows are dropped before they become subnormal numbers, which are slow.
        visit = visits[k] if visits[k] > rounding * rounding else zero
        a, b = w_diagonal[kept + k], w_vertical[kept + k]
        c = one - a - b if one - a - b > rounding else zero
        diagonal[start + k], vertical[start + k], horizontal[start + k] = visit * a, visit * b, visit * c
        visits[k] = visit * (a + warp * (b + c))


@inlined
def add(total: np.ndarray, to: int, values: np.ndarray, start: int, count: int) -> None:
    for k in range(uint64(count)):
        total[to + k] += values[start + k]


@inlined
def divide_by_distances(visits: np.ndarray, squares: np.ndarray, count: int) -> None:
    for k in range(uint64(count)):
        visits[k] = visits[k] / np.sqrt(squares[k] * squares.dtype.type(4)) if squares[k] > 0 else squares[k]


@inlined
def pull(visits: np.ndarray, points: tuple, gradients: tuple, width: int, at: tuple, count: int) -> None:
    for row in range(width):
        x, y, dx, dy = points[0][row], points[1][row], gradients[0][row], gradients[1][row]
        for k in range(uint64(count)):
            force = (visits[k] + visits[k]) * (x[at[0] + k] - y[at[1] + k])
            dx[at[0] + k] += force
            dy[at[1] + k] -= force
