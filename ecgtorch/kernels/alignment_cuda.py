"""The recurrence in Triton: one program per pair, sweeping its anti-diagonals in blocks.

Why it has no race: a program touches only its own pair's memory. A diagonal reads only the two before it (after it,
going backwards) and writes a third place, so its blocks are independent, and a barrier ends each diagonal. Nothing is
updated in place, since Triton may give one element to several threads. Loop bounds are the same for all threads of a
program, so all of them reach every barrier.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from ecgtorch.kernels import alignment_problem
from ecgtorch.kernels.alignment_problem import Problem

_MATRIX, _EUCLIDEAN = tl.constexpr(alignment_problem.MATRIX), tl.constexpr(alignment_problem.EUCLIDEAN)
_FAR = tl.constexpr(alignment_problem.FAR)


@triton.jit
def forward_kernel(
    x: tl.tensor,
    y: tl.tensor,
    skip_x: tl.tensor,
    skip_y: tl.tensor,
    x_lengths: tl.tensor,
    y_lengths: tl.tensor,
    gamma_at: tl.tensor,
    diagonals: tl.tensor,
    weights: tl.tensor,
    values: tl.tensor,
    rows: int,
    columns: int,
    width: int,
    double_band: int,
    COST: tl.constexpr,
    WARP: tl.constexpr,
    SOFT: tl.constexpr,
    KEEP: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    pair = tl.program_id(0).to(tl.int64)
    n, m, gamma = tl.load(x_lengths + pair), tl.load(y_lengths + pair), tl.load(gamma_at)
    x, y = x + pair * rows * width, y + pair * columns * width
    skip_x, skip_y = skip_x + pair * rows, skip_y + pair * columns
    diagonals += pair * 3 * (rows + 1)
    plane = (pair * 0 + rows + 1) * (columns + 1)
    weights += pair * 3 * plane
    d = n * 0 + 1
    while d <= n + m:
        new, old, older = (d % 3) * (rows + 1), ((d + 2) % 3) * (rows + 1), ((d + 1) % 3) * (rows + 1)
        start = tl.maximum(d - m, 0)
        while start <= tl.minimum(n, d):
            i = start + tl.arange(0, BLOCK)
            j = d - i
            node = (i <= n) & (j >= 0)
            has_x, has_y = node & (i > 0), node & (j > 0)
            both = has_x & has_y
            if COST == _MATRIX:
                cost = tl.load(x + (i - 1) * width + j - 1, both, 0.0)
            else:
                cost = tl.zeros((BLOCK,), x.dtype.element_ty)
                k = n * 0
                while k < width:
                    gap = tl.load(x + (i - 1) * width + k, both, 0.0) - tl.load(y + (j - 1) * width + k, both, 0.0)
                    cost += gap * gap
                    k += 1
                if COST == _EUCLIDEAN:
                    cost = tl.sqrt(cost)
            a = tl.load(diagonals + older + i - 1, both, _FAR) + cost
            b = tl.load(diagonals + old + i - 1, has_x, _FAR) + cost * WARP + tl.load(skip_x + i - 1, has_x, 0.0)
            c = tl.load(diagonals + old + i, has_y, _FAR) + cost * WARP + tl.load(skip_y + j - 1, has_y, 0.0)
            best = tl.minimum(a, tl.minimum(b, c))
            if SOFT:
                a, b, c = tl.exp((best - a) / gamma), tl.exp((best - b) / gamma), tl.exp((best - c) / gamma)
                best -= gamma * tl.log(a + b + c)
            else:
                is_a, is_b = a == best, (b == best) & (a != best)
                a, b, c = is_a.to(cost.dtype), is_b.to(cost.dtype), (~(is_a | is_b)).to(cost.dtype)
            slant = tl.abs((i - WARP) * (m - WARP) - (j - WARP) * (n - WARP))
            allowed = (i >= WARP) & (j >= WARP)
            allowed &= (double_band < 0) | (2 * slant <= double_band * (tl.maximum(n, m) - WARP))
            best = tl.where(allowed, best, _FAR)
            tl.store(diagonals + new + i, best, node)
            tl.store(values + pair + 0 * i, best, (i == n) & (j == m))
            if KEEP:
                at, total = weights + i * (columns + 1) + j, a + b + c
                tl.store(at, a / total, node)
                tl.store(at + plane, b / total, node)
                tl.store(at + 2 * plane, c / total, node)
            start += BLOCK
        tl.debug_barrier()
        d += 1


@triton.jit
def backward_kernel(
    weights: tl.tensor,
    flows: tl.tensor,
    x_lengths: tl.tensor,
    y_lengths: tl.tensor,
    rows: int,
    columns: int,
    BLOCK: tl.constexpr,
) -> None:
    pair = tl.program_id(0).to(tl.int64)
    n, m = tl.load(x_lengths + pair), tl.load(y_lengths + pair)
    plane = (pair * 0 + rows + 1) * (columns + 1)
    weights, flows = weights + pair * 3 * plane, flows + pair * 3 * plane
    d = n + m
    while d > 0:
        start = tl.maximum(d - m, 0)
        while start <= tl.minimum(n, d):
            i = start + tl.arange(0, BLOCK)
            j = d - i
            node, at = (i <= n) & (j >= 0), i * (columns + 1) + j
            visits = tl.load(flows + at + columns + 2, node & (i < n) & (j < m), 0.0)
            visits += tl.load(flows + plane + at + columns + 1, node & (i < n), 0.0)
            visits += tl.load(flows + 2 * plane + at + 1, node & (j < m), 0.0)
            visits = tl.where((i == n) & (j == m), 1.0, visits)
            for move in tl.static_range(3):
                tl.store(flows + move * plane + at, visits * tl.load(weights + move * plane + at, node, 0.0), node)
            start += BLOCK
        tl.debug_barrier()
        d -= 1


def solve(problem: Problem, with_flows: bool) -> tuple[Tensor, Tensor | None]:
    x, lengths = problem.x, (problem.x_lengths.contiguous(), problem.y_lengths.contiguous())
    batch, rows, columns = len(x), x.shape[1], problem.y.shape[1]
    skips = [
        skip if skip.shape[1] else x.new_zeros(batch, size)
        for skip, size in ((problem.skip_x, rows), (problem.skip_y, columns))
    ]
    values, diagonals = x.new_zeros(batch), x.new_zeros(batch, 3, rows + 1)
    weights = x.new_empty((batch, 3, rows + 1, columns + 1) if with_flows else 1)
    block = min(max(triton.next_power_of_2(min(rows, columns) + 1), 32), 1024)
    launch = {"BLOCK": block, "num_warps": min(block // 32, 8), "num_stages": 1}
    # Gamma goes in a tensor, since Triton would pass a number as float32.
    arrays = (x, problem.y, *skips, *lengths, x.new_full((1,), problem.gamma), diagonals, weights, values)
    sizes = (rows, columns, x.shape[2], round(2 * problem.band) if problem.band >= 0 else -1)
    with torch.cuda.device_of(x):
        forward_kernel[(batch,)](
            *arrays, *sizes, problem.cost, int(problem.warp), problem.gamma > 0, with_flows, **launch
        )
        if not with_flows:
            return values, None
        flows = torch.zeros_like(weights)
        backward_kernel[(batch,)](weights, flows, *lengths, rows, columns, **launch)
    return values, flows
