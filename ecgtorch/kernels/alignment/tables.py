"""Which problems a GPU solves on whole tables, and the launches for them."""

import math

import torch
import triton
from torch import Tensor

from ecgtorch.kernels.alignment.problem import MATRIX, Problem, Solution
from ecgtorch.kernels.alignment.tables_triton import costs_kernel, pulls_kernel, sweep_kernel
from ecgtorch.kernels.triton_launch import WARP_SIZE, launch

# A row must fit in the registers of one program, and a table's places in an int32.
_MOST_COLUMNS, _MOST_ROWS = 2048, 1 << 18
# Costs are divided by gamma, and must stay far under FAR.
_LEAST_GAMMA = 1e-6
_COLUMNS_PER_THREAD, _MOST_WARPS = 4, 16
# Rows, columns and warps.
_COSTS_TILE, _PULLS_TILE = (32, 128, 4), (32, 32, 1)


def suits(problem: Problem) -> bool:
    """Soft warping in float32, without a band or skips, which is what a training mostly asks for."""
    x, y, skip_x, skip_y = problem[:4]
    is_plain = problem.warp and problem.band < 0 and not (skip_x.shape[1] or skip_y.shape[1])
    fits = x.shape[1] <= _MOST_ROWS and y.shape[1] <= _MOST_COLUMNS
    return is_plain and fits and problem.gamma >= _LEAST_GAMMA and x.dtype == torch.float32


def _sweep(costs: Tensor, tables: Tensor, x_lengths: Tensor, y_lengths: Tensor, values: Tensor, gamma: float) -> None:
    rows, columns = costs.shape[1:]
    block = max(triton.next_power_of_2(columns), WARP_SIZE)
    warps = min(triton.cdiv(block, WARP_SIZE * _COLUMNS_PER_THREAD), _MOST_WARPS)
    arrays = (costs, tables, x_lengths, y_lengths, values)
    launch(sweep_kernel, len(costs), warps, *arrays, gamma * math.log(2), rows, columns, block)


def _fill_costs(x: Tensor, y: Tensor, tables: Tensor) -> None:
    (pairs, width, rows), columns = x.shape, y.shape[2]
    high, wide, warps = _COSTS_TILE
    tiles = triton.cdiv(rows, high) * triton.cdiv(columns, wide)
    launch(costs_kernel, pairs * tiles, warps, x, y, tables, rows, columns, width, high, wide)


def _add_pulls(own: Tensor, other: Tensor, flows: Tensor, gradients: Tensor) -> None:
    pairs, length, width = gradients.shape
    high, wide, warps = _PULLS_TILE
    sizes = (*flows.shape[1:], *flows.stride()[1:], width)
    launch(pulls_kernel, pairs * triton.cdiv(length, high), warps, own, other, flows, gradients, *sizes, high, wide)


def solve(problem: Problem, at_once: int) -> Solution:
    """With gradients, and with tables for ``at_once`` pairs."""
    x, y = problem.x, problem.y
    lengths = problem.x_lengths.contiguous(), problem.y_lengths.contiguous()
    values, no_skips = x.new_empty(len(x)), (x.new_empty(len(x), 0), x.new_empty(len(x), 0))
    if problem.cost == MATRIX:
        flows = x.new_empty(x.shape)
        _sweep(x.contiguous(), flows, *lengths, values, problem.gamma)
        return values, (flows, y.new_empty(y.shape), *no_skips)
    dx, dy, tables = x.new_zeros(x.shape), y.new_zeros(y.shape), x.new_empty(at_once, x.shape[1], y.shape[1])
    whole = (x.mT.contiguous(), y.mT.contiguous(), *lengths, values, dx, dy)
    groups = [whole] if at_once == len(x) else zip(*(part.split(at_once) for part in whole), strict=True)
    for xs, ys, x_lengths, y_lengths, own_values, own_dx, own_dy in groups:
        own = tables[: len(xs)]
        _fill_costs(xs, ys, own)
        _sweep(own, own, x_lengths, y_lengths, own_values, problem.gamma)
        _add_pulls(xs, ys, own, own_dx)
        _add_pulls(ys, xs, own.mT, own_dy)
    return values, (dx, dy, *no_skips)
