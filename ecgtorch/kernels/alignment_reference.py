"""The recurrence in plain torch, one anti-diagonal at a time. It runs on any device."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from ecgtorch.kernels.alignment_problem import EUCLIDEAN, FAR, MATRIX, Problem


def _costs(problem: Problem, i: Tensor, j: Tensor) -> Tensor:
    if problem.x.shape[1] == 0 or problem.y.shape[1] == 0:
        return problem.x.new_zeros(len(problem.x), len(i))
    rows, columns = (i - 1).clamp(min=0), (j - 1).clamp(min=0)
    if problem.cost == MATRIX:
        return problem.x[:, rows, columns]
    squared = (problem.x[:, rows] - problem.y[:, columns]).square().sum(-1)
    return squared.sqrt() if problem.cost == EUCLIDEAN else squared


def _allowed(problem: Problem, i: Tensor, j: Tensor) -> Tensor:
    first = int(problem.warp)
    i, j, n, m = i - first, j - first, problem.x_lengths[:, None] - first, problem.y_lengths[:, None] - first
    inside = (i >= 0) & (j >= 0) & (i <= n) & (j <= m)
    if problem.band < 0:
        return inside
    return inside & (2 * (i * m - j * n).abs() <= round(2 * problem.band) * torch.maximum(n, m))


def solve(problem: Problem, with_flows: bool) -> tuple[Tensor, Tensor | None]:
    (batch, n), m, device = problem.x.shape[:2], problem.y.shape[1], problem.x.device
    skip_x, skip_y = (pad(skip, (1, size - skip.shape[1])) for skip, size in ((problem.skip_x, n), (problem.skip_y, m)))
    nodes = [torch.arange(max(0, d - m), min(n, d) + 1, device=device) for d in range(n + m + 1)] if with_flows else []
    weights = problem.x.new_zeros(batch, 3, n + 2, m + 2) if with_flows else None
    ends, value = problem.x_lengths + problem.y_lengths, problem.x.new_zeros(batch)
    # Node i of a diagonal is stored at i + 1.
    older, old = problem.x.new_full((2, batch, n + 2), FAR)
    old[:, 1] = 0
    for d in range(1, n + m + 1):
        i = torch.arange(max(0, d - m), min(n, d) + 1, device=device)
        cost = _costs(problem, i, d - i)
        stay = cost * problem.warp
        moves = torch.stack(
            [older[:, i] + cost, old[:, i] + stay + skip_x[:, i], old[:, i + 1] + stay + skip_y[:, d - i]]
        )
        best, choice = moves.min(0)
        if problem.gamma > 0:
            logits = (best - moves) / problem.gamma
            best = best - problem.gamma * logits.logsumexp(0)
        if weights is not None:
            shares = logits.softmax(0) if problem.gamma > 0 else one_hot(choice, 3).movedim(-1, 0).to(cost)
            weights[:, :, i, d - i] = shares.transpose(0, 1)
        older, old = old, torch.full_like(old, FAR)
        old[:, i + 1] = torch.where(_allowed(problem, i, d - i), best, FAR)
        value = torch.where(ends == d, old.gather(1, problem.x_lengths[:, None] + 1)[:, 0], value)
    if weights is None:
        return value, None
    for d in range(n + m, 0, -1):
        i, j = nodes[d], d - nodes[d]
        is_end = (i == problem.x_lengths[:, None]) & (j == problem.y_lengths[:, None])
        visits = weights[:, 0, i + 1, j + 1] + weights[:, 1, i + 1, j] + weights[:, 2, i, j + 1] + is_end
        weights[:, :, i, j] *= visits[:, None]
    return value, weights[:, :, :-1, :-1]
