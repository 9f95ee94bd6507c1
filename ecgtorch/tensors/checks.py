"""Checks of arguments."""

import math

from torch import Tensor

from ecgtorch.errors import EcgError


def check_positive(**values: float) -> None:
    for name, value in values.items():
        if value is None or isinstance(value, str) or not 0 < value < math.inf:
            raise EcgError(f"{name} must be a positive number, got {value!r}")


def check_length(x: Tensor, minimum: int, purpose: str) -> None:
    length = x.shape[-1] if x.ndim else 0
    if length < minimum:
        raise EcgError(f"{purpose} needs at least {minimum} samples, got {length}")
