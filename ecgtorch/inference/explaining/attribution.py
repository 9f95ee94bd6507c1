"""What each sample adds to a result, by integrated gradients (Sundararajan et al., 2017) or by occlusion."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ecgtorch.functional.gaps import fill_gaps
from ecgtorch.tensors.padded import in_steps

# The path starts at this share of the signal, since nearer to zero no beat can be told from rounding.
_FAINT = 0.05
# An output that moves by less than this along the path does not depend on the signal's size.
_LEAST_CHANGE = 1e-3
# Occlusion hides each of so many stretches of each lead in turn.
_STRETCHES = 50
Output = Callable[[Tensor], Tensor]


@torch.enable_grad()
def _by_gradients(output_of: Output, signal: Tensor, steps: int) -> Tensor | None:
    sizes = _FAINT + (1 - _FAINT) * (torch.arange(steps, device=signal.device) + 0.5) / steps
    path = (sizes[:, None, None] * signal).requires_grad_()
    # cuDNN passes no gradient through a recurrent layer in evaluation mode.
    with torch.backends.cudnn.flags(enabled=False):
        outputs = output_of(path)
        if not outputs.requires_grad or (steps > 1 and outputs.max() - outputs.min() < _LEAST_CHANGE):
            return None
        (gradient,) = torch.autograd.grad(outputs.sum(), path, allow_unused=True)
    return None if gradient is None or not gradient.isfinite().all() else (1 - _FAINT) * signal * gradient.mean(0)


@torch.no_grad()
def _by_occlusion(output_of: Output, signal: Tensor) -> Tensor:
    """A stretch is replaced by a straight line, and its samples share what the output loses by that."""
    leads, length = signal.shape
    count = min(_STRETCHES, max(length // 2, 1))
    stretch = torch.arange(length, device=signal.device) * count // length
    row = torch.arange(leads, device=signal.device)[:, None]

    def without(numbers: Tensor) -> Tensor:
        is_hidden = row * count + stretch == numbers[:, None, None]
        return output_of(fill_gaps(signal.masked_fill(is_hidden, torch.nan)))

    outputs = in_steps(without, torch.arange(-1, leads * count, device=signal.device), weight=signal.numel())
    return ((outputs[0] - outputs[1:]).view(leads, count).nan_to_num() / stretch.bincount())[:, stretch]


def sample_shares(output_of: Output, example: Tensor, rows: Sequence[int], steps: int) -> Tensor:
    """(row, time) for these ``rows`` of ``example``. Its other channels are held as they are.

    Occlusion serves a network that has no gradients, or whose answer does not depend on the size of the signal.
    """
    places = torch.tensor(rows, device=example.device)

    def with_rows(signals: Tensor) -> Tensor:
        return output_of(example.expand(len(signals), -1, -1).index_copy(1, places, signals))

    shares = _by_gradients(with_rows, example[places], steps)
    return _by_occlusion(with_rows, example[places]) if shares is None else shares
