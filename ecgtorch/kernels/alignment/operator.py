"""The custom operator ``ecgtorch::align``, which picks a back end by device."""

from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from ecgtorch.kernels.alignment.problem import Problem
from ecgtorch.kernels.triton_choice import forced_backend, uses_triton


def _backend(device: torch.device) -> str:
    if device.type == "cuda" and uses_triton(device):
        return "cuda"
    return forced_backend() or ("cpu" if device.type == "cpu" else "reference")


def align_plainly(
    x: Tensor,
    y: Tensor,
    skip_x: Tensor,
    skip_y: Tensor,
    x_lengths: Tensor,
    y_lengths: Tensor,
    gamma: float,
    band: float,
    cost: int,
    warp: bool,
    with_gradients: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Solve a :class:`Problem`: its values and, on request, their gradients by its first four tensors.

    Gradients are worked out with the values, while the weights are still in cache; the backward pass only scales them.
    """
    problem = Problem(x, y, skip_x, skip_y, x_lengths, y_lengths, gamma, band, cost, warp)
    name = _backend(x.device) if len(x) and x.shape[1] and y.shape[1] else "reference"
    values, gradients = import_module(f"ecgtorch.kernels.alignment.{name}").solve(problem, with_gradients)
    return values, *(gradients or (x.new_empty(0) for _ in range(4)))  # type: ignore[return-value]


align = torch.library.custom_op("ecgtorch::align", align_plainly, mutates_args=())


@align.register_fake
def _shapes(x: Tensor, y: Tensor, skip_x: Tensor, skip_y: Tensor, *settings: Any) -> tuple[Tensor, ...]:
    return x.new_empty(x.shape[0]), *(x.new_empty(part.shape if settings[-1] else 0) for part in (x, y, skip_x, skip_y))


def _keep_gradients(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    ctx.mark_non_differentiable(*output[1:])
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(*output[1:])


@torch.autograd.function.once_differentiable
def _scale_gradients(ctx: Any, grad: Tensor | None, *_: Tensor | None) -> tuple[Tensor | None, ...]:
    wanted = zip(ctx.saved_tensors, ctx.needs_input_grad, strict=False)
    scaled = [
        gradient * grad.reshape(-1, *[1] * (gradient.ndim - 1)) if needed and grad is not None else None
        for gradient, needed in wanted
    ]
    return *scaled, *[None] * 7


align.register_autograd(_scale_gradients, setup_context=_keep_gradients)
