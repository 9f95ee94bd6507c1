"""Curvature scale space: where a smoothed signal's inflection points meet and vanish."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.kernels.arcs_problem import FLOOR, REACH
from ecgtorch.tensors import as_float, check_length, full_precision


def gaussian_derivatives(u: Tensor, sigma: Tensor, highest: int) -> list[Tensor]:
    """σⁿ times the n-th derivative of a unit-area Gaussian at ``u`` = offset / σ, for n from 0."""
    bell = torch.where(u.abs() < REACH, (-0.5 * u.clamp(-REACH, REACH).square()).exp(), 0.0) / (sigma * math.tau**0.5)
    kernels = [bell, -u * bell]
    for n in range(1, highest):
        kernels.append(-u * kernels[n] - n * kernels[n - 1])
    return kernels


def smoothed(x: Tensor, sigmas: Tensor, order: int, largest: float) -> Tensor:
    """(row, sigma, time): σⁿ times the n-th derivative of the smoothed signal, which holds its end values."""
    half = math.ceil(REACH * largest)
    length = x.shape[-1]
    offsets = torch.arange(-half, half + 1, dtype=x.dtype, device=x.device)
    kernels = gaussian_derivatives(offsets / sigmas[:, None], sigmas[:, None], 2)[order]
    # Sampled narrow kernels are a little off their area, and would turn an offset into curvature.
    kernels = kernels - (kernels.sum(-1, keepdim=True) - float(order == 0)) * (offsets == 0)
    size = 2 ** math.ceil(math.log2(length + 2 * half))
    spectra = torch.fft.rfft(pad(x[:, None], (half, half), "replicate"), size) * torch.fft.rfft(kernels, size)
    return torch.fft.irfft(spectra, size)[..., 2 * half : 2 * half + length]


def scale_space(x: Tensor, sigmas: Tensor | Sequence[float], order: int = 0) -> Tensor:
    """Smooth a signal with Gaussians of several widths. Past its ends the signal holds its end values.

    Args:
        x: The signal, of shape (..., time).
        sigmas: The standard deviations of the Gaussians in samples, of shape (sigma,).
        order: 0 gives the smoothed signal. 1 and 2 give its first and second derivative, times σ and σ².

    Returns:
        A signal for each σ, of shape (..., sigma, time).

    >>> scale_space(torch.randn(3, 100), [1.0, 2.0]).shape
    torch.Size([3, 2, 100])
    """
    x = as_float(x)
    check_length(x, 1, "a scale space")
    sigmas = torch.as_tensor(sigmas, dtype=x.dtype).to(x.device).reshape(-1)
    if order not in (0, 1, 2) or len(sigmas) == 0 or not (sigmas > 0).all():
        raise EcgError(f"expected positive sigmas and an order of 0, 1 or 2; got {sigmas.tolist()} and {order!r}")
    with full_precision(x):
        planes = smoothed(x.reshape(-1, x.shape[-1]), sigmas, order, float(sigmas.detach().max()))
    return planes.reshape(*x.shape[:-1], len(sigmas), -1)


def css_image(x: Tensor, sigmas: Tensor | Sequence[float]) -> Tensor:
    """Mark the inflection points of a signal as it is smoothed, which draw the arcs of its curvature scale space.

    Args:
        x: The signal, of shape (..., time).
        sigmas: The standard deviations of the Gaussians in samples, of shape (sigma,).

    Returns:
        A mask (..., sigma, time - 1) that is true where the second derivative changes sign before the next sample.
    """
    x = as_float(x).detach()
    convex = scale_space(x - x[..., :1], sigmas, 2) > FLOOR * (x.amax(-1) - x.amin(-1))[..., None, None]
    return convex[..., 1:] != convex[..., :-1]
