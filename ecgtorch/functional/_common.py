"""Precision, tracing and argument rules shared by the functions."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_unflatten

from ecgtorch.errors import EcgError

_WITHOUT_FLOAT64 = ("mps",)


def as_float(x: Tensor) -> Tensor:
    """float64 stays; everything else becomes float32, since half precision loses a 50 µV wave beside an R wave."""
    if not isinstance(x, Tensor):
        x = torch.as_tensor(x)
    if x.is_complex():
        raise EcgError("expected a real signal, got a complex one")
    return x if x.dtype in (torch.float32, torch.float64) else x.float()


def full_precision(x: Tensor) -> AbstractContextManager[object]:
    """Suspend autocast on the device of ``x``."""
    device = x.device.type
    if device != "meta" and torch.is_autocast_enabled(device):
        return torch.autocast(device, enabled=False)
    return nullcontext()


def widest_float(x: Tensor) -> torch.dtype:
    return torch.float32 if x.device.type in _WITHOUT_FLOAT64 else torch.float64


def is_concrete(x: Tensor) -> bool:
    """Whether the values of ``x`` can be read: not while compiling, exporting, or under a fake mode or ``vmap``."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    return type(x) in (Tensor, torch.nn.Parameter) and not x.is_meta and not torch._C._are_functorch_transforms_active()


def is_readable(x: Tensor) -> bool:
    """Whether the values of ``x`` can be read without waiting for a device."""
    return x.is_cpu and is_concrete(x)


def upload(x: Tensor, device: torch.device) -> Tensor:
    """``x.to(device)``, which does not make the host wait for a GPU's queue."""
    if device.type == "cuda" and is_readable(x):
        return x.pin_memory().to(device, non_blocking=True)
    return x.to(device)


def _as_arrays(tensors: list[Tensor]) -> list[np.ndarray]:
    if all(tensor.is_cpu for tensor in tensors):
        return [tensor.numpy(force=True) for tensor in tensors]
    # A lone element counts as contiguous at any stride, but can be seen as bytes only at a stride of 1.
    parts = [x.detach().contiguous().as_strided((x.numel(),), (1,)).view(torch.uint8) for x in tensors]
    chunks = np.split(torch.cat(parts).cpu().numpy(), np.cumsum([len(part) for part in parts[:-1]]))
    types = (str(tensor.dtype).removeprefix("torch.") for tensor in tensors)
    return [chunk.copy().view(kind).reshape(x.shape) for chunk, kind, x in zip(chunks, types, tensors, strict=True)]


def download(tree: Any) -> Any:
    """The same tuples, lists and dictionaries with arrays in place of their tensors, for the price of one wait."""
    leaves, layout = tree_flatten(tree)
    arrays = iter(_as_arrays([leaf for leaf in leaves if isinstance(leaf, Tensor)]))
    return tree_unflatten([next(arrays) if isinstance(leaf, Tensor) else leaf for leaf in leaves], layout)


@lru_cache(maxsize=64)
def _kept(make: Callable[..., Any], arguments: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    # Made in inference mode, it could not take part in a later backward pass.
    with torch.inference_mode(False):
        return upload(torch.as_tensor(make(*arguments), dtype=dtype), device)


def constant(make: Callable[..., Any], *arguments: Any, like: Tensor) -> Tensor:
    """The array ``make(*arguments)`` in the type and on the device of ``like``. It is shared, so do not change it."""
    return (_kept if is_concrete(like) else _kept.__wrapped__)(make, arguments, like.dtype, like.device)


def needs_grad(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def safe_divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """A ratio that is zero, with a zero gradient, where the non-negative denominator vanishes. NaN stays NaN."""
    vanishes = denominator <= torch.finfo(denominator.dtype).tiny
    return torch.where(vanishes, 0.0, numerator / torch.where(vanishes, 1.0, denominator))


def safe_sqrt(x: Tensor) -> Tensor:
    """A square root whose gradient at zero is zero, so that a flat lead gives no NaN."""
    vanishes = x <= 0
    return torch.where(vanishes, 0.0, torch.where(vanishes, 1.0, x).sqrt())


def joined(parts: Iterator[Tensor], length: int) -> Tensor:
    """Join the parts along time. Each is copied as it comes, since keeping them all would fragment the heap."""
    first = next(parts)
    if first.shape[-1] == length:
        return first
    if first.requires_grad or not is_concrete(first):
        return torch.cat([first, *parts], -1)
    whole = first.new_empty(*first.shape[:-1], length)
    done = 0
    for part in chain([first], parts):
        whole[..., done : done + part.shape[-1]] = part
        done += part.shape[-1]
    return whole


def in_form(parts: list[Tensor], output: str) -> Tensor:
    """A transform's result from its real part and, if it has one, its imaginary part."""
    if output == "value":
        return torch.complex(*parts) if len(parts) == 2 else parts[0]
    if output == "parts":
        return torch.stack(parts if len(parts) == 2 else [parts[0], torch.zeros_like(parts[0])], -1)
    if output not in ("magnitude", "power"):
        raise EcgError(f"output must be value, magnitude, power or parts; got {output!r}")
    if len(parts) == 1:
        return parts[0].abs() if output == "magnitude" else parts[0].square()
    power = parts[0].square() + parts[1].square()
    return safe_sqrt(power) if output == "magnitude" else power


def check_positive(**values: float) -> None:
    for name, value in values.items():
        if value is None or isinstance(value, str) or not 0 < value < math.inf:
            raise EcgError(f"{name} must be a positive number, got {value!r}")


def check_length(x: Tensor, minimum: int, purpose: str) -> None:
    length = x.shape[-1] if x.ndim else 0
    if length < minimum:
        raise EcgError(f"{purpose} needs at least {minimum} samples, got {length}")
