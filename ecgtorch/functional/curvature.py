"""Curvature scale space: where a smoothed signal's inflection points meet and vanish."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float, check_length, check_positive, full_precision, needs_grad

_REACH = 6.0
_STEPS_PER_OCTAVE = 8
_NEWTON_STEPS = 5
_ELEMENTS_AT_ONCE = 1 << 20
# Curvature under this share of the signal's range is rounding, not shape.
_FLOOR = 1e-5


class Arcs(NamedTuple):
    """Arc tops, ordered by position and padded with zeros.

    Attributes:
        tops: (..., arc, 2) rows of (position, sigma) in samples.
        lengths: (...,) true counts.
        strengths: (..., arc) signed, in the signal's unit: σ⁴ times the fourth derivative at the top. It is positive
            where the arc encloses a peak.
        slopes: (..., arc) σ times the first derivative at the top, in the signal's unit.
    """

    tops: Tensor
    lengths: Tensor
    strengths: Tensor
    slopes: Tensor


def _gaussian_derivatives(u: Tensor, sigma: Tensor, highest: int) -> list[Tensor]:
    """σⁿ times the n-th derivative of a unit-area Gaussian at ``u`` = offset / σ, for n from 0."""
    bell = torch.where(u.abs() < _REACH, (-0.5 * u.clamp(-_REACH, _REACH).square()).exp(), 0.0) / (
        sigma * math.tau**0.5
    )
    kernels = [bell, -u * bell]
    for n in range(1, highest):
        kernels.append(-u * kernels[n] - n * kernels[n - 1])
    return kernels


def _filter(x: Tensor, sigmas: Tensor, order: int) -> Tensor:
    """(row, sigma, time): σⁿ times the n-th derivative of the smoothed signal, which holds its end values."""
    half, length = math.ceil(_REACH * float(sigmas.detach().max())), x.shape[-1]
    offsets = torch.arange(-half, half + 1, dtype=x.dtype, device=x.device)
    kernels = _gaussian_derivatives(offsets / sigmas[:, None], sigmas[:, None], 2)[order]
    # Sampled narrow kernels are a little off their area, and would turn an offset into curvature.
    kernels = kernels - (kernels.sum(-1, keepdim=True) - float(order == 0)) * (offsets == 0)
    size = 2 ** math.ceil(math.log2(length + 2 * half))
    spectra = torch.fft.rfft(pad(x[:, None], (half, half), "replicate"), size) * torch.fft.rfft(kernels, size)
    return torch.fft.irfft(spectra, size)[..., 2 * half : 2 * half + length]


def scale_space(x: Tensor, sigmas: Tensor | Sequence[float], order: int = 0) -> Tensor:
    """The signal smoothed by Gaussians, holding its end values; or σⁿ times its derivative of ``order`` 1 or 2.

    Args:
        x: (..., time).
        sigmas: (sigma,) in samples.
        order: 0, 1 or 2.

    Returns:
        (..., sigma, time).

    >>> scale_space(torch.randn(3, 100), [1.0, 2.0]).shape
    torch.Size([3, 2, 100])
    """
    x = as_float(x)
    check_length(x, 1, "a scale space")
    sigmas = torch.as_tensor(sigmas, dtype=x.dtype).to(x.device).reshape(-1)
    if order not in (0, 1, 2) or len(sigmas) == 0 or not (sigmas > 0).all():
        raise EcgError(f"expected positive sigmas and an order of 0, 1 or 2; got {sigmas.tolist()} and {order!r}")
    with full_precision(x):
        return _filter(x.reshape(-1, x.shape[-1]), sigmas, order).reshape(*x.shape[:-1], len(sigmas), -1)


def css_image(x: Tensor, sigmas: Tensor | Sequence[float]) -> Tensor:
    """(..., sigma, time - 1): true where the smoothed signal's second derivative is about to change sign."""
    x = as_float(x).detach()
    convex = scale_space(x - x[..., :1], sigmas, 2) > _FLOOR * (x.amax(-1) - x.amin(-1))[..., None, None]
    return convex[..., 1:] != convex[..., :-1]


@lru_cache(maxsize=8)
def _ladder(low: float, high: float) -> tuple[float, ...]:
    steps = max(1, math.ceil(_STEPS_PER_OCTAVE * math.log2(high / low)))
    return tuple(low * (high / low) ** (step / steps) for step in range(-1, steps + 2))


def _candidates(x: Tensor, sigmas: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Rows, positions and sigmas near tops: extrema of the curvature that have crossed zero by the next sigma."""
    curvature = _filter(x, sigmas, 2)
    rising = curvature[..., 1:] > curvature[..., :-1]
    is_extremum = rising[:, :-1, 1:] != rising[:, :-1, :-1]
    is_cap = (curvature[:, :-1, 1:-1] > 0) == rising[:, :-1, :-1]
    row, level, time = (is_extremum & is_cap).nonzero(as_tuple=True)
    time = time + 1
    sign = curvature[row, level, time].sign()
    # The extremum drifts between sigmas, so follow it a little way.
    near = time[:, None] + (sigmas[level, None] * torch.linspace(-0.1, 0.1, 3).to(x)).round().long()
    here, above = (
        curvature[row, level, time] * sign,
        curvature[row[:, None], level[:, None] + 1, near.clamp(0, x.shape[-1] - 1)],
    )
    above = (above * sign[:, None]).amax(-1)
    closes = (above <= 0) & (here - above > _FLOOR * (x.amax(-1) - x.amin(-1))[row])
    sigma = torch.lerp(sigmas[level], sigmas[level + 1], (here / (here - above)).nan_to_num().clamp(0, 1))
    return row[closes], time[closes].to(x.dtype), sigma[closes]


def _derivatives(x: Tensor, row: Tensor, position: Tensor, sigma: Tensor, half: int) -> Tensor:
    """(order, top): σⁿ times the derivatives 0 to 5 of the smoothed signal at each point."""
    index = position.detach().round().long()[:, None] + torch.arange(-half, half + 1, device=x.device)
    samples = x[row[:, None], index.clamp(0, x.shape[-1] - 1)]
    kernels = _gaussian_derivatives((position[:, None] - index) / sigma[:, None], sigma[:, None], 5)
    return torch.einsum("oti,ti->ot", torch.stack(kernels), samples - samples[:, half, None])


def _newton_step(d: Tensor, position: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
    """Towards L″ = L‴ = 0. By the heat equation, a step in σ is two more derivatives in time."""
    d2, d3, d4, d5 = d[2], d[3], d[4].detach(), d[5].detach()
    determinant = d3.detach() * d5 - d4 * d4
    determinant = torch.where(determinant == 0, 1.0, determinant)
    along, up = (d4 * d3 - d5 * d2) / determinant, (d4 * d2 - d3.detach() * d3) / determinant
    return position + sigma * along.clamp(-0.5, 0.5), sigma * (1 + up.clamp(-0.15, 0.15))


def _refined(x: Tensor, row: Tensor, position: Tensor, sigma: Tensor) -> tuple[Tensor, ...]:
    """Row, position, sigma, strength and slope of the candidates, all of about one size, that converge."""
    half = math.ceil(1.3 * _REACH * float(sigma.max()))
    with torch.no_grad():
        for _ in range(_NEWTON_STEPS - 1):
            position, sigma = _newton_step(_derivatives(x, row, position, sigma, half), position, sigma)
    # At a root, the gradient of one more Newton step is that of the implicit function.
    d = _derivatives(x, row, position, sigma, half)
    converged = (d[2].abs() + d[3].abs() < 0.02 * d[4].abs()).detach()
    position, sigma = _newton_step(d, position, sigma)
    d = _derivatives(x, row, position, sigma, half)
    return tuple(part[converged] for part in (row, position, sigma, d[4], d[1]))


def _tops(x: Tensor, low: float, high: float) -> tuple[Tensor, ...]:
    """A flat list of tops, ordered by row and position."""
    sigmas = torch.tensor(_ladder(low, high), dtype=x.dtype, device=x.device)
    step = max(1, _ELEMENTS_AT_ONCE // (len(sigmas) * (x.shape[-1] + round(2 * _REACH * high))))
    found = [(first, _candidates(x[first : first + step].detach(), sigmas)) for first in range(0, len(x), step)]
    row, position, sigma = (
        torch.cat(parts) for parts in zip(*((r + first, p, s) for first, (r, p, s) in found), strict=True)
    )
    octave, groups = sigma.log2().floor(), [(row[:0], *[x[0, :0]] * 4)]
    for level in octave.unique().tolist():
        members = (octave == level).nonzero()[:, 0]
        for part in members.split(max(1, int(_ELEMENTS_AT_ONCE / 256 / 2**level))):
            groups.append(_refined(x, row[part], position[part], sigma[part]))
    row, position, sigma, *rest = (torch.cat(parts) for parts in zip(*groups, strict=True))
    order = position.argsort()
    order = order[row[order].argsort(stable=True)]
    order = order[((sigma >= low) & (sigma <= high) & (position >= 0) & (position <= x.shape[-1] - 1))[order]]
    row, position, sigma = row[order], position[order], sigma[order]
    is_new = (row.diff() != 0) | (position.diff().abs() + sigma.diff().abs() > 0.05 * sigma[1:])
    keep = torch.cat([is_new.new_ones(min(len(row), 1)), is_new])
    return row[keep], position[keep], sigma[keep], *(part[order][keep] for part in rest)


def css_arcs(x: Tensor, min_sigma: float = 1.0, max_sigma: float | None = None) -> Arcs:
    """The tops of the arcs in a signal's curvature scale space, at sub-sample precision and with gradients to ``x``.

    A top solves L″ = L‴ = 0 for the smoothed signal L, which holds its end values. Tops ignore sign, gain and offset.
    Their number depends on the data, so this does not export or compile into one graph. A signal with a NaN has none.

    Args:
        x: (..., time).
        min_sigma: Smaller arcs, which are mostly noise, are left out. In samples, at least 1.
        max_sigma: By default an eighth of the length.

    >>> time = torch.arange(200.0)
    >>> arcs = css_arcs((-((time - 85) / 8) ** 2).exp() + (-((time - 115) / 8) ** 2).exp())
    >>> arcs.tops.round().tolist()
    [[100.0, 14.0]]
    """
    x = as_float(x)
    check_length(x, 8, "a curvature scale space")
    max_sigma = max(x.shape[-1] / 8, 2 * min_sigma) if max_sigma is None else max_sigma
    check_positive(min_sigma=min_sigma, max_sigma=max_sigma)
    if not 1 <= min_sigma < max_sigma:
        raise EcgError(f"expected 1 <= min_sigma < max_sigma, got {min_sigma:g} and {max_sigma:g}")
    rows = x.reshape(-1, x.shape[-1])
    rows = torch.where(rows.isfinite().all(-1, keepdim=True), rows - rows[:, :1], 0.0)
    # Newton's method squares the derivatives, which would underflow for a signal in volts.
    size = rows.detach().abs().amax(-1, keepdim=True).clamp(min=1e-30)
    with full_precision(x), torch.set_grad_enabled(needs_grad(x)):
        row, *columns = _tops(pad(rows / size, (0, 0, 0, len(rows) == 0)), float(min_sigma), float(max_sigma))
    lengths = row.bincount(minlength=len(rows))
    slot = torch.arange(len(row), device=x.device) - (lengths.cumsum(0) - lengths)[row]
    table = x.new_zeros(len(rows), int(lengths.max()) if len(row) else 0, 4).index_put(
        (row, slot), torch.stack(columns, -1)
    )
    strengths, slopes = ((table[..., k] * size).reshape(*x.shape[:-1], table.shape[1]) for k in (2, 3))
    return Arcs(table[..., :2].reshape(*strengths.shape, 2), lengths.reshape(x.shape[:-1]), strengths, slopes)
