"""Shape distances by the distribution function method (Oficjalska et al.)."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.tensors import as_float, check_length, check_positive, full_precision, safe_sqrt

# Levels stop short of 0 and 1, where the inverse of a running integral hangs on noise.
LEVEL_MARGIN = 0.02
_LEVELS_1D = 128


def inverse_at(running: Tensor, levels: Tensor) -> Tensor:
    """Where rising (..., point) curves, linear between their points, reach (..., level), in points."""
    levels = levels.expand(*running.shape[:-1], levels.shape[-1]).contiguous()
    after = torch.searchsorted(running.detach().contiguous(), levels.detach()).clamp(1, running.shape[-1] - 1)
    low, high = running.gather(-1, after - 1), running.gather(-1, after)
    rise = torch.where(high > low, high - low, 1.0)
    return after - 1 + ((levels - low) / rise).clamp(0, 1)


def even_levels(count: int, like: Tensor) -> Tensor:
    steps = (torch.arange(count, dtype=like.dtype, device=like.device) + 0.5) / count
    return LEVEL_MARGIN + (1 - 2 * LEVEL_MARGIN) * steps


def quantile_curve(x: Tensor) -> Tensor:
    """(..., level): the inverse of the normalised running integral of |x|, about its mean. NaN for a zero signal."""
    x = as_float(x)
    check_length(x, 2, "the distribution function method")
    running = pad(x.abs().cumsum(-1), (1, 0))
    total = running[..., -1:]
    times = inverse_at(running / torch.where(total > 0, total, 1.0), even_levels(_LEVELS_1D, x))
    return torch.where(total > 0, times - times.mean(-1, keepdim=True), torch.nan)


def given_ratio(alpha: Tensor | float, like: Tensor) -> Tensor:
    if not isinstance(alpha, Tensor):
        check_positive(alpha=alpha)
    return torch.as_tensor(alpha, dtype=like.dtype).to(like.device)


def compare_curves(x: Tensor, y: Tensor, alpha: Tensor | float | None) -> tuple[Tensor, Tensor]:
    """:func:`dfm_1d` on results of :func:`quantile_curve`."""
    x_power, y_power = x.square().mean(-1), y.square().mean(-1)
    ratio = (x * y).mean(-1) / x_power if alpha is None else given_ratio(alpha, x)
    residual = (y - ratio[..., None] * x).square().mean(-1)
    scale = y_power if alpha is None else ratio * (x_power * y_power).sqrt()
    distance = safe_sqrt(residual / scale)
    return distance, ratio.expand_as(distance)


def dfm_1d(x: Tensor, y: Tensor, alpha: Tensor | float | None = None) -> tuple[Tensor, Tensor]:
    """Compare the shapes of two positive waves by the distribution function method of Oficjalska et al.

    Let F and G be the normalised running integrals of x and y. If the shapes are equal, G⁻¹(z) is an affine function of
    F⁻¹(z). The width ratio α is the least-squares slope over z from 0.02 to 0.98. The distance δ is the RMS residual
    divided by the waves' spread, so it has no unit and is symmetric. Signals count by their magnitude, and one that is
    all zeros gives NaN.

    Args:
        x: The first wave, of shape (..., time).
        y: The second wave, of shape (..., time). It may have another length, and is broadcast against ``x``.
        alpha: The width of y over that of x. None estimates it, so that only shape counts. With 1, a change of width
            counts too.

    Returns:
        The distance δ and the width ratio α, each of shape (...).

    >>> time = torch.linspace(-1, 1, 400)
    >>> distance, alpha = dfm_1d((-((time / 0.1) ** 2)).exp(), 3 * (-(((time - 0.2) / 0.15) ** 2)).exp())
    >>> round(float(distance), 2), round(float(alpha), 2)
    (0.0, 1.5)
    """
    return compare_curves(quantile_curve(x), quantile_curve(y), alpha)


def dfm_1d_matrix(x: Tensor, y: Tensor | None = None, alpha: float | None = None) -> tuple[Tensor, Tensor]:
    """Compute :func:`dfm_1d` for all pairs of two sets of waves, in little more memory than the result takes.

    Args:
        x: The first set, of shape (count, time).
        y: The second set, of shape (count, time). The default is ``x``.
        alpha: The width of a wave of y over that of a wave of x. None estimates it for each pair.

    Returns:
        The distances δ and the width ratios α, each of shape (len(x), len(y)).
    """
    first = quantile_curve(x)
    second = first if y is None else quantile_curve(y)
    if first.ndim != 2 or second.ndim != 2:
        raise EcgError("expected signals of shape (count, time)")
    with full_precision(first):
        x_spread, y_spread = (curve.norm(dim=-1, keepdim=True) for curve in (first, second))
        # The chord between unit curves keeps its precision for near-equal shapes, where their correlation does not.
        chord = torch.cdist(first / x_spread, second / y_spread, compute_mode="donot_use_mm_for_euclid_dist").square()
    widths = y_spread.T / x_spread
    if alpha is None:
        return safe_sqrt(chord * (1 - chord / 4)), widths * (1 - chord / 2)
    ratio = given_ratio(alpha, first)
    return safe_sqrt(chord + (widths - ratio).square() / (widths * ratio)), ratio.expand_as(chord)
