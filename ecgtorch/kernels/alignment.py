"""The custom operator ``ecgtorch::align``, which picks a back end by device."""

import os
import warnings
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.kernels.alignment_problem import Problem, Solution

BACKENDS = ("reference", "cpu", "cuda")
# Why Triton is not used in this process, once it has failed.
_triton_faults: list[str] = []


def _backend(device: torch.device) -> str:
    chosen = os.environ.get("ECGTORCH_BACKEND")
    if chosen and chosen not in BACKENDS:
        raise EcgError(f"ECGTORCH_BACKEND must be one of {', '.join(BACKENDS)}; got {chosen!r}")
    if device.type == "cuda" and _triton_faults and not chosen:
        return "reference"
    return chosen or (device.type if device.type in BACKENDS else "reference")


def backend_in_use(device: torch.device) -> str:
    """In words, for a person."""
    name = _backend(device)
    cause = f" (Triton failed: {_triton_faults[0]})" if name == "reference" and _triton_faults else ""
    return {"reference": "torch", "cpu": "Numba", "cuda": "Triton"}[name] + cause


def _solve_with(name: str, problem: Problem, with_gradients: bool) -> Solution:
    try:
        return import_module(f"ecgtorch.kernels.alignment_{name}").solve(problem, with_gradients)
    except Exception as error:  # Triton has no one type of error for a missing package, compiler or driver.
        if name != "cuda" or isinstance(error, torch.OutOfMemoryError) or os.environ.get("ECGTORCH_BACKEND"):
            raise
        _triton_faults.append(" ".join(str(error).split())[:200] or type(error).__name__)
    warnings.warn(f"Triton cannot compile here ({_triton_faults[0]}); using the slower torch back end", stacklevel=2)
    return _solve_with("reference", problem, with_gradients)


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
    values, gradients = _solve_with(name, problem, with_gradients)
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
