"""One long pair on two threads: each aligns half of the diagonals, one from the start and one from the end.

Plain DTW is the same problem with both series reversed. Every path crosses from the first half to the second by exactly
one move, so the value is the softmin over those moves, and their weights are the flows that each half sends back.
"""

from collections.abc import Callable

import numpy as np
import torch

from ecgtorch.kernels.alignment import blocks
from ecgtorch.kernels.alignment.blocks import START, STOP, Pairs, Settings
from ecgtorch.kernels.alignment.problem import FAR, MATRIX, Problem
from ecgtorch.kernels.alignment.sweeps import HORIZONTAL, backward, forward
from ecgtorch.kernels.threads import parallel_ranges
from ecgtorch.kernels.vectors import aligned

_ONLY_PAIR = np.zeros(1, np.int64)
# Below this many nodes, joining the halves takes longer than it saves.
_FEWEST_NODES = 800_000


def is_worth_halving(problem: Problem, lengths: np.ndarray, settings: Settings) -> bool:
    is_plain = problem.warp and not settings.has_skips and problem.cost != MATRIX
    # Among equally good hard paths, halves could choose another one than a whole sweep does.
    has_one_answer = problem.gamma > 0 or not settings.with_gradients
    has_idle_threads = 2 * len(problem.x) <= torch.get_num_threads()
    is_long = problem.most_nodes >= _FEWEST_NODES and lengths.min() > 1
    return is_plain and has_one_answer and has_idle_threads and is_long


class _Half:
    def __init__(self, pairs: Pairs, settings: Settings, pair: int, lengths: np.ndarray, direction: int) -> None:
        self.pair, self.direction = pair, direction
        self.n, self.m = lengths.tolist()
        self.pairs = Pairs._make(np.ascontiguousarray(part) for part in self.own(pairs))
        self.settings = settings._replace(columns=self.m)
        # Diagonal d from the start is diagonal n + m + 2 - d from the end.
        self.last = (self.n + self.m + 1 + (direction > 0)) // 2
        self.block = blocks.new_block(self.pairs, self.settings)
        self.value = np.zeros(1, pairs.x.dtype)

    def own(self, pairs: Pairs) -> Pairs:
        """Views of the pair, without its padding and in this half's direction."""
        sides = zip(pairs, (self.n, self.m) * 2, strict=True)
        return Pairs._make(part[self.pair, None, :length][:, :: self.direction] for part, length in sides)

    def forward(self) -> None:
        blocks.plan(self.block, self.settings, np.array([[self.n], [self.m]]), _ONLY_PAIR)
        room = blocks.room_for_weights(self.block, self.settings, self.last)
        self.weights = aligned(1, room, self.value.dtype, np.empty)[0]
        blocks.load_pairs(self.block, self.settings, self.pairs, _ONLY_PAIR, self.value)
        forward(self.block, self.settings, self.weights, self.pairs.x, _ONLY_PAIR, self.value, self.last)

    def _rows(self, places: np.ndarray) -> np.ndarray:
        """A view of rows 0 to n + 1, as counted from the start."""
        return places[self.settings.margin :][: self.n + 2][:: self.direction]

    def totals(self, back: int) -> np.ndarray:
        """R on the last diagonal, or on the one before it."""
        d = self.last - back
        totals = np.full(self.block.totals.shape[1], FAR)
        span = slice(self.block.spans[d, START], self.block.spans[d, STOP])
        totals[span] = self.block.totals[d % 3, span]
        return self._rows(totals)

    def set_visits(self, last: np.ndarray, before_last: np.ndarray) -> None:
        self._rows(self.block.flows[HORIZONTAL])[:] = last
        self._rows(self.block.flows[(self.last + 1) % 2, 1:])[:] = before_last

    def backward(self) -> None:
        self.gradients = Pairs._make(map(np.empty_like, self.pairs))
        backward(self.block, self.settings, self.weights, self.gradients.x, _ONLY_PAIR, self.value, self.last)
        blocks.unload_gradients(self.block, self.settings, self.gradients, _ONLY_PAIR)


def _join(first: _Half, second: _Half) -> float:
    """The pair's value. If it has one, both halves are ready to go back."""
    before, left, right, after = first.totals(1), first.totals(0), second.totals(0), second.totals(1)
    # By the row that they leave: horizontal, vertical and diagonal moves, and the diagonal ones that start earlier.
    moves = np.stack([left + right, left + np.roll(right, -1), left + np.roll(after, -1), before + np.roll(right, -1)])
    best, gamma = moves.min(), first.settings.gamma
    if np.isnan(first.value[0]):
        return np.nan
    if best >= FAR / 2:
        return np.inf
    if gamma == 0:
        return best
    shares = np.exp((best - moves) / gamma)
    if first.settings.with_gradients:
        horizontal, vertical, diagonal, early = shares / shares.sum()
        first.set_visits(horizontal + vertical + diagonal, early)
        second.set_visits(horizontal + np.roll(vertical + early, 1), np.roll(diagonal, 1))
    return best - gamma * np.log(shares.sum())


def _in_parallel(step: Callable[[_Half], None], halves: list[_Half]) -> None:
    parallel_ranges(lambda start, stop: list(map(step, halves[start:stop])), len(halves), len(halves) * _FEWEST_NODES)


def solve_in_halves(settings: Settings, inputs: tuple[Pairs, np.ndarray], outputs: tuple[np.ndarray, Pairs]) -> None:
    (pairs, lengths), (values, gradients) = inputs, outputs
    halves = [_Half(pairs, settings, pair, lengths[:, pair], way) for pair in range(len(values)) for way in (1, -1)]
    _in_parallel(_Half.forward, halves)
    values[:] = list(map(_join, halves[::2], halves[1::2]))
    if settings.with_gradients:
        _in_parallel(_Half.backward, halves)
        for half in halves:
            for total, part in zip(half.own(gradients), half.gradients, strict=True):
                total += part
