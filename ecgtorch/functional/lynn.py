"""Lynn's linear-phase high-pass filter."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.kernels.fused import fused_in
from ecgtorch.tensors import as_float, check_length, check_positive, widest_float
from ecgtorch.tensors.padded import in_steps, per_lead, within


def lynn_length(fs: float, cutoff: float, stages: int) -> int:
    """The odd length of the moving averages that puts the filter's −3 dB point nearest to ``cutoff``."""
    check_positive(fs=fs, cutoff=cutoff, stages=stages)
    if cutoff > fs / 6:
        raise EcgError(f"cutoff must be at most fs / 6 = {fs / 6:g} Hz, got {cutoff:g}")
    stage_gain = (1 - math.sqrt(0.5)) ** (1 / stages)
    # Bisection for the cycles per window at which one moving average has that gain.
    low, high = 0.0, 1.0
    for _ in range(40):
        cycles = (low + high) / 2
        if math.sin(math.pi * cycles) > stage_gain * math.pi * cycles:
            low = cycles
        else:
            high = cycles
    return max(3, 2 * round((low * fs / cutoff - 1) / 2) + 1)


def moving_sum(x: Tensor, length: int) -> Tensor:
    """Centred sums of ``length`` (odd) samples, with zeros beyond the ends."""
    running = pad(x, (length // 2 + 1, length // 2)).cumsum(-1)
    return running[..., length:] - running[..., :-length]


@fused_in("rows_triton")
def _without_baseline(rows: Tensor, lengths: Tensor | None, length: int, stages: int, sums: torch.dtype) -> Tensor:
    known = rows.isfinite() if may_have_gaps(rows) else None
    baseline = (rows if known is None else torch.where(known, rows, 0.0)).to(sums)
    weight = torch.ones_like(baseline[:1]) if known is None else known.to(baseline.dtype)
    inside = None if lengths is None else within(lengths, rows.shape[-1])
    for _ in range(stages):
        if inside is not None:
            baseline, weight = baseline * inside, weight * inside
        baseline, weight = moving_sum(baseline, length), moving_sum(weight, length)
    return rows - (baseline / weight.clamp(min=1)).to(rows.dtype)


def highpass_padded(x: Tensor, lengths: Tensor | None, fs: float, cutoff: float, stages: int = 2) -> Tensor:
    """:func:`lynn_highpass` of (batch, lead, time), as if each row ended at its length."""
    length = lynn_length(fs, cutoff, stages)

    def highpass(rows: Tensor, sizes: Tensor | None) -> Tensor:
        # Running sums over a long record cancel badly in float32.
        return _without_baseline(rows, sizes, length, stages, widest_float(x))

    return in_steps(highpass, x.flatten(0, 1), per_lead(lengths, x.shape[1]), weight=4).view_as(x)


def lynn_highpass(x: Tensor, fs: float, cutoff: float = 0.5, stages: int = 2) -> Tensor:
    """Remove baseline wander with Lynn's filter, which subtracts a cascade of centred moving averages.

    The filter has no delay, and its cost does not depend on the cut-off. Near the ends and around gaps the averages
    run over the samples that exist, so a NaN stays a single NaN.

    Args:
        x: The signal, of shape (..., time).
        fs: The sampling rate in Hz.
        cutoff: The frequency in Hz at which the gain is −3 dB.
        stages: The number of moving averages. More stages lower the ripple in the pass band, which is 4.7 % with two.

    Returns:
        The filtered signal, in the same shape.

    >>> bool(lynn_highpass(torch.full((500,), 3.0), fs=100).abs().max() < 1e-6)
    True
    """
    x = as_float(x)
    check_length(x, 1, "Lynn's filter")
    return highpass_padded(x.reshape(-1, 1, x.shape[-1]), None, fs, cutoff, stages).view_as(x)
