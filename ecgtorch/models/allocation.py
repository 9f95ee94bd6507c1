"""A budget for the tensors that a stored network's constructor makes, whose sizes come from a file."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from ecgtorch.io.limits import check_memory

# Every element is counted as a float32.
_ELEMENT_BYTES = 4
# Counted for each tensor, so that a list of countless tiny layers is refused too.
_TENSOR_BYTES = 2**16


def _of_shape(*shape: Any, size: Sequence[int] = (), **_: Any) -> float:
    """The elements of a tensor whose shape is given as ``size=(2, 3)``, as ``(2, 3)`` or as ``2, 3``."""
    if size:
        return math.prod(size)
    is_one_sequence = bool(shape) and isinstance(shape[0], Sequence)
    return math.prod(shape[0] if is_one_sequence else shape)


def _of_range(*bounds: Any, **_: Any) -> float:
    """The elements of ``torch.arange(*bounds)``."""
    if len(bounds) == 1:
        bounds = (0, *bounds)
    # A bound that was given by keyword counts as 1.
    start, end, step = (*bounds, 1, 1, 1)[:3]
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
        kwargs = kwargs or {}
        elements = _ELEMENTS[func](*args, **kwargs) if func in _ELEMENTS else None
        if isinstance(elements, Real):
            self.spent += _TENSOR_BYTES + _ELEMENT_BYTES * max(float(elements), 0)
            check_memory(self.spent, self.stored)
        return func(*args, **kwargs)
