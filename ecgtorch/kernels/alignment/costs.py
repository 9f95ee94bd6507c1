"""The pairing costs of a block and their gradients, for a tile of consecutive diagonals at a time.

Both are blocked as a matrix product is: a tile stays in registers while the coordinates stream past it. The tile starts
at diagonal ``first`` and ends at ``last``.
"""

from typing import Any

import numpy as np
from numba import uint64

from ecgtorch.kernels.alignment.blocks import START, STOP, Block, Settings
from ecgtorch.kernels.alignment.problem import EUCLIDEAN, FAR
from ecgtorch.kernels.vector_math import sqrt
from ecgtorch.kernels.vectors import SIZE, TILE, any_of, inlined, load, load_tile, store, store_tile, tile_sum, where


@inlined
def y_shift(settings: Settings, d: int) -> int:
    """From a node's place on diagonal ``d`` to that of its y."""
    return (settings.columns - d) * settings.lanes


@inlined
def _squared_distances(block: Block, place: int, shift: int, lanes: int) -> Any:
    gaps = load_tile(block.xs, place, 0) - load_tile(block.ys, place + shift, -lanes)
    total = gaps * gaps
    for row in range(1, len(block.xs) - 1):
        gaps = load_tile(block.xs[row], place, 0) - load_tile(block.ys[row], place + shift, -lanes)
        total += gaps * gaps
    return total


@inlined
def distances(block: Block, settings: Settings, first: int, last: int) -> None:
    shift = y_shift(settings, first)
    for place in range(block.spans[first, START], block.spans[last, STOP], SIZE):
        costs = _squared_distances(block, place, shift, settings.lanes)
        if settings.cost == EUCLIDEAN:
            costs = sqrt(costs)
        store_tile(block.costs, place, block.costs.shape[1], min(costs, FAR))


@inlined
def _pull(
    visits: Any, own: np.ndarray, gradient: np.ndarray, place: int, other: np.ndarray, at: int, step: int
) -> None:
    """Add to the gradient of the points at ``place`` what a tile of their partners, from ``at`` on, contributes."""
    # Most nodes lie far from every likely path.
    if any_of(tile_sum(visits) > 0):
        for row in range(len(own) - 1):
            forces = visits * (load_tile(own[row], place, 0) - load_tile(other[row], at, step))
            store(gradient[row], place, load(gradient[row], place) + 2 * tile_sum(forces))


@inlined
def add_distance_gradients(block: Block, settings: Settings, first: int, start: int, stop: int) -> None:
    """From the visits between the places ``start`` and ``stop``. All others are 0."""
    lanes = settings.lanes
    shift = y_shift(settings, first)
    step = block.visits.shape[1]
    if settings.cost == EUCLIDEAN:
        for place in range(start, stop, SIZE):
            visits = load_tile(block.visits, place, step)
            squares = _squared_distances(block, place, shift, lanes)
            store_tile(block.visits, place, step, where(squares > 0, visits / (2 * sqrt(squares)), 0))
    for place in range(start, stop, SIZE):
        _pull(load_tile(block.visits, place, step), block.xs, block.dxs, place, block.ys, place + shift, -lanes)
    # An element of y meets the next row of x on each further diagonal.
    for place in range((start + shift - (TILE - 1) * lanes) // SIZE * SIZE, stop + shift, SIZE):
        visits = load_tile(block.visits, place - shift, step + lanes)
        _pull(visits, block.ys, block.dys, place, block.xs, place - shift, lanes)


@inlined
def _rows_with_a_cost(block: Block, settings: Settings, lane: int, d: int) -> range:
    n, m = block.lengths[0, lane], block.lengths[1, lane]
    # Counting from just after the lane's place in row -1 rounds a place up to the lane's next row.
    before = settings.margin + lane - settings.lanes + 1
    lowest = (block.spans[d, START] - before) // settings.lanes
    stop = (block.spans[d, STOP] - before) // settings.lanes
    return range(max(lowest, 1, d - m), min(stop, n + 1, d))


@inlined
def read_costs(block: Block, settings: Settings, matrix: np.ndarray, lane: int, first: int, last: int) -> None:
    for d in range(first, last + 1):
        for i in _rows_with_a_cost(block, settings, lane, d):
            cost = min(matrix[uint64(i - 1), uint64(d - i - 1)], matrix.dtype.type(FAR))
            block.costs[d - first, uint64(settings.margin + i * settings.lanes + lane)] = cost


@inlined
def write_cost_gradients(
    block: Block, settings: Settings, matrix: np.ndarray, lane: int, first: int, last: int
) -> None:
    for d in range(first, last + 1):
        for i in _rows_with_a_cost(block, settings, lane, d):
            visits = block.visits[d - first, uint64(settings.margin + i * settings.lanes + lane)]
            matrix[uint64(i - 1), uint64(d - i - 1)] = visits
