"""How the CPU back end lays out a block of pairs, which it aligns side by side in *lanes*.

Row i of a lane is at place ``margin + i * lanes + lane`` of every array, except that y is stored backwards. So a
diagonal of all lanes is one contiguous run of places, and y's run is the same one shifted. A long pair has few lanes,
and fills the vectors with its own diagonal.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ecgtorch.kernels.alignment.problem import FAR, MATRIX, Problem
from ecgtorch.kernels.vectors import SIZE, TILE, aligned, all_of, compiled, fill, inlined, load

# Columns of Block.spans.
START, STOP, KEPT = range(3)


class Pairs(NamedTuple):
    """A problem's four tensors, or their gradients, as (batch, element, width). A skip's width is 1, or 0 for none."""

    x: np.ndarray
    y: np.ndarray
    skip_x: np.ndarray
    skip_y: np.ndarray


class Settings(NamedTuple):
    gamma: float
    double_band: int
    cost: int
    warp: int
    has_skips: bool
    with_gradients: bool
    lanes: int
    margin: int
    columns: int


class Block(NamedTuple):
    """One thread's working arrays, as (row, place) unless they say otherwise."""

    xs: np.ndarray  # A row per coordinate, and a last one of skip costs.
    ys: np.ndarray
    dxs: np.ndarray
    dys: np.ndarray
    costs: np.ndarray  # Of a tile of diagonals.
    totals: np.ndarray  # R on the last three diagonals.
    visits: np.ndarray  # The flow through each node's cost, for a tile of diagonals.
    flows: np.ndarray  # Into the nodes: diagonally (even and odd d), from above, and from the left.
    limits: np.ndarray  # The first and the last diagonal on which a place is inside its pair's band.
    spans: np.ndarray  # (diagonal, 3): its places, in whole vectors, and where its weights are kept.
    lengths: np.ndarray  # (2, lane): the n and m that limits and spans are made for; -1 in an empty lane.


def as_arrays(problem: Problem) -> tuple[Pairs, np.ndarray]:
    """The tensors, and the lengths as (2, batch)."""
    x, y, skip_x, skip_y, *lengths = (part.detach().contiguous().numpy() for part in problem[:6])  # type: ignore[attr-defined]
    skips = (skip.reshape(*side.shape[:2], int(skip.size > 0)) for skip, side in ((skip_x, x), (skip_y, y)))
    return Pairs(x, y, *skips), np.stack(lengths)


def settings_for(problem: Problem, with_gradients: bool, lanes: int) -> Settings:
    has_skips = problem.skip_x.shape[1] + problem.skip_y.shape[1] > 0
    # A tile reads past the ends of its diagonals, into these margins.
    margin = (2 * TILE * lanes // SIZE + 3) * SIZE
    kind = (problem.gamma, problem.double_band, problem.cost, int(problem.warp), has_skips, with_gradients)
    return Settings(*kind, lanes, margin, problem.y.shape[1])


def new_block(pairs: Pairs, settings: Settings) -> Block:
    n, (m, width) = pairs.x.shape[1], pairs.y.shape[1:]
    places = (max(n, m) + 1) * settings.lanes + 2 * settings.margin
    kept = int(settings.with_gradients)
    heights = [width + 1, width + 1, kept * (width + 1), kept * (width + 1), TILE, 3, kept * TILE, kept * 4]
    whole, ends = aligned(sum(heights), places, pairs.x.dtype), np.cumsum(heights).tolist()
    floats = (whole[end - height : end] for height, end in zip(heights, ends, strict=True))
    spans, lengths = np.zeros((n + m + 2, 3), np.int64), np.full((2, settings.lanes), -1)
    return Block._make([*floats, aligned(2, places, np.dtype(np.int32)), spans, lengths])


@inlined
def _columns_in_band(i: int, n: int, m: int, double_band: int) -> tuple[int, int]:
    if double_band >= 2 * min(n, m):
        return 0, m
    centre, reach = 2 * i * m, double_band * max(n, m)
    return max(-((reach - centre) // (2 * n)), 0), min((centre + reach) // (2 * n), m)


@inlined
def _plan_limits(block: Block, settings: Settings) -> None:
    warp, lanes = settings.warp, settings.lanes
    firsts, lasts = block.limits[0], block.limits[1]
    fill(firsts, len(block.spans))
    fill(lasts, 0)
    for lane in range(lanes):
        n, m = block.lengths[0, lane], block.lengths[1, lane]
        for i in range(warp, n + 1):
            left, right = _columns_in_band(i - warp, n - warp, m - warp, settings.double_band)
            place = uint64(settings.margin + i * lanes + lane)
            firsts[place], lasts[place] = i + warp + left, i + warp + right


@inlined
def _plan_spans(block: Block, settings: Settings) -> None:
    """Each span holds the places of all lanes, and neither of its ends ever moves back."""
    firsts, lasts, spans = block.limits[0], block.limits[1], block.spans
    for d in range(len(spans)):
        spans[d, START], spans[d, STOP] = len(lasts), 0
    for start in range(settings.margin, len(lasts) - settings.margin, SIZE):
        first, last = len(spans) - 1, 0
        for place in range(uint64(start), uint64(start + SIZE)):
            first, last = min(first, firsts[place]), max(last, lasts[place])
        spans[first, STOP] = start + SIZE
        spans[last, START] = min(spans[last, START], start)
    for d in range(len(spans) - 2, 0, -1):
        spans[d, START] = min(spans[d, START], spans[d + 1, START])
    for d in range(1, len(spans) - 1):
        spans[d, STOP] = max(spans[d, STOP], spans[d - 1, STOP], spans[d, START])
        spans[d + 1, KEPT] = spans[d, KEPT] + spans[d, STOP] - spans[d, START]


@compiled
def plan(block: Block, settings: Settings, lengths: np.ndarray, chosen: np.ndarray) -> int:
    """Prepare the block for the ``chosen`` pairs, and return their last diagonal."""
    has_changed, last = False, 0
    for lane in range(settings.lanes):
        n, m = (lengths[0, chosen[lane]], lengths[1, chosen[lane]]) if lane < len(chosen) else (-1, -1)
        has_changed |= n != block.lengths[0, lane] or m != block.lengths[1, lane]
        block.lengths[0, lane], block.lengths[1, lane] = n, m
        last = max(last, n + m)
    if has_changed:
        _plan_limits(block, settings)
        _plan_spans(block, settings)
    return last


@compiled
def room_for_weights(block: Block, settings: Settings, diagonals: int) -> int:
    """How many weights the planned block keeps up to that diagonal: two for each place."""
    return 2 * block.spans[diagonals + 1, KEPT] if settings.with_gradients else 0


@inlined
def _spread(rows: np.ndarray, place: int, step: int, elements: np.ndarray, count: int) -> None:
    for coordinate in range(elements.shape[1]):
        row = rows[coordinate]
        for element in range(count):
            row[uint64(place + element * step)] = elements[element, coordinate]


@inlined
def _collect(rows: np.ndarray, place: int, step: int, elements: np.ndarray, count: int) -> None:
    for coordinate in range(elements.shape[1]):
        row = rows[coordinate]
        for element in range(count):
            elements[element, coordinate] = row[uint64(place + element * step)]


@inlined
def _first_places(settings: Settings, lane: int) -> tuple[int, int]:
    """Of x and of y."""
    return settings.margin + settings.lanes + lane, settings.margin + (settings.columns - 1) * settings.lanes + lane


@inlined
def _repair(rows: np.ndarray, settings: Settings, chosen: np.ndarray, values: np.ndarray) -> None:
    """Leave only finite numbers, by the rules of ``broken_pairs``."""
    for index in range(len(rows)):
        row, is_skip = rows[index], index == len(rows) - 1
        for start in range(settings.margin, len(row) - settings.margin, SIZE):
            numbers = load(row, start)
            if all_of(min(max(numbers, -FAR), FAR) == numbers):
                continue
            for place in range(start, start + SIZE):
                if is_skip and row[place] > -np.inf:
                    row[place] = min(max(row[place], -FAR), FAR)
                elif not abs(row[place]) <= FAR:
                    row[place] = 0
                    lane = (place - settings.margin) % settings.lanes
                    values[chosen[lane]] = np.nan


@inlined
def _has_meaning(costs: np.ndarray, n: int, m: int) -> bool:
    has_meaning = True
    for i in range(n):
        for j in range(uint64(m)):
            has_meaning &= costs[i, j] > -np.inf
    return has_meaning


@compiled
def load_pairs(block: Block, settings: Settings, pairs: Pairs, chosen: np.ndarray, values: np.ndarray) -> None:
    """A broken pair gets its value, NaN, here."""
    for lane, pair in enumerate(chosen):
        n, m = block.lengths[0, lane], block.lengths[1, lane]
        x_place, y_place = _first_places(settings, lane)
        if settings.cost != MATRIX:
            _spread(block.xs, x_place, settings.lanes, pairs.x[pair], n)
            _spread(block.ys, y_place, -settings.lanes, pairs.y[pair], m)
        elif not _has_meaning(pairs.x[pair], n, m):
            values[pair] = np.nan
        _spread(block.xs[-1:], x_place, settings.lanes, pairs.skip_x[pair], n)
        _spread(block.ys[-1:], y_place, -settings.lanes, pairs.skip_y[pair], m)
    _repair(block.xs, settings, chosen, values)
    _repair(block.ys, settings, chosen, values)


@compiled
def unload_gradients(block: Block, settings: Settings, gradients: Pairs, chosen: np.ndarray) -> None:
    for lane, pair in enumerate(chosen):
        n, m = block.lengths[0, lane], block.lengths[1, lane]
        x_place, y_place = _first_places(settings, lane)
        if settings.cost != MATRIX:
            _collect(block.dxs, x_place, settings.lanes, gradients.x[pair], n)
            _collect(block.dys, y_place, -settings.lanes, gradients.y[pair], m)
        _collect(block.dxs[-1:], x_place, settings.lanes, gradients.skip_x[pair], n)
        _collect(block.dys[-1:], y_place, -settings.lanes, gradients.skip_y[pair], m)
    fill(block.dxs, 0)
    fill(block.dys, 0)
