"""The recurrence in Triton. A program takes one pair after another, and sweeps each forward and back in one launch.

Its table holds R for the nodes inside the band, diagonal after diagonal, so that neighbouring threads touch
neighbouring numbers. Going back, it works out each node's weights from the table again, which halves the memory.
Without gradients the table is a ring of three diagonals. Coordinates are stored as (width, length) for the same reason.
A thread holds one node, and loops over the features, so its registers do not depend on their number. Going forward,
the costs of several diagonals are worked out together, since they read nearly the same coordinates.

Why it has no race: a program touches only its own table and its current pair. A diagonal reads only the two before it
(after it, going back) and writes a third place, so its blocks are independent, and a barrier ends each diagonal.
Gradients are added atomically, which spares a thread the wait for the old value; a diagonal adds to each place
once, so their order is fixed. Loop bounds are the same for all threads of a program, so all reach every barrier.
"""

import math
from typing import NamedTuple

import triton
import triton.language as tl

from ecgtorch.kernels.alignment import problem as alignment_problem

_MATRIX, _EUCLIDEAN = tl.constexpr(alignment_problem.MATRIX), tl.constexpr(alignment_problem.EUCLIDEAN)
_FAR, _INFINITY = tl.constexpr(alignment_problem.FAR), tl.constexpr(math.inf)
# A thread asks for this many rows of a table before it waits for the first.
_UNROLLED = tl.constexpr(4)
# So many diagonals get their costs together, from so many features at a time.
AHEAD, _FEATURES_AHEAD = tl.constexpr(8), tl.constexpr(2)
# The rows after a program's table. Going forward they hold those costs, and going back a ring of three diagonals of
# flows, each for three moves.
SPARE_ROWS = tl.constexpr(9)


class Kind(NamedTuple):
    """What the kernel is compiled for. A block is ``nodes`` nodes, and reads ``features`` at once going back."""

    cost: int
    warp: int
    has_skips: bool
    has_band: bool
    is_soft: bool
    with_gradients: bool
    nodes: int
    features: int


class _Arrays(NamedTuple):
    x: tl.tensor
    y: tl.tensor
    skip_x: tl.tensor
    skip_y: tl.tensor


class _Pair(NamedTuple):
    inputs: _Arrays
    gradients: _Arrays
    n: tl.tensor
    m: tl.tensor
    rows: tl.tensor
    columns: tl.tensor
    width: tl.tensor
    gamma: tl.tensor
    double_band: tl.tensor
    widest: tl.tensor


class _Diagonal(NamedTuple):
    start: tl.tensor
    low: tl.tensor
    stop: tl.tensor


@triton.jit
def _span(pair: _Pair, d: tl.tensor, KIND: tl.constexpr) -> tl.tuple:
    """The first row of diagonal ``d`` inside the band, and the row after its last."""
    n, m, steps = pair.n - KIND.warp, pair.m - KIND.warp, d - 2 * KIND.warp
    low, high = tl.maximum(steps - m, 0), tl.minimum(n, steps)
    if KIND.has_band:
        centre, reach = 2 * steps.to(tl.int64) * n, pair.double_band * tl.maximum(n, m)
        per_row = 2 * tl.maximum(n + m, 1).to(tl.int64)
        # Triton rounds a negative quotient up, so none is formed.
        low = tl.maximum(low, ((tl.maximum(centre - reach, 0) + per_row - 1) // per_row).to(tl.int32))
        high = tl.minimum(high, (tl.maximum(centre + reach, 0) // per_row).to(tl.int32))
    return tl.where(d == 0, 0, KIND.warp + low), tl.where(d == 0, 1, KIND.warp + tl.maximum(high + 1, low))


@triton.jit
def _read(diagonal: _Diagonal, i: tl.tensor, offset: tl.tensor, outside: tl.constexpr) -> tl.tensor:
    return tl.load(diagonal.start + (offset + i - diagonal.low), (i >= diagonal.low) & (i < diagonal.stop), outside)


@triton.jit
def _gaps(pair: _Pair, first: tl.tensor, i: tl.tensor, j: tl.tensor, mask: tl.tensor, KIND: tl.constexpr) -> tl.tuple:
    """Some features of x[i] - y[j] from the ``first`` on, and 0 beyond the last."""
    at_x, at_y = first * pair.rows + i - 1, first * pair.columns + j - 1
    gaps: tl.tuple = ()
    for offset in tl.static_range(tl.constexpr(KIND.features)):
        is_real = tl.where(first + offset < pair.width, mask, False)
        gaps += (tl.load(pair.inputs.x + at_x, is_real, 0.0) - tl.load(pair.inputs.y + at_y, is_real, 0.0),)
        at_x, at_y = at_x + pair.rows, at_y + pair.columns
    return gaps


@triton.jit
def _finished(total: tl.tensor, KIND: tl.constexpr) -> tl.tensor:
    return tl.minimum(tl.sqrt(total) if KIND.cost == _EUCLIDEAN else total, _FAR)


@triton.jit
def _cost(pair: _Pair, i: tl.tensor, j: tl.tensor, mask: tl.tensor, KIND: tl.constexpr) -> tl.tensor:
    if KIND.cost == _MATRIX:
        total = tl.load(pair.inputs.x + (i - 1).to(tl.int64) * pair.columns + j - 1, mask, 0.0)
    else:
        total, first = (i * 0).to(pair.gamma.dtype), pair.width * 0
        while first < pair.width:
            gaps = _gaps(pair, first, i, j, mask, KIND)
            for offset in tl.static_range(len(gaps)):
                total += gaps[offset] * gaps[offset]
            first += KIND.features
    return _finished(total, KIND)


@triton.jit
def _totals_ahead(pair: _Pair, i: tl.tensor, j: tl.tensor, KIND: tl.constexpr) -> tl.tuple:
    """What :func:`_cost` sums up, for the columns from ``j`` on."""
    has_x = (i > 0) & (i <= pair.n)
    masks: tl.tuple = ()
    totals: tl.tuple = ()
    for step in tl.static_range(AHEAD):
        masks += (has_x & (j + step > 0) & (j + step <= pair.m),)
        if KIND.cost == _MATRIX:
            totals += (tl.load(pair.inputs.x + (i - 1).to(tl.int64) * pair.columns + j + step - 1, masks[step], 0.0),)
        else:
            totals += ((i * 0).to(pair.gamma.dtype),)
    if KIND.cost != _MATRIX:
        xs, ys, first = pair.inputs.x + (i - 1), pair.inputs.y + (j - 1), pair.width * 0
        while first < pair.width:
            for offset in tl.static_range(_FEATURES_AHEAD):
                is_real = first + offset < pair.width
                x = tl.load(xs, tl.where(is_real, has_x, False), 0.0)
                sums: tl.tuple = ()
                for step in tl.static_range(AHEAD):
                    gap = x - tl.load(ys + step, tl.where(is_real, masks[step], False), 0.0)
                    sums += (totals[step] + gap * gap,)
                totals, xs, ys = sums, xs + pair.rows, ys + pair.columns
            first += _FEATURES_AHEAD
    return totals


@triton.jit
def _store_costs_ahead(pair: _Pair, d: tl.tensor, low: tl.tensor, costs: tl.tensor, KIND: tl.constexpr) -> None:
    """A row of ``costs`` for each diagonal from ``d`` on, which all start at the row ``low``."""
    row, stop = low, _span(pair, tl.minimum(d + AHEAD - 1, pair.n + pair.m), KIND)[1]
    while row < stop:
        i = row + tl.arange(0, KIND.nodes)
        totals, at = _totals_ahead(pair, i, d - i, KIND), i - low
        for step in tl.static_range(AHEAD):
            tl.store(costs + at, _finished(totals[step], KIND), i < stop)
            at += pair.widest + AHEAD
        row += KIND.nodes
    tl.debug_barrier()


@triton.jit
def _recurrence(
    pair: _Pair,
    old: _Diagonal,
    older: _Diagonal,
    i: tl.tensor,
    j: tl.tensor,
    cost: tl.tensor,
    mask: tl.tensor,
    KIND: tl.constexpr,
) -> tl.tuple:
    """R, and the weights of the diagonal, the vertical and the horizontal move."""
    a = _read(older, i - 1, 0, _FAR) + cost
    b = _read(old, i - 1, 0, _FAR) + cost * KIND.warp
    c = _read(old, i, 0, _FAR) + cost * KIND.warp
    if KIND.has_skips:
        b += tl.minimum(tl.load(pair.inputs.skip_x + i - 1, mask & (i > 0), 0.0), _FAR)
        c += tl.minimum(tl.load(pair.inputs.skip_y + j - 1, mask & (j > 0), 0.0), _FAR)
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
def _forward(pair: _Pair, table: tl.tensor, costs: tl.tensor, KIND: tl.constexpr) -> _Diagonal:
    """Returns the last diagonal, which holds the last node alone."""
    tl.store(table, 0.0)
    tl.debug_barrier()
    zero = pair.n * 0
    old, older, d = _Diagonal(table, zero, zero + 1), _Diagonal(table, zero, zero), zero + 1
    costs_low = zero
    while d <= pair.n + pair.m:
        low, stop = _span(pair, d, KIND)
        if d % AHEAD == 1:
            costs_low = low
            _store_costs_ahead(pair, d, low, costs, KIND)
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
def _add_gradients(
    pair: _Pair, flows: tl.tuple, cost: tl.tensor, i: tl.tensor, j: tl.tensor, KIND: tl.constexpr
) -> None:
    diagonal, vertical, horizontal = flows
    if KIND.has_skips:
        tl.atomic_add(pair.gradients.skip_x + i - 1, vertical, (vertical > 0) & (i > 0), sem="relaxed")
        tl.atomic_add(pair.gradients.skip_y + j - 1, horizontal, (horizontal > 0) & (j > 0), sem="relaxed")
    paired = diagonal + (vertical + horizontal) * KIND.warp
    is_used = (paired > 0) & (i > 0) & (j > 0)
    if KIND.cost == _MATRIX:
        tl.store(pair.gradients.x + (i - 1).to(tl.int64) * pair.columns + j - 1, paired, is_used)
    else:
        slopes = paired / tl.where(cost > 0, cost, 1.0) if KIND.cost == _EUCLIDEAN else 2 * paired
        first = pair.width * 0
        while first < pair.width:
            # No load may pass an atomic addition, so all come first.
            gaps = _gaps(pair, first, i, j, is_used, KIND)
            at_x, at_y = first * pair.rows + i - 1, first * pair.columns + j - 1
            for offset in tl.static_range(len(gaps)):
                is_real = tl.where(first + offset < pair.width, is_used, False)
                tl.atomic_add(pair.gradients.x + at_x, slopes * gaps[offset], is_real, sem="relaxed")
                tl.atomic_add(pair.gradients.y + at_y, -slopes * gaps[offset], is_real, sem="relaxed")
                at_x, at_y = at_x + pair.rows, at_y + pair.columns
            first += KIND.features


@triton.jit
def _before(pair: _Pair, following: _Diagonal, d: tl.tensor, KIND: tl.constexpr) -> _Diagonal:
    """Diagonal ``d`` of the table, which ends where the following one starts."""
    low, stop = _span(pair, d, KIND)
    return _Diagonal(following.start - (stop - low), low, stop)


@triton.jit
def _backward(pair: _Pair, own: _Diagonal, ring: tl.tensor, KIND: tl.constexpr) -> None:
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
            if KIND.warp and KIND.is_soft and KIND.cost != _EUCLIDEAN:
                cost = tl.zeros_like(visits)
            else:
                cost = _cost(pair, i, d - i, (visits > 0) & (i > 0) & (i < d), KIND)
            _, a, b, c = _recurrence(pair, old, older, i, d - i, cost, visits > 0, KIND)
            moves = (visits * a, visits * b, visits * c)
            for move in tl.static_range(3):
                tl.store(flows.start + (move * pair.widest + i - own.low), moves[move], i < own.stop)
            # Asking the whole block costs a barrier, which pays only if it spares many features.
            if KIND.features <= _FEATURES_AHEAD or tl.max(visits, 0) > 0:
                _add_gradients(pair, moves, cost, i, d - i, KIND)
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
                faults |= ~(value > -_INFINITY if IS_COST else tl.abs(value) <= _FAR)
            column += KIND.nodes
        row += _UNROLLED
    return faults


@triton.jit
def _is_broken(pair: _Pair, KIND: tl.constexpr) -> tl.tensor:
    if KIND.cost == _MATRIX:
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
        x_at, y_at = index * rows * (columns if KIND.cost == _MATRIX else width), index * columns * width
        inputs = _Arrays(x + x_at, y + y_at, skip_x + index * rows, skip_y + index * columns)
        gradients = _Arrays(dx + x_at, dy + y_at, d_skip_x + index * rows, d_skip_y + index * columns)
        n, m = tl.load(x_lengths + index).to(tl.int32), tl.load(y_lengths + index).to(tl.int32)
        pair = _Pair(inputs, gradients, n, m, rows, columns, width, tl.load(gamma_at), double_band, widest)
        if _is_broken(pair, KIND):
            tl.store(values + index, float("nan"))
        else:
            last = _forward(pair, table, spare, KIND)
            value = tl.load(last.start)
            has_path = value < _FAR / 2
            tl.store(values + index, tl.where(has_path, value, _INFINITY))
            if KIND.with_gradients:  # noqa: SIM102
                if has_path:
                    _backward(pair, last, spare, KIND)
        tl.debug_barrier()
        index += tl.num_programs(0)
