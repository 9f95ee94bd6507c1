"""Running a function of tensors as a CUDA graph, which the host starts at the price of one launch."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from ecgtorch.devices import free_bytes

Function = Callable[[Sequence[Tensor]], Any]

# The first call may upload constants that later ones find on the device.
_TRIALS = 2
_SYNC_WARNING = "synchronizing CUDA operation"


class _HostWatch(TorchDispatchMode):
    """Notes whether any op reads, draws or makes a tensor on the host, which a graph would not do again."""

    needs_host = False

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = op(*args, **kwargs or {})
        is_drawn = torch.Tag.nondeterministic_seeded in op.tags
        # A Python number may arrive as a tensor without axes, and an empty tensor holds nothing.
        tensors = (x for x in tree_leaves((args, kwargs, result)) if isinstance(x, Tensor) and x.numel())
        on_host = [x.is_cpu for x in tensors if x.ndim or is_drawn]
        self.needs_host |= any(on_host)
        return result


@contextmanager
def _watched() -> Iterator[_HostWatch]:
    """The watch also learns of every wait for the device."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", f".*{_SYNC_WARNING}")
        mode = torch.cuda.get_sync_debug_mode()
        torch.cuda.set_sync_debug_mode("warn")
        try:
            with _HostWatch() as watch:
                yield watch
        finally:
            torch.cuda.set_sync_debug_mode(mode)
    watch.needs_host |= any(_SYNC_WARNING in str(warning.message) for warning in caught)


def _recorded(function: Function, inputs: Sequence[Tensor]) -> Callable[[], Any]:
    """Recording runs the function's Python, and none of its kernels."""
    graph = torch.cuda.CUDAGraph()
    # Other threads, such as the one that pins a loader's batches, go on using CUDA.
    with torch.cuda.device_of(inputs[0]), torch.cuda.graph(graph, capture_error_mode="thread_local"):
        outputs = function(inputs)

    def replay() -> Any:
        graph.replay()
        return outputs

    return replay


class Replay:
    """Calls a function on a list of tensors, from a recording of its kernels where that gives the same result.

    The function's Python must do the same in every call, and the other tensors that it reads must stay in their
    places. Its results are overwritten by the next call. Only calls with the shapes of the first are replayed, and only
    on a GPU. A function that needs the host, or whose memory would not fit twice, is always called plainly.
    """

    def __init__(self, function: Function) -> None:
        self.function = function
        self._layout: list[Any] = []
        self._trials_left = _TRIALS
        self._has_passed = False
        self._inputs: list[Tensor] = []
        self._replay: Callable[[], Any] | None = None

    @property
    def has_given_up(self) -> bool:
        return not (self._has_passed or self._trials_left)

    def _trial(self, inputs: Sequence[Tensor]) -> Any:
        self._trials_left -= 1
        with _watched() as watch:
            outputs = self.function(inputs)
        device = inputs[0].device
        self._has_passed = not watch.needs_host and 2 * torch.cuda.max_memory_allocated(device) < free_bytes(device)
        return outputs

    def __call__(self, inputs: Sequence[Tensor]) -> Any:
        layout = [(x.shape, x.dtype, x.device) for x in inputs]
        self._layout = self._layout or layout
        if self.has_given_up or layout != self._layout or not all(x.is_cuda for x in inputs):
            return self.function(inputs)
        if not self._has_passed:
            return self._trial(inputs)
        if self._replay is None:
            self._inputs = [torch.empty_like(x) for x in inputs]
            self._replay = _recorded(self.function, self._inputs)
        torch._foreach_copy_(self._inputs, list(inputs))
        return self._replay()
