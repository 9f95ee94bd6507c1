"""The distribution function method on images and spectrograms.

The level curves of a double integral F(u, v) run off to infinity. Each is therefore sampled by its *rank direction*:
along the ray on which the two marginal integrals are a = z**p and b = z**(1-p) for growing z, which every curve crosses
once, at a finite point. Rays are defined by ranks, so they follow any shift and scaling of either axis, and matching
points of two images can be compared coordinate by coordinate. Each coordinate is divided by its spread.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.functional.all_pairs import pairwise
from ecgtorch.functional.distribution import compare_curves, even_levels, given_ratio, inverse_at, quantile_curve
from ecgtorch.tensors import as_float, full_precision, safe_sqrt

# The number of level curves, of the rays on which each is sampled, and of the points along a ray.
_LEVELS, _RAYS, _RAY_POINTS = 16, 9, 48
# A wave's spectrogram, in units of the wave's own spread: the window's σ, and how far to either side the frames reach.
_WINDOW, _REACH = 0.5, 4.0
# Its highest frequency, in cycles per spread.
_TOP_FREQUENCY = 1.5
_FRAMES, _FREQUENCIES = 64, 48
_ELEMENTS_AT_ONCE = 1 << 22


def level_curves(image: Tensor) -> Tensor:
    """(..., rows, columns) -> (..., 2, level, ray): column and row of the curves' points, about their mean."""
    image = as_float(image).abs()
    if image.ndim < 2 or min(image.shape[-2:]) < 2:
        raise EcgError(f"expected images of shape (..., rows, columns), got {tuple(image.shape)}")
    total = image.sum((-2, -1), keepdim=True)
    running = pad(image.cumsum(-1).cumsum(-2), (1, 0, 1, 0)) / torch.where(total > 0, total, 1.0)
    shares = torch.linspace(0.15, 0.85, _RAYS, dtype=image.dtype, device=image.device)[:, None]
    # On every ray, F lies between a + b - 1 and the smaller of a and b, so these steps span all levels.
    steps = torch.linspace(0.003, 0.995, _RAY_POINTS, dtype=image.dtype, device=image.device) ** 3
    column = inverse_at(running[..., -1, :], (steps**shares).flatten())
    row = inverse_at(running[..., -1], (steps ** (1 - shares)).flatten())
    grid = torch.stack([column / image.shape[-1], row / image.shape[-2]], -1).reshape(-1, _RAYS, _RAY_POINTS, 2)
    # Bilinear, with corners aligned. grid_sample would go through cuDNN, which cannot be traced without a GPU.
    along = torch.grid_sampler_2d(running.reshape(-1, 1, *running.shape[-2:]), 2 * grid - 1, 0, 0, True)
    at = inverse_at(along.reshape(*image.shape[:-2], _RAYS, _RAY_POINTS), even_levels(_LEVELS, image))
    whole = at.detach().floor().clamp(max=_RAY_POINTS - 2).long()
    rays = (part.unflatten(-1, (_RAYS, _RAY_POINTS)) for part in (column, row))
    crossings = [torch.lerp(ray.gather(-1, whole), ray.gather(-1, whole + 1), at - whole) for ray in rays]
    points = torch.stack(crossings, -3).mT
    return torch.where(total[..., None] > 0, points - points.mean((-2, -1), keepdim=True), torch.nan)


def _spectrograms(x: Tensor, spread: Tensor) -> Tensor:
    """(row, freq, frame) moduli on a grid that is centred on each wave and scaled with its ``spread``."""
    time = torch.arange(x.shape[-1], dtype=x.dtype, device=x.device)
    centre = (x * time).sum(-1, keepdim=True) / x.sum(-1, keepdim=True)
    u = ((time - centre) / spread[:, None])[:, None]
    frames = torch.linspace(-_REACH, _REACH, _FRAMES, dtype=x.dtype, device=x.device)[:, None]
    cycles = (torch.arange(_FREQUENCIES, dtype=x.dtype, device=x.device)[:, None] + 0.5) * _TOP_FREQUENCY / _FREQUENCIES
    windowed = (x[:, None] * (-0.5 * ((u - frames) / _WINDOW).square().clamp(max=60)).exp()).mT
    phase = math.tau * cycles * u
    return safe_sqrt((phase.cos() @ windowed).square() + (phase.sin() @ windowed).square())


def _wave_curves(x: Tensor) -> tuple[Tensor, Tensor]:
    """A wave's quantile curve, and its spectrogram's level curves in samples and cycles per sample."""
    x = as_float(x).abs()
    quantiles = quantile_curve(x)
    rows = x.reshape(-1, x.shape[-1])
    spread = quantiles.square().mean(-1).sqrt().reshape(-1)
    usable = spread > 0
    rows = torch.where(usable[:, None], rows, 1.0)
    spread = torch.where(usable, spread, 1.0)
    rows = rows / rows.amax(-1, keepdim=True)
    step = max(1, _ELEMENTS_AT_ONCE // (_FRAMES * x.shape[-1]))
    with full_precision(x):
        parts = [level_curves(_spectrograms(*part)) for part in zip(rows.split(step), spread.split(step), strict=True)]
    curves = torch.cat(parts) * torch.stack([spread, 1 / spread], -1)[..., None, None]
    curves = torch.where(usable[:, None, None, None], curves, torch.nan)
    return quantiles, curves.reshape(*x.shape[:-1], *curves.shape[1:])


def _mean_residual(x: Tensor, y: Tensor, ratios: Tensor) -> Tensor:
    """Γ for curves (..., 2, level, ray) and y's scales over x's (..., 2)."""
    x = x * ratios[..., None, None]
    spreads = (x.square().mean((-2, -1), keepdim=True) * y.square().mean((-2, -1), keepdim=True)).sqrt()
    return safe_sqrt(((y - x).square() / spreads).mean((-3, -1))).mean(-1)


def _spread_ratios(x: Tensor, y: Tensor) -> Tensor:
    return (y.square().mean((-2, -1)) / x.square().mean((-2, -1))).sqrt()


def _compare(
    x: tuple[Tensor, Tensor], y: tuple[Tensor, Tensor], alpha: Tensor | float | str | None
) -> tuple[Tensor, Tensor]:
    if alpha is None:
        ratio = compare_curves(x[0], y[0], None)[1]
    elif not isinstance(alpha, str):
        ratio = given_ratio(alpha, x[0])
    elif alpha == "optimize":
        # The least squares of both axes together, each relative to its spread, lie at this geometric mean.
        time, frequency = _spread_ratios(x[1], y[1]).unbind(-1)
        ratio = (time / frequency).sqrt()
    else:
        raise EcgError(f"alpha must be a number, None or 'optimize'; got {alpha!r}")
    distance = _mean_residual(x[1], y[1], torch.stack([ratio, 1 / ratio], -1))
    return distance, ratio.expand_as(distance)


def dfm_2d(x: Tensor, y: Tensor, alpha: Tensor | float | str | None = None) -> tuple[Tensor, Tensor]:
    """Compare the shapes of two positive waves by the distribution function method on their spectrograms.

    Each spectrogram has a Gaussian window of half its own wave's spread, so the windows are in the ratio of the
    widths. Time is scaled by the width ratio α, and frequency by 1 / α. The distance Γ is the RMS residual between the
    level curves of the two double integrals, divided by the spread of each axis and averaged over 16 levels. It has no
    unit. Signals count by their magnitude, and one that is all zeros gives NaN.

    Args:
        x: The first wave, of shape (..., time).
        y: The second wave, of shape (..., time). It may have another length, and is broadcast against ``x``.
        alpha: The width of y over that of x. None takes it from :func:`dfm_1d`, ``"optimize"`` gives the least squared
            residual, and 1 measures shape and width together. The last two are symmetric in x and y.

    Returns:
        The distance Γ and the width ratio α, each of shape (...).

    >>> time = torch.linspace(-1, 1, 400)
    >>> distance, alpha = dfm_2d((-((time / 0.1) ** 2)).exp(), 3 * (-(((time - 0.2) / 0.15) ** 2)).exp())
    >>> round(float(distance), 2), round(float(alpha), 2)
    (0.0, 1.5)
    """
    return _compare(_wave_curves(x), _wave_curves(y), alpha)


def dfm_2d_matrix(x: Tensor, y: Tensor | None = None, alpha: float | str | None = None) -> tuple[Tensor, Tensor]:
    """Compute :func:`dfm_2d` for all pairs of two sets of waves, in bounded memory.

    Args:
        x: The first set, of shape (count, time).
        y: The second set, of shape (count, time). The default is ``x``.
        alpha: The width of a wave of y over that of a wave of x. None and ``"optimize"`` estimate it for each pair, as
            in :func:`dfm_2d`.

    Returns:
        The distances Γ and the width ratios α, each of shape (len(x), len(y)).
    """
    if x.ndim != 2 or (y is not None and y.ndim != 2):
        raise EcgError("expected signals of shape (count, time)")

    def packed(signals: Tensor) -> Tensor:
        return torch.cat([part.flatten(1) for part in _wave_curves(signals)], -1)

    def unpacked(rows: Tensor) -> tuple[Tensor, Tensor]:
        size = 2 * _LEVELS * _RAYS
        return rows[:, :-size], rows[:, -size:].unflatten(1, (2, _LEVELS, _RAYS))

    def compare(first: Tensor, second: Tensor) -> Tensor:
        return torch.stack(_compare(unpacked(first), unpacked(second), alpha), -1)

    distance, ratio = pairwise(compare, packed(x), None if y is None else packed(y), pairs_at_once=2048).unbind(-1)
    return distance, ratio


def dfm_images(
    x: Tensor, y: Tensor, alpha: Tensor | float | None = None, beta: Tensor | float | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """Compare any two positive images by the distance Γ of :func:`dfm_2d`, with a separate scale for each axis.

    Args:
        x: The first image, of shape (..., rows, columns).
        y: The second image, of shape (..., rows, columns).
        alpha: The width of y over that of x. None fits it by least squares.
        beta: The height of y over that of x. None fits it by least squares.

    Returns:
        The distance Γ, α and β, each of shape (...).
    """
    first, second = level_curves(x), level_curves(y)
    best = _spread_ratios(first, second).unbind(-1)
    scales = [fit if given is None else given_ratio(given, fit) for fit, given in zip(best, (alpha, beta), strict=True)]
    ratios = torch.stack(torch.broadcast_tensors(*scales, best[0])[:2], -1)
    return _mean_residual(first, second, ratios), ratios[..., 0], ratios[..., 1]
