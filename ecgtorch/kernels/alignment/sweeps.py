"""The recurrence in Numba: forward over the diagonals of a block for the values, and back for the flows.

Forward, each node keeps the softmin weights of its diagonal and its vertical move. Backward, its visits are the sum of
the flows that leave it, and those weights share them among the moves that enter it.
"""

import math
from typing import Any

import numpy as np

from ecgtorch.kernels.alignment import costs
from ecgtorch.kernels.alignment.blocks import KEPT, START, STOP, Block, Settings
from ecgtorch.kernels.alignment.problem import FAR, MATRIX
from ecgtorch.kernels.vector_math import exp2, log1p
from ecgtorch.kernels.vectors import SIZE, TILE, any_of, compiled, fill, inlined, load, store, where

# Rows of Block.flows, after the two for diagonal moves.
VERTICAL, HORIZONTAL = 2, 3


@inlined
def _wipe(row: np.ndarray, start: int, stop: int, value: float) -> None:
    for place in range(start, stop, SIZE):
        store(row, place, value)


@inlined
def _softmin(a: Any, b: Any, c: Any, gamma: Any, sharpness: Any) -> tuple:
    """With the weights of ``a`` and ``b``. Sorting the three first saves one exponential."""
    low, high = min(a, b), max(a, b)
    best, other = min(low, c), max(low, c)
    second, third = exp2(best - other, sharpness), exp2(best - high, sharpness)
    share = 1 / (1 + (second + third))
    low_share, high_share = share * where(low > c, second, 1), share * third
    a_weight, b_weight = where(a > b, high_share, low_share), where(a > b, low_share, high_share)
    return best - gamma * log1p(second + third), a_weight, b_weight


@inlined
def _hardmin(a: Any, b: Any, c: Any) -> tuple:
    """With the weights of ``a`` and ``b``. The first of equals wins."""
    best = min(min(a, b), c)
    zeros = best * 0
    a_weight = where(a == best, 1, zeros)
    return best, a_weight, where(b == best, 1 - a_weight, zeros)


@inlined
def _advance(block: Block, settings: Settings, weights: np.ndarray, d: int, pairing: np.ndarray, kind: tuple) -> None:
    """One diagonal. ``kind`` says if it is soft and if it keeps weights. As constants, they cost the loop no test."""
    is_soft, keeps = kind
    lanes = settings.lanes
    shift = costs.y_shift(settings, d)
    new, old, older = block.totals[d % 3], block.totals[(d + 2) % 3], block.totals[(d + 1) % 3]
    start, stop, kept = block.spans[d, START], block.spans[d, STOP], block.spans[d, KEPT]
    is_plain = settings.warp and not settings.has_skips
    sharpness = _sharpness(settings.gamma, new)
    for place in range(start, stop, SIZE):
        cost = load(pairing, place)
        a, b, c = load(older, place - lanes), load(old, place - lanes), load(old, place)
        # In plain DTW the three moves share one cost, which is added after the minimum.
        if not is_plain:
            a += cost
            b += cost * settings.warp + load(block.xs[-1], place)
            c += cost * settings.warp + load(block.ys[-1], place + shift)
            cost = cost * 0
        best, a_weight, b_weight = _softmin(a, b, c, settings.gamma, sharpness) if is_soft else _hardmin(a, b, c)
        is_allowed = min(max(load(block.limits[0], place), d), load(block.limits[1], place)) == d
        store(new, place, where(is_allowed, best + cost, FAR))
        if keeps:
            store(weights, 2 * (kept + place - start), a_weight)
            store(weights, 2 * (kept + place - start) + SIZE, b_weight)
    # The row above the span still holds an earlier diagonal.
    _wipe(new, start - max(lanes, SIZE), start, FAR)


@inlined
def _sharpness(gamma: float, like: np.ndarray) -> float:
    """Turns a difference of totals into an exponent of two. It stays finite in the type of ``like``."""
    return min(1 / (gamma * math.log(2)), np.finfo(like.dtype).max)


@inlined
def _end(block: Block, settings: Settings, lane: int) -> tuple[int, int]:
    """The diagonal and the place of the lane's last node."""
    n, m = block.lengths[0, lane], block.lengths[1, lane]
    return n + m, settings.margin + n * settings.lanes + lane


@inlined
def _earliest_end(block: Block, settings: Settings, chosen: np.ndarray) -> int:
    earliest = len(block.spans)
    for lane in range(len(chosen)):
        earliest = min(earliest, _end(block, settings, lane)[0])
    return earliest


@compiled
def forward(
    block: Block,
    settings: Settings,
    weights: np.ndarray,
    matrices: np.ndarray,
    chosen: np.ndarray,
    values: np.ndarray,
    diagonals: int,
) -> None:
    """Fill in the values, which are 0 so far, or NaN for a broken pair."""
    fill(block.totals, FAR)
    fill(block.totals[0, settings.margin : settings.margin + settings.lanes], 0)
    earliest = _earliest_end(block, settings, chosen)
    is_soft = settings.gamma > 0
    for first in range(1, diagonals + 1, TILE):
        last = min(first + TILE - 1, diagonals)
        if settings.cost == MATRIX:
            for lane, pair in enumerate(chosen):
                if not np.isnan(values[pair]):
                    costs.read_costs(block, settings, matrices[pair], lane, first, last)
        else:
            costs.distances(block, settings, first, last)
        for d in range(first, last + 1):
            if is_soft and settings.with_gradients:
                _advance(block, settings, weights, d, block.costs[d - first], (True, True))
            elif is_soft:
                _advance(block, settings, weights, d, block.costs[d - first], (True, False))
            else:
                _advance(block, settings, weights, d, block.costs[d - first], (False, settings.with_gradients))
            for lane in range(len(chosen) if d >= earliest else 0):
                end, place = _end(block, settings, lane)
                if end == d:
                    total = block.totals[d % 3, place]
                    values[chosen[lane]] += total if total < FAR / 2 else np.inf


@inlined
def _retreat(block: Block, settings: Settings, weights: np.ndarray, d: int, pairing: np.ndarray, live: tuple) -> None:
    """One diagonal, in place: a node reads its own row and the next, which the loop has not reached yet."""
    diagonal, vertical, horizontal = block.flows[d % 2], block.flows[VERTICAL], block.flows[HORIZONTAL]
    start, stop, kept = block.spans[d, START], block.spans[d, STOP], block.spans[d, KEPT]
    lanes = settings.lanes
    shift = costs.y_shift(settings, d)
    rounding = 2 * np.finfo(weights.dtype).eps
    # Smaller visits could not add up to a rounding error.
    negligible = rounding * math.sqrt(rounding)
    for place in range(max(start, live[0]), min(stop, live[1]), SIZE):
        visits = load(diagonal, place + lanes) + load(vertical, place + lanes) + load(horizontal, place)
        visits = where(visits > negligible, visits, 0)
        a, b = load(weights, 2 * (kept + place - start)), load(weights, 2 * (kept + place - start) + SIZE)
        c = where(1 - a - b > rounding, 1 - a - b, 0)
        store(diagonal, place, visits * a)
        store(vertical, place, visits * b)
        store(horizontal, place, visits * c)
        store(pairing, place, visits if settings.warp else visits * a)
        if settings.has_skips:
            store(block.dxs[-1], place, load(block.dxs[-1], place) + visits * b)
            store(block.dys[-1], place + shift, load(block.dys[-1], place + shift) + visits * c)
    # The row below the span still holds a later diagonal.
    _wipe(diagonal, stop, stop + lanes, 0)
    _wipe(vertical, stop, stop + lanes, 0)


@inlined
def _has_flow(flows: np.ndarray, place: int) -> bool:
    return any_of(load(flows[0], place) + load(flows[1], place) + load(flows[2], place) + load(flows[3], place) > 0)


@inlined
def _reached(block: Block, settings: Settings, start: int, stop: int) -> tuple[int, int]:
    """The places that the flows from ``start`` to ``stop`` can reach in the next tile. Most nodes lie outside."""
    while start < stop and not _has_flow(block.flows, start):
        start += SIZE
    while start < stop and not _has_flow(block.flows, stop - SIZE):
        stop -= SIZE
    return (start - TILE * settings.lanes) // SIZE * SIZE, stop


@compiled
def backward(
    block: Block,
    settings: Settings,
    weights: np.ndarray,
    matrices: np.ndarray,
    chosen: np.ndarray,
    values: np.ndarray,
    diagonals: int,
) -> None:
    """Send a flow of 1 back from each pair's last node. Gradients go to the block, or to the cost ``matrices``."""
    earliest = _earliest_end(block, settings, chosen)
    start, stop = 0, 0
    for last in range(diagonals, 0, -TILE):
        first = max(last - TILE + 1, 1)
        # Until every pair's last node is passed, a flow can start anywhere.
        if last >= min(earliest, diagonals):
            start, stop = 0, block.flows.shape[1]
        start, stop = max(start, block.spans[first, START]), min(stop, block.spans[last, STOP])
        for d in range(last, first - 1, -1):
            for lane in range(len(chosen) if d >= earliest else 0):
                end, place = _end(block, settings, lane)
                if end == d and values[chosen[lane]] < np.inf:
                    block.flows[HORIZONTAL, place] = 1
            _retreat(block, settings, weights, d, block.visits[d - first], (start, stop))
        if settings.cost == MATRIX:
            for lane, pair in enumerate(chosen):
                costs.write_cost_gradients(block, settings, matrices[pair], lane, first, last)
        else:
            costs.add_distance_gradients(block, settings, first, start, stop)
        for row in range(TILE):
            _wipe(block.visits[row], start, stop, 0)
        start, stop = _reached(block, settings, start, stop)
    fill(block.flows, 0)
