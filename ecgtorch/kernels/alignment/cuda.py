"""The CUDA back end: the memory and the launch of the Triton kernel."""

import torch
import triton
from torch import Tensor

from ecgtorch.kernels.alignment.costs_triton import AHEAD
from ecgtorch.kernels.alignment.pair_triton import FEW_FEATURES, Kind
from ecgtorch.kernels.alignment.problem import MATRIX, Problem, Solution
from ecgtorch.kernels.alignment.sweeps_triton import SPARE_ROWS, align_kernel
from ecgtorch.kernels.triton_launch import WARP_SIZE, launch

# Tables may take this share of the device's memory, unless one pair alone needs more.
_SHARE_OF_MEMORY = 1 / 16
# No card runs more programs than this at once, so further tables would lie idle.
_MOST_PROGRAMS = 8192
# Several programs of this size share a multiprocessor, so that one can work while another waits at its barrier.
_MOST_THREADS = 256
# Going back, a thread reads so many bytes of features at once, unless they are few.
_FEATURE_BYTES = 32


def _programs(x: Tensor, table_size: int) -> int:
    # Triton's interpreter runs on the CPU.
    memory = torch.cuda.get_device_properties(x.device).total_memory if x.is_cuda else 0
    fitting = int(memory * _SHARE_OF_MEMORY) // (table_size * x.element_size())
    return max(min(len(x), fitting, _MOST_PROGRAMS), 1)


def _launch(problem: Problem, with_gradients: bool) -> tuple[Tensor, list[Tensor]]:
    """The values, and the gradients with their coordinates as (width, length)."""
    x, y, *skips = problem[:4]
    batch, rows = x.shape[:2]
    columns, width = y.shape[1:]
    widest = problem.widest_diagonal
    has_skips = any(skip.shape[1] for skip in skips)
    if has_skips:
        sides = zip(skips, (rows, columns), strict=True)
        skips = [skip if skip.shape[1] else x.new_zeros(batch, size) for skip, size in sides]
    inputs = [part.contiguous() for part in (x if problem.cost == MATRIX else x.mT, y.mT, *skips)]
    gradients = [part.new_zeros(part.shape if with_gradients else 0) for part in inputs]
    table_size = (problem.most_nodes if with_gradients else 3 * widest) + SPARE_ROWS.value * (widest + AHEAD.value)
    tables, values = x.new_empty(_programs(x, table_size), table_size), x.new_empty(batch)
    nodes = min(max(triton.next_power_of_2(widest), WARP_SIZE), _MOST_THREADS)
    features = FEW_FEATURES.value if width <= FEW_FEATURES.value else _FEATURE_BYTES // x.element_size()
    traits = (has_skips, problem.band >= 0, problem.gamma > 0, with_gradients)
    kind = Kind(problem.cost, int(problem.warp), *traits, nodes, features)
    # Gamma goes in a tensor, since Triton would pass a number as float32.
    gamma = x.new_full((1,), problem.gamma)
    lengths = (problem.x_lengths.contiguous(), problem.y_lengths.contiguous())
    arrays = (*inputs, *gradients, *lengths, gamma, tables, values)
    sizes = (batch, rows, columns, width, problem.double_band, widest, table_size)
    launch(align_kernel, len(tables), nodes // WARP_SIZE, *arrays, *sizes, kind)
    return values, gradients


def solve(problem: Problem, with_gradients: bool) -> Solution:
    values, (dx, dy, d_skip_x, d_skip_y) = _launch(problem, with_gradients)
    if not with_gradients:
        return values, None
    d_skips = d_skip_x[:, : problem.skip_x.shape[1]], d_skip_y[:, : problem.skip_y.shape[1]]
    gradients = (dx if problem.cost == MATRIX else dx.mT, dy.mT, *d_skips)
    return values, tuple(part.contiguous() for part in gradients)
