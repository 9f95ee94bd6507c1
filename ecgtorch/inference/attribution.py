"""How much each sample speaks for a label, by integrated gradients (Sundararajan et al., 2017)."""

from collections.abc import Callable

import torch
from torch import Tensor

from ecgtorch.errors import EcgError

# The path starts at this share of the signal, since nearer to zero no beat can be told from rounding.
_FAINT = 0.05
# An output that moves by less than this along the path does not depend on the signal's size.
_LEAST_CHANGE = 1e-3


@torch.enable_grad()
def sample_shares(output_of: Callable[[Tensor], Tensor], example: Tensor, leads: int, steps: int) -> Tensor:
    """(lead, time) for the first ``leads`` channels of ``example``. Its other channels are held as they are."""
    signal, others = example.tensor_split([leads])
    sizes = _FAINT + (1 - _FAINT) * (torch.arange(steps, device=example.device) + 0.5) / steps
    path = (sizes[:, None, None] * signal).requires_grad_()
    outputs = output_of(torch.cat([path, others.expand(steps, -1, -1)], 1))
    if not outputs.requires_grad:
        raise EcgError("this network has no gradients to attribute by, as an exported one has none")
    if steps > 1 and outputs.max() - outputs.min() < _LEAST_CHANGE:
        raise EcgError("this network's answer does not depend on the size of the signal, so it cannot be attributed")
    (gradient,) = torch.autograd.grad(outputs.sum(), path)
    return (1 - _FAINT) * signal * gradient.mean(0)
