"""Soft warping on whole tables, with gradients. One table per pair holds first the costs, then R, and then the flows.

The costs and their gradients have no order, so they are worked out in tiles by the whole card. Only the sweep is one
program per pair. It takes a row at a time, which it holds in registers: R[j] = softmin(entering[j], R[j-1] + c[j]) is a
linear recurrence under softmin and +, so a scan solves it in log(m) steps. The flows are one under + and ×.

Why it has no race: in the sweep, a thread reads and writes its own columns alone, and a barrier divides the two
directions. A gradient has one program, which adds to it in a fixed order.
"""

import math

import triton
import triton.language as tl
from triton.language.extra import libdevice

from ecgtorch.kernels.alignment import problem as alignment_problem

_FAR, _INFINITY = tl.constexpr(alignment_problem.FAR), tl.constexpr(math.inf)
_IS_INTERPRETED = tl.constexpr(triton.knobs.runtime.interpret)


@triton.jit
def _coordinates(at: tl.tensor, mask: tl.tensor) -> tl.tensor:
    """One without meaning becomes NaN, which the sweep then finds among the costs."""
    values = tl.load(at, mask, 0.0)
    return tl.where(tl.abs(values) <= _FAR, values, float("nan"))


@triton.jit(do_not_specialize=["width"])
def costs_kernel(
    x: tl.tensor,
    y: tl.tensor,
    tables: tl.tensor,
    rows: tl.int32,
    columns: tl.int32,
    width: tl.int32,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """Squared distances between coordinates that are stored as (pair, width, length)."""
    across, down = tl.cdiv(columns, COLUMNS), tl.cdiv(rows, ROWS)
    pair, tile = (tl.program_id(0) // (across * down)).to(tl.int64), tl.program_id(0) % (across * down)
    i, j = tile // across * ROWS + tl.arange(0, ROWS)[:, None], tile % across * COLUMNS + tl.arange(0, COLUMNS)[None, :]
    x, y = x + pair * width * rows, y + pair * width * columns
    costs, feature = tl.full((ROWS, COLUMNS), 0, x.dtype.element_ty), width * 0
    while feature < width:
        gaps = _coordinates(x + i, i < rows) - _coordinates(y + j, j < columns)
        costs += gaps * gaps
        x, y, feature = x + rows, y + columns, feature + 1
    tl.store(tables + (pair * rows + i) * columns + j, costs, (i < rows) & (j < columns))


@triton.jit
def _softmin(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    total = 1 + tl.exp2(-tl.abs(a - b))
    # From 1 to 2, the card's own instruction is within 2⁻²² of the logarithm. The interpreter has no such thing.
    return tl.minimum(a, b) - (tl.log2(total) if _IS_INTERPRETED else libdevice.fast_log2f(total))


@triton.jit
def _joined_paths(left: tl.tensor, left_cost: tl.tensor, right: tl.tensor, right_cost: tl.tensor) -> tl.tuple:
    return _softmin(left + right_cost, right), left_cost + right_cost


@triton.jit
def _joined_flows(far: tl.tensor, far_share: tl.tensor, near: tl.tensor, near_share: tl.tensor) -> tl.tuple:
    return near + far * near_share, far_share * near_share


@triton.jit
def _shifted(row: tl.tensor, by: tl.constexpr, outside: tl.tensor) -> tl.tensor:
    """Each column takes the value of the one ``by`` places to its right."""
    source = tl.arange(0, row.shape[0]) + by
    inside = (source >= 0) & (source < row.shape[0])
    return tl.where(inside, tl.gather(row, tl.where(inside, source, 0), 0), outside)


@triton.jit
def _forward(
    costs: tl.tensor,
    table: tl.tensor,
    n: tl.tensor,
    m: tl.tensor,
    columns: tl.tensor,
    unit: tl.tensor,
    BLOCK: tl.constexpr,
) -> tl.tensor:
    """Fills the table with R, and returns its last value, or NaN if a cost has no meaning."""
    j = tl.arange(0, BLOCK)
    above = tl.full((BLOCK,), _FAR, unit.dtype)
    above_left = tl.where(j == 0, 0.0, above)
    faults, i, scale = j < 0, n * 0, 1 / unit
    following = tl.load(costs + j, j < columns, 0.0)
    while i < n:
        cost = tl.where(j < m, following, _FAR)
        # Asked for a row ahead, so that the scan hides the wait.
        following = tl.load(costs + (i + 1) * columns + j, (j < columns) & (i + 1 < n), 0.0)
        faults |= ~(cost > -_INFINITY)
        cost = tl.where(cost > -_INFINITY, tl.minimum(cost * scale, _FAR), _FAR)
        row = tl.associative_scan((cost + _softmin(above, above_left), cost), 0, _joined_paths)[0]
        above = tl.minimum(row, _FAR)
        above_left = _shifted(above, -1, _FAR)
        tl.store(table + i * columns + j, above, j < columns)
        i += 1
    return tl.sum(tl.where(faults, float("nan"), tl.where(j == m - 1, above, 0.0)), 0)


@triton.jit
def _backward(table: tl.tensor, n: tl.tensor, m: tl.tensor, columns: tl.tensor, BLOCK: tl.constexpr) -> None:
    """Replaces R with the probability that the path visits each node."""
    j, i = tl.arange(0, BLOCK), n - 1
    left = _shifted(tl.load(table + i * columns + j, j < columns, _FAR), -1, _FAR)
    following = tl.load(table + (i - 1) * columns + j, (j < columns) & (i > 0), _FAR)
    from_below = (j == m - 1).to(left.dtype)
    while i >= 0:
        above = following
        following = tl.load(table + (i - 2) * columns + j, (j < columns) & (i > 1), _FAR)
        above_left = _shifted(above, -1, _FAR)
        best = tl.minimum(left, tl.minimum(above, above_left))
        diagonal, vertical, horizontal = tl.exp2(best - above_left), tl.exp2(best - above), tl.exp2(best - left)
        share = 1 / (diagonal + vertical + horizontal)
        from_right = _shifted(horizontal * share, 1, 0.0)
        visits = tl.associative_scan((from_below, from_right), 0, _joined_flows, reverse=True)[0]
        tl.store(table + i * columns + j, visits, j < columns)
        from_below = visits * share * vertical + _shifted(visits * share * diagonal, 1, 0.0)
        left, i = above_left, i - 1


@triton.jit(do_not_specialize=["rows"])
def sweep_kernel(
    costs: tl.tensor,
    tables: tl.tensor,
    x_lengths: tl.tensor,
    y_lengths: tl.tensor,
    values: tl.tensor,
    unit: tl.float32,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """``costs`` may be the ``tables``. R is held in a ``unit`` of gamma ln 2, in which the softmin has the base 2."""
    pair = tl.program_id(0).to(tl.int64)
    n, m = tl.load(x_lengths + pair).to(tl.int32), tl.load(y_lengths + pair).to(tl.int32)
    table, unit = tables + pair * rows * columns, tl.cast(unit, tl.float32)
    value = _forward(costs + pair * rows * columns, table, n, m, columns, unit, BLOCK)
    tl.store(values + pair, tl.where(value >= _FAR / 2, _INFINITY, value * unit))
    tl.debug_barrier()
    has_path = value < _FAR / 2
    if has_path:
        _backward(table, n, m, columns, BLOCK)
    j, i = tl.arange(0, BLOCK), tl.where(has_path, n, 0)
    while i < rows:
        tl.store(table + i * columns + j, 0.0, j < columns)
        i += 1


@triton.jit(do_not_specialize=["width"])
def pulls_kernel(
    own: tl.tensor,
    other: tl.tensor,
    tables: tl.tensor,
    gradients: tl.tensor,
    length: tl.int32,
    other_length: tl.int32,
    stride: tl.int32,
    other_stride: tl.int32,
    width: tl.int32,
    OWN: tl.constexpr,
    OTHERS: tl.constexpr,
) -> None:
    """Adds 2 Σ flow[i, j] (own[i] - other[j]) over j to ``gradients`` (pair, length, width)."""
    blocks = tl.cdiv(length, OWN)
    pair, i = (tl.program_id(0) // blocks).to(tl.int64), tl.program_id(0) % blocks * OWN + tl.arange(0, OWN)[:, None]
    table, start = tables + pair * length * other_length, other_length * 0
    while start < other_length:
        j = start + tl.arange(0, OTHERS)[None, :]
        flows = tl.load(table + i * stride + j * other_stride, (i < length) & (j < other_length), 0.0)
        # Most tiles lie far from every likely path.
        feature = tl.where(tl.max(flows) > 0, 0, width)
        while feature < width:
            row = pair * width + feature
            here = tl.load(own + row * length + i, i < length)
            gaps = here - tl.load(other + row * other_length + j, j < other_length)
            pulls = 2 * tl.sum(tl.where(flows > 0, flows * gaps, 0.0), 1, keep_dims=True)
            tl.atomic_add(gradients + (pair * length + i) * width + feature, pulls, i < length, sem="relaxed")
            feature += 1
        start += OTHERS
