"""The recurrence in Triton. A program takes one pair after another, and sweeps each forward and back in one launch.

Its table holds R for the nodes inside the band, diagonal after diagonal, so that neighbouring threads touch
neighbouring numbers. Going back, it works out each node's weights from the table again, which halves the memory.
Without gradients the table is a ring of three diagonals. Coordinates are stored as (width, length) for the same reason.
A thread holds one node, and loops over the features, so its registers do not depend on their number.

Why it has no race: a program touches only its own table and its current pair. A diagonal reads only the two before it
(after it, going back) and writes a third place, so its blocks are independent, and a barrier ends each diagonal.
Gradients are added atomically, which spares a thread the wait for the old value; a diagonal adds to each place
once, so their order is fixed. Loop bounds are the same for all threads of a program, so all reach every barrier.
"""

import math
from typing import NamedTuple

import triton
import triton.language as tl

from ecgtorch.kernels.alignment.costs_triton import AHEAD, add_gradients, cost_of, store_costs_ahead
from ecgtorch.kernels.alignment.pair_triton import EUCLIDEAN, FAR, FEW_FEATURES, MATRIX, Arrays, Pair, span_of

_INFINITY = tl.constexpr(math.inf)
# A thread asks for this many rows of a table before it waits for the first.
_UNROLLED = tl.constexpr(4)
# The rows after a program's table. Going forward they hold the costs ahead, and going back a ring of three diagonals of
# flows, each for three moves.
SPARE_ROWS = tl.constexpr(9)


class _Diagonal(NamedTuple):
    start: tl.tensor
    low: tl.tensor
    stop: tl.tensor


@triton.jit
def _read(diagonal: _Diagonal, i: tl.tensor, offset: tl.tensor, outside: tl.constexpr) -> tl.tensor:
    return tl.load(diagonal.start + (offset + i - diagonal.low), (i >= diagonal.low) & (i < diagonal.stop), outside)


@triton.jit
def _recurrence(
    pair: Pair,
    old: _Diagonal,
    older: _Diagonal,
    i: tl.tensor,
    j: tl.tensor,
    cost: tl.tensor,
    mask: tl.tensor,
    KIND: tl.constexpr,
) -> tl.tuple:
    """R, and the weights of the diagonal, the vertical and the horizontal move."""
    a = _read(older, i - 1, 0, FAR) + cost
    b = _read(old, i - 1, 0, FAR) + cost * KIND.warp
    c = _read(old, i, 0, FAR) + cost * KIND.warp
    if KIND.has_skips:
        b += tl.minimum(tl.load(pair.inputs.skip_x + i - 1, mask & (i > 0), 0.0), FAR)
        c += tl.minimum(tl.load(pair.inputs.skip_y + j - 1, mask & (j > 0), 0.0), FAR)
    best = tl.minimum(a, tl.minimum(b, c))
    if KIND.is_soft:
        a, b, c = tl.exp((best - a) / pair.gamma), tl.exp((best - b) / pair.gamma), tl.exp((best - c) / pair.gamma)
        total = a + b + c
        best, a, b, c = best - pair.gamma * tl.log(total), a / total, b / total, c / total
    else:
        is_a, is_b = a == best, (b == best) & (a != best)
        a, b, c = is_a.to(cost.dtype), is_b.to(cost.dtype), (~(is_a | is_b)).to(cost.dtype)
    return best, a, b, c


@triton.jit
def _forward(pair: Pair, table: tl.tensor, costs: tl.tensor, KIND: tl.constexpr) -> _Diagonal:
    """Returns the last diagonal, which holds the last node alone."""
    tl.store(table, 0.0)
    tl.debug_barrier()
    zero = pair.n * 0
    old, older, d = _Diagonal(table, zero, zero + 1), _Diagonal(table, zero, zero), zero + 1
    costs_low = zero
    while d <= pair.n + pair.m:
        low, stop = span_of(pair, d, KIND)
        if d % AHEAD == 1:
            costs_low = low
            store_costs_ahead(pair, d, low, costs, KIND)
        own_costs = costs + (d - 1) % AHEAD * (pair.widest + AHEAD) - costs_low
        start = old.start + (old.stop - old.low) if KIND.with_gradients else table + d % 3 * pair.widest
        row = low
        while row < stop:
            i = row + tl.arange(0, KIND.nodes)
            cost = tl.load(own_costs + i, i < stop, 0.0)
            tl.store(start + i - low, _recurrence(pair, old, older, i, d - i, cost, i < stop, KIND)[0], i < stop)
            row += KIND.nodes
        tl.debug_barrier()
        old, older = _Diagonal(start, low, stop), old
        d += 1
    return old


@triton.jit
def _before(pair: Pair, following: _Diagonal, d: tl.tensor, KIND: tl.constexpr) -> _Diagonal:
    """Diagonal ``d`` of the table, which ends where the following one starts."""
    low, stop = span_of(pair, d, KIND)
    return _Diagonal(following.start - (stop - low), low, stop)


@triton.jit
def _backward(pair: Pair, own: _Diagonal, ring: tl.tensor, KIND: tl.constexpr) -> None:
    d = pair.n + pair.m
    old = _before(pair, own, d - 1, KIND)
    # Two different empty diagonals: Triton compiles ``latest = later`` away if both start out the same.
    later, latest = _Diagonal(ring, d, d), _Diagonal(ring, d + 1, d + 1)
    while d > 0:
        older = _before(pair, old, d - 2, KIND)
        flows = _Diagonal(ring + d % 3 * 3 * pair.widest, own.low, own.stop)
        row = own.low
        while row < own.stop:
            i = row + tl.arange(0, KIND.nodes)
            visits = _read(latest, i + 1, 0, 0.0) + _read(later, i + 1, pair.widest, 0.0)
            visits += _read(later, i, 2 * pair.widest, 0.0)
            visits = tl.where(i < own.stop, tl.where(d == pair.n + pair.m, 1.0, visits), 0.0)
            # A node that no path visits reads no coordinates, and a cost that all moves share changes no weight.
            if KIND.warp and KIND.is_soft and KIND.cost != EUCLIDEAN:
                cost = tl.zeros_like(visits)
            else:
                cost = cost_of(pair, i, d - i, (visits > 0) & (i > 0) & (i < d), KIND)
            _, a, b, c = _recurrence(pair, old, older, i, d - i, cost, visits > 0, KIND)
            moves = (visits * a, visits * b, visits * c)
            for move in tl.static_range(3):
                tl.store(flows.start + (move * pair.widest + i - own.low), moves[move], i < own.stop)
            # Asking the whole block costs a barrier, which pays only if it spares many features.
            if KIND.features <= FEW_FEATURES or tl.max(visits, 0) > 0:
                add_gradients(pair, moves, cost, i, d - i, KIND)
            row += KIND.nodes
        tl.debug_barrier()
        own, old, later, latest = old, older, flows, later
        d -= 1


@triton.jit
def _faults(
    start: tl.tensor, rows: tl.tensor, columns: tl.tensor, stride: tl.tensor, IS_COST: tl.constexpr, KIND: tl.constexpr
) -> tl.tensor:
    """For each thread, whether its share of a table has a number without meaning, as ``broken_pairs`` defines it."""
    faults, row = tl.arange(0, KIND.nodes) < 0, stride.to(tl.int64) * 0
    while row < rows:
        column = columns * 0
        while column < columns:
            at = column + tl.arange(0, KIND.nodes)
            for offset in tl.static_range(_UNROLLED):
                value = tl.load(
                    start + (row + offset) * stride + at, at < tl.where(row + offset < rows, columns, 0), 0.0
                )
                faults |= ~(value > -_INFINITY if IS_COST else tl.abs(value) <= FAR)
            column += KIND.nodes
        row += _UNROLLED
    return faults


@triton.jit
def _is_broken(pair: Pair, KIND: tl.constexpr) -> tl.tensor:
    if KIND.cost == MATRIX:
        faults = _faults(pair.inputs.x, pair.n, pair.m, pair.columns, True, KIND)
    else:
        faults = _faults(pair.inputs.x, pair.width, pair.n, pair.rows, False, KIND)
        faults |= _faults(pair.inputs.y, pair.width, pair.m, pair.columns, False, KIND)
    if KIND.has_skips:
        faults |= _faults(pair.inputs.skip_x, 1, pair.n, pair.rows, True, KIND)
        faults |= _faults(pair.inputs.skip_y, 1, pair.m, pair.columns, True, KIND)
    return tl.max(faults.to(tl.int32), 0) > 0


@triton.jit(do_not_specialize=["batch", "rows", "columns", "width", "double_band", "widest", "table_size"])
def align_kernel(
    x: tl.tensor,
    y: tl.tensor,
    skip_x: tl.tensor,
    skip_y: tl.tensor,
    dx: tl.tensor,
    dy: tl.tensor,
    d_skip_x: tl.tensor,
    d_skip_y: tl.tensor,
    x_lengths: tl.tensor,
    y_lengths: tl.tensor,
    gamma_at: tl.tensor,
    tables: tl.tensor,
    values: tl.tensor,
    batch: tl.int64,
    rows: tl.int32,
    columns: tl.int32,
    width: tl.int32,
    double_band: tl.int64,
    widest: tl.int32,
    table_size: tl.int64,
    KIND: tl.constexpr,
) -> None:
    index = tl.program_id(0).to(tl.int64)
    table = tables + index * table_size
    spare = table + table_size - SPARE_ROWS * (widest + AHEAD)
    while index < batch:
        x_at, y_at = index * rows * (columns if KIND.cost == MATRIX else width), index * columns * width
        inputs = Arrays(x + x_at, y + y_at, skip_x + index * rows, skip_y + index * columns)
        gradients = Arrays(dx + x_at, dy + y_at, d_skip_x + index * rows, d_skip_y + index * columns)
        n, m = tl.load(x_lengths + index).to(tl.int32), tl.load(y_lengths + index).to(tl.int32)
        pair = Pair(inputs, gradients, n, m, rows, columns, width, tl.load(gamma_at), double_band, widest)
        if _is_broken(pair, KIND):
            tl.store(values + index, float("nan"))
        else:
            last = _forward(pair, table, spare, KIND)
            value = tl.load(last.start)
            has_path = value < FAR / 2
            tl.store(values + index, tl.where(has_path, value, _INFINITY))
            if KIND.with_gradients:  # noqa: SIM102
                if has_path:
                    _backward(pair, last, spare, KIND)
        tl.debug_barrier()
        index += tl.num_programs(0)
