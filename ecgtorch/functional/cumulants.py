"""Cumulants of order 2 to 4, and the bispectrum."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.errors import EcgError
from ecgtorch.tensors import (
    as_float,
    check_length,
    full_precision,
    is_concrete,
    needs_grad,
    safe_divide,
    safe_sqrt,
)

# Under this many samples the compiled kernel does not repay the time that it takes to load.
_KERNEL_FROM = 1 << 16


def _whole_lags(lags: Tensor | Sequence[int], length: int) -> list[int]:
    values = lags.tolist() if hasattr(lags, "tolist") else lags
    if isinstance(values, int | float) or len(values) == 0 or any(lag != int(lag) for lag in values):
        raise EcgError(f"lags must be a sequence of whole numbers of samples, such as range(10); got {values!r}")
    # No two samples lie further apart than the signal is long, so such lags all give zero.
    return [max(-length, min(int(lag), length)) for lag in values]


def _lagged_mean(early: Tensor, late: Tensor, lags: list[int]) -> Tensor:
    """Σ early[n] late[n + lag] / length, for each lag."""
    length = early.shape[-1]
    products = [
        early[..., max(-lag, 0) : length - max(lag, 0)] * late[..., max(lag, 0) : length - max(-lag, 0)] for lag in lags
    ]
    return torch.stack([product.sum(-1) for product in products], -1) / length


def cumulant(x: Tensor, order: int, lags: Tensor | Sequence[int], normalize: bool = False) -> Tensor:
    """Compute the diagonal slice of a cumulant, on which all its time lags are equal.

    With the mean removed and E the sum over existing samples divided by the full length,
    C2(τ) = E[x(n) x(n+τ)], C3(τ) = E[x(n) x(n+τ)²] and C4(τ) = E[x(n) x(n+τ)³] − 3 C2(τ) C2(0).

    Args:
        x: The signal, of shape (..., time).
        order: The order of the cumulant: 2, 3 or 4.
        lags: The lags in samples, of either sign.
        normalize: Whether to scale the signal to unit variance first. A flat signal then gives zeros.

    Returns:
        The cumulant at each lag, of shape (..., lag).

    >>> cumulant(torch.tensor([1.0, -1.0, 1.0, -1.0]), 2, [0, 1])
    tensor([ 1.0000, -0.7500])
    """
    x = as_float(x)
    if order not in (2, 3, 4):
        raise EcgError(f"order must be 2, 3 or 4, got {order!r}")
    check_length(x, 1, "a cumulant")
    steps = _whole_lags(lags, x.shape[-1])
    if normalize:
        # Taking off the first sample makes a flat signal exactly zero, whatever its mean rounds to.
        x = x - x[..., :1]
        x = x - x.mean(-1, keepdim=True)
        x = safe_divide(x, safe_sqrt(x.square().mean(-1, keepdim=True)))
    if is_concrete(x) and x.device.type == "cpu" and x.numel() >= _KERNEL_FROM and not needs_grad(x):
        from ecgtorch.kernels.cumulant_cpu import diagonal_cumulants

        return diagonal_cumulants(x.reshape(-1, x.shape[-1]), order, steps).reshape(*x.shape[:-1], len(steps))
    x = x - x.mean(-1, keepdim=True)
    moment = _lagged_mean(x, x if order == 2 else x ** (order - 1), steps)
    if order != 4:
        return moment
    variance = x.square().mean(-1, keepdim=True)
    return moment - 3 * variance * _lagged_mean(x, x, steps)


def third_order_cumulant(x: Tensor, max_lag: int) -> Tensor:
    """Compute the third-order cumulant at all pairs of lags.

    With the mean removed and E the sum over existing samples divided by the full length, it is
    C3(τ1, τ2) = E[x(n) x(n+τ1) x(n+τ2)].

    Args:
        x: The signal, of shape (..., time).
        max_lag: The largest lag in samples.

    Returns:
        The cumulant, of shape (..., 2 * max_lag + 1, 2 * max_lag + 1). Both lags run from ``-max_lag`` to ``max_lag``.

    >>> third_order_cumulant(torch.randn(4, 100), 10).shape
    torch.Size([4, 21, 21])
    """
    x = as_float(x)
    check_length(x, 1, "a cumulant")
    if max_lag < 0:
        raise EcgError(f"max_lag must not be negative, got {max_lag}")
    x = x - x.mean(-1, keepdim=True)
    shifted = pad(x, (max_lag, max_lag)).unfold(-1, x.shape[-1], 1)
    with full_precision(x):
        return (shifted * x.unsqueeze(-2)) @ shifted.mT / x.shape[-1]


def bispectrum(x: Tensor, max_lag: int, lag_window: Tensor | None = None) -> Tensor:
    """Estimate the bispectrum by the indirect method, as the 2-D DFT of :func:`third_order_cumulant`.

    Args:
        x: The signal, of shape (..., time).
        max_lag: The largest lag in samples.
        lag_window: A symmetric taper w of shape (2 * max_lag + 1,). It is applied as w(τ1) w(τ2) w(τ1 − τ2), and lowers
            the variance of the estimate.

    Returns:
        A complex tensor (..., n, n) with n = 2 * max_lag + 1, at the frequencies ``torch.fft.fftfreq(n, 1 / fs)``.

    >>> bispectrum(torch.randn(100), 8).shape
    torch.Size([17, 17])
    """
    lagged = third_order_cumulant(x, max_lag)
    size = 2 * max_lag + 1
    if lag_window is not None:
        if lag_window.shape != (size,):
            raise EcgError(f"lag_window must have 2 * max_lag + 1 = {size} weights, got {tuple(lag_window.shape)}")
        taper = lag_window.to(lagged)
        index = torch.arange(size, device=lagged.device)
        taper_of_difference = pad(taper, (max_lag, max_lag))[index[:, None] - index + 2 * max_lag]
        lagged = lagged * taper * taper[:, None] * taper_of_difference
    return torch.fft.fft2(lagged.roll((-max_lag, -max_lag), (-2, -1)))
