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
def _moves(old: np.ndarray, older: np.ndarray, inputs: tuple, at: tuple, k: int) -> tuple:
    costs, skip_x, skip_y, warp, lanes = inputs
    stay = costs[k] * warp
    return (
        older[at[0] + k] + costs[k],
        old[at[0] + k] + stay + skip_x[at[0] + k],
        old[at[0] + lanes + k] + stay + skip_y[at[1] + k],
    )


@inlined
def _soft_parts(a: Any, b: Any, c: Any, sharpness: Any) -> tuple:
    low, high = min(a, b), max(a, b)
    best, other = min(low, c), max(low, c)
    return best, other, exp2((best - other) * sharpness), exp2((best - high) * sharpness)


@inlined
def advance(rows: tuple, inputs: tuple, at: tuple, count: int, gamma: Any) -> None:
    new, old, older = rows
    to = at[0] + inputs[4]
    if gamma == 0:
        for k in range(uint64(count)):
            a, b, c = _moves(old, older, inputs, at, k)
            new[to + k] = min(a, min(b, c))
        return
    sharpness = new.dtype.type(1 / (gamma * np.log(2)))
    for k in range(uint64(count)):
        a, b, c = _moves(old, older, inputs, at, k)
        best, _, second, third = _soft_parts(a, b, c, sharpness)
        new[to + k] = best - gamma * log1p(second + third)


@inlined
def advance_keeping(rows: tuple, inputs: tuple, at: tuple, count: int, gamma: Any, weights: tuple) -> None:
    """:func:`advance`, storing the weights of the diagonal and the vertical move."""
    new, old, older = rows
    diagonal, vertical, kept = weights
    to, zero, one = at[0] + inputs[4], new.dtype.type(0), new.dtype.type(1)
    if gamma == 0:
        for k in range(uint64(count)):
            a, b, c = _moves(old, older, inputs, at, k)
            new[to + k] = best = min(a, min(b, c))
            diagonal[kept + k] = one if a == best else zero
            vertical[kept + k] = one if (b == best) & (a != best) else zero
        return
    sharpness = new.dtype.type(1 / (gamma * np.log(2)))
    for k in range(uint64(count)):
        a, b, c = _moves(old, older, inputs, at, k)
        best, other, second, third = _soft_parts(a, b, c, sharpness)
        new[to + k] = best - gamma * log1p(second + third)
        share = one / (one + second + third)
        diagonal[kept + k] = share * (one if a == best else second if a == other else third)
        vertical[kept + k] = share * (one if b == best else second if b == other else third)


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
        a = w_diagonal[kept + k] if w_diagonal[kept + k] > rounding * rounding else zero
        b = w_vertical[kept + k] if w_vertical[kept + k] > rounding * rounding else zero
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
