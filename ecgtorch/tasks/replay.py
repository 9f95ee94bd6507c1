"""Replaying work as a CUDA graph. A small network's step is a thousand tiny kernels, each slower to start than to run.

A replay runs the recorded kernels and none of the Python, so it suits only work whose Python does the same each time.
"""

import pickle
import random
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

Work = Callable[..., Sequence[Tensor | None]]

# The first calls compile kernels and fill caches. The one after them is watched, and the next is recorded.
_WARM_UP_CALLS = 2
# One for the usual batch and one for an epoch's last. Each holds on to its memory.
_MOST_GRAPHS = 2
# Work that has needed more than this share of the card keeps it busy anyway, and might not fit twice.
_LARGEST_SHARE_OF_MEMORY = 0.2
_RANDOM_ON_HOST = "it draws random numbers on the CPU"


class _HostTensors(TorchDispatchMode):
    """Notes an operation that takes an array from the host, or draws random numbers there."""

    obstacle = ""

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = op(*args, **(kwargs or {}))
        if torch.Tag.nondeterministic_seeded in op.tags and getattr(result, "is_cpu", False):
            self.obstacle = _RANDOM_ON_HOST
        elif any(isinstance(x, Tensor) and x.is_cpu and x.ndim for x in tree_leaves((args, kwargs))):
            self.obstacle = f"{op} takes a tensor on the CPU"
        return result


def _random_state() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _watched(work: Work, inputs: Sequence[Tensor]) -> tuple[Sequence[Tensor | None], str]:
    """Its results, and why a replay would differ from it, or an empty string."""
    before, mode = _random_state(), torch.cuda.get_sync_debug_mode()
    with warnings.catch_warnings(record=True) as caught, _HostTensors() as host:
        warnings.simplefilter("always")
        torch.cuda.set_sync_debug_mode("warn")
        try:
            results = work(*inputs)
        finally:
            torch.cuda.set_sync_debug_mode(mode)
    if waits := [x for x in caught if "called a synchronizing" in str(x.message)]:
        return results, f"it waits for the GPU in {waits[0].filename}, line {waits[0].lineno}"
    return results, host.obstacle if before == _random_state() else _RANDOM_ON_HOST


class _Graph:
    def __init__(self, work: Work, inputs: Sequence[Tensor]) -> None:
        self.inputs = [x.clone() for x in inputs]
        self.graph = torch.cuda.CUDAGraph()
        # A loader's thread may pin memory meanwhile.
        with torch.cuda.graph(self.graph, capture_error_mode="thread_local"):
            self.results = work(*self.inputs)

    def __call__(self, *inputs: Tensor) -> Sequence[Tensor | None]:
        torch._foreach_copy_(self.inputs, list(inputs))
        self.graph.replay()
        return self.results


class Replayed:
    """Calls ``work`` on tensors, and replays it once their shapes recur on a GPU. The next call overwrites the results.

    Work that is seen to depend on the host is never replayed, and ``obstacle`` then says why.
    """

    def __init__(self, work: Work) -> None:
        self.work = work
        self.obstacle = ""
        self.graphs: dict[Hashable, Work] = {}
        self._calls: Counter[Hashable] = Counter()

    def __call__(self, *inputs: Tensor) -> Sequence[Tensor | None]:
        shapes = tuple((x.shape, x.dtype, x.device) for x in inputs)
        if shapes in self.graphs:
            return self.graphs[shapes](*inputs)
        if self.obstacle or len(self.graphs) == _MOST_GRAPHS or not all(x.is_cuda for x in inputs):
            return self.work(*inputs)
        self._calls[shapes] += 1
        if self._calls[shapes] <= _WARM_UP_CALLS:
            return self.work(*inputs)
        if self._calls[shapes] == _WARM_UP_CALLS + 1:
            results, self.obstacle = _watched(self.work, inputs)
            card = torch.cuda.get_device_properties(inputs[0].device)
            if torch.cuda.memory_reserved(inputs[0].device) > _LARGEST_SHARE_OF_MEMORY * card.total_memory:
                self.obstacle = "it might not fit into the GPU's memory twice"
            return results
        self.graphs[shapes] = _Graph(self.work, inputs)
        return self.graphs[shapes](*inputs)
