"""Operations whose gradients stay finite at zero."""

import torch
from torch import Tensor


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
