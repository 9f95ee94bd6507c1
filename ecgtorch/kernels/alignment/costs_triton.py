"""The pairing costs and their gradients in Triton.

Going forward, the costs of several diagonals are worked out together, since they read nearly the same coordinates.
Going back, only the nodes that a path visits need theirs.
"""

import triton
import triton.language as tl

from ecgtorch.kernels.alignment.pair_triton import EUCLIDEAN, FAR, MATRIX, Pair, span_of

# So many diagonals get their costs together, from so many features at a time.
AHEAD, _FEATURES_AHEAD = tl.constexpr(8), tl.constexpr(2)


@triton.jit
def _gaps(pair: Pair, first: tl.tensor, i: tl.tensor, j: tl.tensor, mask: tl.tensor, KIND: tl.constexpr) -> tl.tuple:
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
    return tl.minimum(tl.sqrt(total) if KIND.cost == EUCLIDEAN else total, FAR)


@triton.jit
def cost_of(pair: Pair, i: tl.tensor, j: tl.tensor, mask: tl.tensor, KIND: tl.constexpr) -> tl.tensor:
    if KIND.cost == MATRIX:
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
def _totals_ahead(pair: Pair, i: tl.tensor, j: tl.tensor, KIND: tl.constexpr) -> tl.tuple:
    """What :func:`cost_of` sums up, for the columns from ``j`` on."""
    has_x = (i > 0) & (i <= pair.n)
    masks: tl.tuple = ()
    totals: tl.tuple = ()
    for step in tl.static_range(AHEAD):
        masks += (has_x & (j + step > 0) & (j + step <= pair.m),)
        if KIND.cost == MATRIX:
            totals += (tl.load(pair.inputs.x + (i - 1).to(tl.int64) * pair.columns + j + step - 1, masks[step], 0.0),)
        else:
            totals += ((i * 0).to(pair.gamma.dtype),)
    if KIND.cost != MATRIX:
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
def store_costs_ahead(pair: Pair, d: tl.tensor, low: tl.tensor, costs: tl.tensor, KIND: tl.constexpr) -> None:
    """A row of ``costs`` for each diagonal from ``d`` on, which all start at the row ``low``."""
    row, stop = low, span_of(pair, tl.minimum(d + AHEAD - 1, pair.n + pair.m), KIND)[1]
    while row < stop:
        i = row + tl.arange(0, KIND.nodes)
        totals, at = _totals_ahead(pair, i, d - i, KIND), i - low
        for step in tl.static_range(AHEAD):
            tl.store(costs + at, _finished(totals[step], KIND), i < stop)
            at += pair.widest + AHEAD
        row += KIND.nodes
    tl.debug_barrier()


@triton.jit
def add_gradients(pair: Pair, flows: tl.tuple, cost: tl.tensor, i: tl.tensor, j: tl.tensor, KIND: tl.constexpr) -> None:
    diagonal, vertical, horizontal = flows
    if KIND.has_skips:
        tl.atomic_add(pair.gradients.skip_x + i - 1, vertical, (vertical > 0) & (i > 0), sem="relaxed")
        tl.atomic_add(pair.gradients.skip_y + j - 1, horizontal, (horizontal > 0) & (j > 0), sem="relaxed")
    paired = diagonal + (vertical + horizontal) * KIND.warp
    is_used = (paired > 0) & (i > 0) & (j > 0)
    if KIND.cost == MATRIX:
        tl.store(pair.gradients.x + (i - 1).to(tl.int64) * pair.columns + j - 1, paired, is_used)
    else:
        slopes = paired / tl.where(cost > 0, cost, 1.0) if KIND.cost == EUCLIDEAN else 2 * paired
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
