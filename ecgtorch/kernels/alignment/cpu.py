"""The CPU back end: it groups the pairs into blocks, and shares the blocks among threads."""

import numpy as np
import torch

from ecgtorch.kernels.alignment import blocks
from ecgtorch.kernels.alignment.blocks import Block, Pairs, Settings
from ecgtorch.kernels.alignment.halves import is_worth_halving, solve_in_halves
from ecgtorch.kernels.alignment.problem import Problem, Solution
from ecgtorch.kernels.alignment.sweeps import backward, forward
from ecgtorch.kernels.threads import parallel_ranges
from ecgtorch.kernels.vectors import aligned, compiled

# A diagonal of all lanes should be long enough to repay its set-up, and stay in the first-level cache.
_PLACES_PER_DIAGONAL = 1700
_MOST_LANES = 32
# These bound a thread's memory, unless one pair alone needs more.
_MOST_COORDINATES = 1 << 22
_MOST_NODES = 1 << 24


@compiled
def _solve_blocks(
    block: Block,
    settings: Settings,
    weights: np.ndarray,
    inputs: tuple[Pairs, np.ndarray],
    outputs: tuple[np.ndarray, Pairs],
    order: np.ndarray,
) -> tuple[int, int]:
    """Solve pairs until a block needs more room for weights. Returns how many are solved, and that room."""
    (pairs, lengths), (values, gradients) = inputs, outputs
    for done in range(0, len(order), settings.lanes):
        chosen = order[done : done + settings.lanes]
        diagonals = blocks.plan(block, settings, lengths, chosen)
        room = blocks.room_for_weights(block, settings, diagonals)
        if room > len(weights):
            return done, room
        blocks.load_pairs(block, settings, pairs, chosen, values)
        forward(block, settings, weights, pairs.x, chosen, values, diagonals)
        if settings.with_gradients:
            backward(block, settings, weights, gradients.x, chosen, values, diagonals)
            blocks.unload_gradients(block, settings, gradients, chosen)
    return len(order), 0


def _most_lanes(problem: Problem, with_gradients: bool) -> int:
    (batch, n), (m, width) = problem.x.shape[:2], problem.y.shape[1:]
    lanes = min(
        _MOST_LANES,
        batch // torch.get_num_threads(),
        _PLACES_PER_DIAGONAL // problem.widest_diagonal,
        _MOST_COORDINATES // ((n + m) * (width + 1)),
        _MOST_NODES // problem.most_nodes if with_gradients else batch,
    )
    return 1 << max(lanes.bit_length() - 1, 0)


def _grouped(problem: Problem, lengths: np.ndarray, lanes: int) -> tuple[np.ndarray, int]:
    """An order of the pairs and a number of lanes, such that the bands in a block cover about the same nodes."""
    if problem.band < 0 or (lengths == lengths[:, :1]).all():
        return np.arange(len(problem.x)), lanes
    diagonals = np.maximum(lengths.sum(0), 1)
    slopes = lengths[0] / diagonals
    order = slopes.argsort(kind="stable")
    # By the last diagonal, the bands in a block are on average this many rows apart, per lane after the first.
    drift = np.ptp(slopes) / len(order) * diagonals.max()
    while (lanes - 1) * drift > problem.widest_diagonal:
        lanes //= 2
    return order, lanes


def solve(problem: Problem, with_gradients: bool) -> Solution:
    inputs = pairs, lengths = blocks.as_arrays(problem)
    batch, dtype = len(pairs.x), pairs.x.dtype
    gradients = Pairs._make(np.zeros(part.shape if with_gradients else (0, 0, 0), dtype) for part in pairs)
    outputs = values, _ = np.zeros(batch, dtype), gradients
    order, lanes = _grouped(problem, lengths, _most_lanes(problem, with_gradients))
    settings = blocks.settings_for(problem, with_gradients, lanes)

    def solve_blocks(start: int, stop: int) -> None:
        block = blocks.new_block(pairs, settings)
        waiting = order[start * lanes : stop * lanes]
        room = 0
        while len(waiting):
            weights = aligned(1, room, dtype, np.empty)[0]
            done, room = _solve_blocks(block, settings, weights, inputs, outputs, waiting)
            waiting = waiting[done:]

    if is_worth_halving(problem, lengths, settings):
        solve_in_halves(settings, inputs, outputs)
    else:
        parallel_ranges(solve_blocks, -(-batch // lanes), batch * problem.most_nodes)
    if not with_gradients:
        return torch.from_numpy(values), None
    shaped = (gradient.reshape(part.shape) for gradient, part in zip(gradients, problem[:4], strict=True))
    return torch.from_numpy(values), tuple(map(torch.from_numpy, shaped))
