"""Precision, tracing and argument rules shared by the functions."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import chain

import torch
from torch import Tensor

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
