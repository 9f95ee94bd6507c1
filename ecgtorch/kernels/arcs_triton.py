"""Newton's method for arc tops, with a thread for each candidate. ``functional/arc_tops.py`` has the same in torch."""

import math

import triton
import triton.language as tl
from torch import Tensor

from ecgtorch.kernels.arcs_problem import NEWTON_STEPS, REACH
from ecgtorch.kernels.triton_launch import WARP_SIZE, launch

_REACH, _STEPS = tl.constexpr(REACH), tl.constexpr(NEWTON_STEPS)
_ROOT_OF_TAU = tl.constexpr(math.sqrt(math.tau))


@triton.jit
def _derivatives(
    row: tl.tensor, length: tl.tensor, position: tl.tensor, sigma: tl.tensor, found: tl.tensor, widest: tl.tensor
) -> tl.tuple:
    """σⁿ times the derivatives 1 to 5 of the smoothed signal, which holds its end values."""
    middle = tl.floor(position + 0.5).to(tl.int32)
    centre = tl.load(row + tl.minimum(tl.maximum(middle, 0), length - 1), found, 0.0)
    half = tl.minimum((tl.max(tl.where(found, sigma, 0.0), 0) * _REACH).to(tl.int32) + 1, widest)
    zeros = tl.zeros_like(position)
    d1, d2, d3, d4, d5, offset = zeros, zeros, zeros, zeros, zeros, -half
    while offset <= half:
        u = (position - (middle + offset).to(position.dtype)) / sigma
        sample = tl.load(row + tl.minimum(tl.maximum(middle + offset, 0), length - 1), found, 0.0)
        square = u * u
        term = tl.where(tl.abs(u) < _REACH, tl.exp(-0.5 * square), 0.0) * (sample - centre)
        d1 -= term * u
        d2 += term * (square - 1)
        d3 -= term * u * (square - 3)
        d4 += term * (square * (square - 6) + 3)
        d5 -= term * u * (square * (square - 10) + 15)
        offset += 1
    area = sigma * _ROOT_OF_TAU
    return d1 / area, d2 / area, d3 / area, d4 / area, d5 / area


@triton.jit(do_not_specialize=["count", "slots", "length", "half"])
def refined_tops_kernel(
    rows: tl.tensor,
    positions: tl.tensor,
    sigmas: tl.tensor,
    founds: tl.tensor,
    out: tl.tensor,
    count: tl.int64,
    slots: tl.int64,
    length: tl.int32,
    half: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    at = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    row, found = rows + at // slots * length, tl.load(founds + at, at < count, 0) != 0
    position, sigma = tl.load(positions + at, found, 0.0), tl.load(sigmas + at, found, 1.0)
    converged, step = found, half * 0
    while step < _STEPS:
        _, d2, d3, d4, d5 = _derivatives(row, length, position, sigma, found, half)
        converged = found & (tl.abs(d2) + tl.abs(d3) < 0.02 * tl.abs(d4))
        determinant = d3 * d5 - d4 * d4
        determinant = tl.where(determinant == 0, 1.0, determinant)
        position += sigma * tl.minimum(tl.maximum((d4 * d3 - d5 * d2) / determinant, -0.5), 0.5)
        sigma *= 1 + tl.minimum(tl.maximum((d4 * d2 - d3 * d3) / determinant, -0.15), 0.15)
        step += 1
    slope, _, _, strength, _ = _derivatives(row, length, position, sigma, converged, half)
    columns = (position, sigma, strength, slope)
    for column in tl.static_range(4):
        tl.store(out + 4 * at + column, tl.where(converged, columns[column], 0.0), at < count)


def refined_tops(x: Tensor, position: Tensor, sigma: Tensor, found: Tensor, half: int) -> Tensor:
    out = x.new_empty(*found.shape, 4)
    tables = (table.contiguous() for table in (x, position, sigma, found))
    sizes = (found.numel(), found.shape[1], x.shape[1], half)
    launch(refined_tops_kernel, triton.cdiv(found.numel(), WARP_SIZE), 1, *tables, out, *sizes, WARP_SIZE)
    return out
