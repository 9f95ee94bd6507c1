"""What Triton's kernel knows of a pair: its arrays, its kind of problem, and the nodes inside its band."""

from typing import NamedTuple

import triton
import triton.language as tl

from ecgtorch.kernels.alignment import problem

MATRIX, EUCLIDEAN, FAR = tl.constexpr(problem.MATRIX), tl.constexpr(problem.EUCLIDEAN), tl.constexpr(problem.FAR)
# Series with no more features than this get a kernel of their own.
FEW_FEATURES = tl.constexpr(2)


class Kind(NamedTuple):
    """What the kernel is compiled for. A block is ``nodes`` nodes, and reads ``features`` at once going back."""

    cost: int
    warp: int
    has_skips: bool
    has_band: bool
    is_soft: bool
    with_gradients: bool
    nodes: int
    features: int


class Arrays(NamedTuple):
    x: tl.tensor
    y: tl.tensor
    skip_x: tl.tensor
    skip_y: tl.tensor


class Pair(NamedTuple):
    inputs: Arrays
    gradients: Arrays
    n: tl.tensor
    m: tl.tensor
    rows: tl.tensor
    columns: tl.tensor
    width: tl.tensor
    gamma: tl.tensor
    double_band: tl.tensor
    widest: tl.tensor


@triton.jit
def span_of(pair: Pair, d: tl.tensor, KIND: tl.constexpr) -> tl.tuple:
    """The first row of diagonal ``d`` inside the band, and the row after its last."""
    n, m, steps = pair.n - KIND.warp, pair.m - KIND.warp, d - 2 * KIND.warp
    low, high = tl.maximum(steps - m, 0), tl.minimum(n, steps)
    if KIND.has_band:
        centre, reach = 2 * steps.to(tl.int64) * n, pair.double_band * tl.maximum(n, m)
        per_row = 2 * tl.maximum(n + m, 1).to(tl.int64)
        # Triton rounds a negative quotient up, so none is formed.
        low = tl.maximum(low, ((tl.maximum(centre - reach, 0) + per_row - 1) // per_row).to(tl.int32))
        high = tl.minimum(high, (tl.maximum(centre + reach, 0) // per_row).to(tl.int32))
    return tl.where(d == 0, 0, KIND.warp + low), tl.where(d == 0, 1, KIND.warp + tl.maximum(high + 1, low))
