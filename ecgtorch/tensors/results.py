"""Putting together the parts of a transform's result."""

from collections.abc import Iterator
from itertools import chain

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.tensors.gradients import safe_sqrt
from ecgtorch.tensors.placement import is_concrete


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
