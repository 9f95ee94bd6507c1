"""The types in which signals are worked on."""

from contextlib import AbstractContextManager, nullcontext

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
