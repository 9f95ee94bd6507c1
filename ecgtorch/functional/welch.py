"""Welch's estimate of coherence."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.tensors import (
    as_float,
    check_length,
    check_positive,
    full_precision,
    is_concrete,
    safe_divide,
    widest_float,
)

_CHUNK_ELEMENTS = 1 << 19


def dft_basis(window: Tensor, freqs: Tensor | Sequence[float] | None = None, fs: float | None = None) -> Tensor:
    """The (window, 2 * freq) matrix that maps a frame to the real, then the imaginary parts of its windowed DFT."""
    if window.ndim != 1 or len(window) == 0:
        raise EcgError(f"window must be a 1-D tensor of weights, got shape {tuple(window.shape)}")
    wide = widest_float(window)
    time = torch.arange(len(window), device=window.device, dtype=wide)
    if freqs is None:
        cycles = time[: len(window) // 2 + 1] / len(window)
    elif fs is None:
        raise EcgError("freqs are in Hz, so fs must be given too")
    else:
        check_positive(fs=fs)
        cycles = torch.as_tensor(freqs, dtype=wide).to(window.device).reshape(-1) / fs
    phase = 2 * math.pi * time[:, None] * cycles
    return torch.cat([phase.cos(), -phase.sin()], -1).to(window.dtype) * window[:, None]


def _coherence(x: Tensor, y: Tensor, basis: Tensor, hop: int) -> Tensor:
    # Signals run along the last axis of the spectra, so that every later step works on long contiguous rows.
    x_spectra, y_spectra = (basis.T @ signal.unfold(-1, len(basis), hop).permute(1, 2, 0) for signal in (x, y))
    x_real, x_imag = x_spectra.chunk(2, 1)
    y_real, y_imag = y_spectra.chunk(2, 1)
    real = torch.addcmul(x_real * y_real, x_imag, y_imag).sum(0)
    imag = torch.addcmul(x_real * y_imag, x_imag, y_real, value=-1).sum(0)
    x_power = torch.addcmul(x_real * x_real, x_imag, x_imag).sum(0)
    y_power = torch.addcmul(y_real * y_real, y_imag, y_imag).sum(0)
    # Dividing by each power in turn keeps signals in volts from underflowing.
    return safe_divide(safe_divide(real, x_power) * real + safe_divide(imag, x_power) * imag, y_power).T


def coherence_with_basis(x: Tensor, y: Tensor, basis: Tensor, hop: int) -> Tensor:
    """:func:`coherence` with a matrix from :func:`dft_basis`."""
    x, y = as_float(x), as_float(y)
    check_positive(hop=hop)
    check_length(x, len(basis), "coherence with this window")
    if x.shape[-1] != y.shape[-1]:
        raise EcgError(f"x and y must have the same length, got {x.shape[-1]} and {y.shape[-1]}")
    dtype = torch.promote_types(x.dtype, y.dtype)
    x, y = torch.broadcast_tensors(x.to(dtype), y.to(dtype))
    length = x.shape[-1]
    shape = (*x.shape[:-1], basis.shape[1] // 2)
    x, y = x.reshape(-1, length), y.reshape(-1, length)
    basis = basis.to(x)
    with full_precision(x):
        if x.device.type != "cpu" or not is_concrete(x):
            return _coherence(x, y, basis, hop).reshape(shape)
        rows = max(1, _CHUNK_ELEMENTS // length)
        parts = [_coherence(*pair, basis, hop) for pair in zip(x.split(rows), y.split(rows), strict=True)]
        return torch.cat(parts).reshape(shape)


def coherence(
    x: Tensor,
    y: Tensor,
    window: Tensor,
    hop: int,
    freqs: Tensor | Sequence[float] | None = None,
    fs: float | None = None,
) -> Tensor:
    """Measure how alike two signals are at each frequency: their magnitude-squared coherence, by Welch's method.

    Segments are not detrended. The DFT is evaluated at exactly the wanted frequencies, as a real matrix product. Where
    either signal has no power the result is 0.

    Args:
        x: The first signal, of shape (..., time).
        y: The second signal, of shape (..., time). It is broadcast against ``x``.
        window: The weights of one segment, of shape (samples,).
        hop: The number of samples between the starts of two segments.
        freqs: The frequencies in Hz. The default is the window's own ``samples // 2 + 1`` bins.
        fs: The sampling rate in Hz, which is needed with ``freqs``.

    Returns:
        The coherence, of shape (..., freq), between 0 and 1.

    >>> x = torch.randn(510)
    >>> coherence(x, -2 * x, torch.hamming_window(100), 50, freqs=[10, 25], fs=2000).round(decimals=3).tolist()
    [1.0, 1.0]
    """
    x = as_float(x)
    return coherence_with_basis(x, y, dft_basis(as_float(window).to(x), freqs, fs), hop)
