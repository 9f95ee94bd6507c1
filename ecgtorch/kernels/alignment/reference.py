"""The recurrence in plain torch. It runs on any device.

A diagonal is a (batch, place) tensor. Place 0 holds the first row that the pair has inside its band.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from ecgtorch.kernels.alignment.problem import (
    EUCLIDEAN,
    FAR,
    MATRIX,
    Gradients,
    Problem,
    Solution,
    broken_pairs,
    finished,
)

# The three moves into a node: how many diagonals and how many rows before it each starts.
_MOVES = ((2, 1), (1, 1), (1, 0))
_NODES_AT_ONCE = 1 << 26


class _Diagonal(NamedTuple):
    i: Tensor
    j: Tensor
    is_allowed: Tensor


def _diagonal(problem: Problem, d: int) -> _Diagonal:
    first = int(problem.warp)
    n, m = problem.x_lengths[:, None] - first, problem.y_lengths[:, None] - first
    reach, steps = problem.double_band * torch.maximum(n, m), d - 2 * first
    lowest = -((reach - 2 * steps * n) // (2 * (n + m)).clamp(min=1))
    places = min(problem.widest_diagonal, d + 1, problem.x.shape[1] + problem.y.shape[1] - d + 1)
    i = torch.maximum(lowest, steps - m).clamp(min=0) + torch.arange(places, device=n.device)
    j = steps - i
    return _Diagonal(i + first, j + first, (i <= n) & (j >= 0) & (2 * (i * m - j * n).abs() <= reach))


def _elements(nodes: Tensor, lengths: Tensor) -> Tensor:
    """Node k follows element k - 1. A node without an element gets another one, which no path then uses."""
    return torch.minimum(nodes, lengths[:, None]).clamp(min=1) - 1


def _take(values: Tensor, places: Tensor, outside: float) -> Tensor:
    return pad(values, (1, 1), value=outside).gather(1, (places + 1).clamp(0, values.shape[1] + 1))


def _gaps(problem: Problem, rows: Tensor, columns: Tensor) -> Tensor:
    return problem.x.take_along_dim(rows[..., None], 1) - problem.y.take_along_dim(columns[..., None], 1)


def _move_costs(problem: Problem, nodes: _Diagonal) -> Tensor:
    """(move, batch, place)."""
    rows, columns = _elements(nodes.i, problem.x_lengths), _elements(nodes.j, problem.y_lengths)
    if problem.x.shape[1] == 0 or problem.y.shape[1] == 0:
        cost = problem.x.new_zeros(rows.shape)
    elif problem.cost == MATRIX:
        cost = problem.x[torch.arange(len(rows), device=rows.device)[:, None], rows, columns]
    else:
        cost = _gaps(problem, rows, columns).square().sum(-1)
        cost = cost.sqrt() if problem.cost == EUCLIDEAN else cost
    cost = cost.where((nodes.i > 0) & (nodes.j > 0), 0.0).clamp(max=FAR)
    skip_x = _take(problem.skip_x, nodes.i - 1, 0.0).clamp(max=FAR)
    skip_y = _take(problem.skip_y, nodes.j - 1, 0.0).clamp(max=FAR)
    return torch.stack([cost, cost * problem.warp + skip_x, cost * problem.warp + skip_y])


def _forward(problem: Problem, weights: list[Tensor] | None) -> Tensor:
    """The values. Each diagonal's softmin weights are appended to ``weights``."""
    ends = problem.x_lengths + problem.y_lengths
    values = problem.x.new_zeros(len(problem.x))
    # The last two diagonals: the row at place 0, and R.
    recent = {1: (0, values[:, None]), 2: (0, values[:, None] + FAR)}
    for d in range(1, problem.x.shape[1] + problem.y.shape[1] + 1):
        nodes = _diagonal(problem, d)
        before = [_take(recent[age][1], nodes.i - up - recent[age][0], FAR) for age, up in _MOVES]
        moves = torch.stack(before) + _move_costs(problem, nodes)
        best, choice = moves.min(0)
        if problem.gamma > 0:
            logits = (best - moves) / problem.gamma
            best = best - problem.gamma * logits.logsumexp(0)
        if weights is not None:
            shares = logits.softmax(0) if problem.gamma > 0 else one_hot(choice, 3).movedim(-1, 0).to(best)
            weights.append(shares.where(nodes.is_allowed, 0.0))
        recent = {1: (nodes.i[:, :1], best.where(nodes.is_allowed, FAR)), 2: recent[1]}  # type: ignore[dict-item]
        # A pair's last diagonal has its last node alone.
        values = torch.where(ends == d, best[:, 0], values)
    return values


def _add_gradients(problem: Problem, nodes: _Diagonal, flows: Tensor, gradients: Gradients) -> None:
    dx, dy, d_skip_x, d_skip_y = gradients
    rows, columns = _elements(nodes.i, problem.x_lengths), _elements(nodes.j, problem.y_lengths)
    for gradient, elements, flow in ((d_skip_x, rows, flows[1]), (d_skip_y, columns, flows[2])):
        if gradient.shape[1]:
            gradient.scatter_add_(1, elements, flow)
    if dx.shape[1] == 0 or dy.shape[1] == 0:
        return
    paired = flows.sum(0) if problem.warp else flows[0]
    if problem.cost == MATRIX:
        dx.flatten(1).scatter_add_(1, rows * dx.shape[2] + columns, paired)
        return
    gaps = _gaps(problem, rows, columns)
    slopes = gaps / gaps.norm(dim=-1, keepdim=True) if problem.cost == EUCLIDEAN else 2 * gaps
    forces = paired[..., None] * slopes.nan_to_num(0.0)
    dx.scatter_add_(1, rows[..., None].expand_as(forces), forces)
    dy.scatter_add_(1, columns[..., None].expand_as(forces), -forces)


def _backward(problem: Problem, weights: list[Tensor], gradients: Gradients) -> None:
    ends = (problem.x_lengths + problem.y_lengths)[:, None]
    # The next two diagonals: the row at place 0, and the flows into their nodes.
    recent = dict.fromkeys((1, 2), (ends, problem.x.new_zeros(3, len(ends), 0)))
    for d in range(len(weights), 0, -1):
        nodes = _diagonal(problem, d)
        visits = (ends == d).to(problem.x)
        for move, (age, up) in enumerate(_MOVES):
            visits = visits + _take(recent[age][1][move], nodes.i + up - recent[age][0], 0.0)
        flows = weights.pop() * visits
        _add_gradients(problem, nodes, flows, gradients)
        recent = {1: (nodes.i[:, :1], flows), 2: recent[1]}


def solve(problem: Problem, with_gradients: bool) -> Solution:
    if not with_gradients:
        return finished(_forward(problem, None), None, broken_pairs(problem))
    values = problem.x.new_empty(len(problem.x))
    gradients = tuple(part.new_zeros(part.shape) for part in problem[:4])
    step = max(1, _NODES_AT_ONCE // problem.most_nodes)
    for start in range(0, len(values), step):
        own, weights = slice(start, start + step), list[Tensor]()
        part = Problem._make([*(tensor[own] for tensor in problem[:6]), *problem[6:]])
        values[own] = _forward(part, weights)
        _backward(part, weights, tuple(gradient[own] for gradient in gradients))
    return finished(values, gradients, broken_pairs(problem))
