"""A budget for the tensors that a stored network's constructor makes, whose sizes come from a file."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from ecgtorch.io.limits import check_memory

_ELEMENT_BYTES = 4
# Counted for each tensor, so that a list of countless tiny layers is refused too.
_TENSOR_BYTES = 2**16


def _of_shape(*shape: Any, size: Sequence[int] = (), **_: Any) -> float:
    return math.prod(size or (shape[0] if shape and isinstance(shape[0], Sequence) else shape))


def _of_range(*bounds: Any, **_: Any) -> float:
    start, end, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1, 1, 1)[:3]
    return (end - start) / step


_ELEMENTS: dict[Callable[..., Any], Callable[..., Any]] = {
    **dict.fromkeys((torch.empty, torch.zeros, torch.ones, torch.full, torch.rand, torch.randn), _of_shape),
    **dict.fromkeys((torch.linspace, torch.logspace), lambda start, end, steps, *_, **__: steps),
    **dict.fromkeys((torch.hamming_window, torch.hann_window), lambda length, *_, **__: length),
    torch.eye: lambda rows, columns=None, **_: rows * (columns or rows),
    torch.arange: _of_range,
}


class TensorBudget(TorchFunctionMode):
    """Inside it, new tensors must be in proportion to the ``stored`` bytes of the network's weights."""

    def __init__(self, stored: int) -> None:
        super().__init__()
        self.stored, self.spent = stored, 0.0

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in _ELEMENTS and isinstance(elements := _ELEMENTS[func](*args, **kwargs or {}), Real):
            self.spent += _TENSOR_BYTES + _ELEMENT_BYTES * max(float(elements), 0)
            check_memory(self.spent, self.stored)
        return func(*args, **kwargs or {})
