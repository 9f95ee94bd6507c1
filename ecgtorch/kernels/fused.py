"""Functions in plain torch that a GPU runs as one kernel."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar

import torch
from torch import Tensor

from ecgtorch.kernels.triton_choice import uses_triton
from ecgtorch.tensors import is_concrete, needs_grad

Function = TypeVar("Function", bound=Callable[..., Any])


def fused_in(module: str) -> Callable[[Function], Function]:
    """On a GPU, the function of the same name in this module of ``kernels`` does the work.

    The plain one serves other devices, gradients and traced graphs. Its first argument is the only one with a gradient.
    """

    def decorate(plain: Any) -> Any:
        name = plain.__name__.lstrip("_")

        @wraps(plain)
        def body(x: Tensor, *others: Any) -> Any:
            has_kernel = x.is_cuda and uses_triton(x.device)
            return (getattr(import_module(f"ecgtorch.kernels.{module}"), name) if has_kernel else plain)(x, *others)

        operator = torch.library.custom_op(f"ecgtorch::{name}", body, mutates_args=())

        @wraps(plain)
        def either(x: Tensor, *others: Any) -> Any:
            return (operator if x.is_cuda and is_concrete(x) and not needs_grad(x) else plain)(x, *others)

        return either

    return decorate
