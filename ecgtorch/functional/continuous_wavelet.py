"""The continuous wavelet transform."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import conv1d

from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import bridged, may_have_gaps
from ecgtorch.functional.wavelets import wavelet_parts
from ecgtorch.tensors import (
    as_float,
    check_length,
    check_positive,
    full_precision,
    in_form,
    is_concrete,
    is_readable,
    joined,
    needs_grad,
    upload,
)

# Beyond this many scales from its centre, every wavelet is under the rounding error of the type.
_REACH = {torch.float32: 6.5, torch.float64: 9.5}
_CHUNK = 1 << 14
# For fewer results than this, loading the compiled kernel would not pay.
_KERNEL_FROM = 1 << 20


def _excerpt(x: Tensor, start: int, stop: int, padding: str) -> Tensor:
    """``x[..., start:stop]``, continued past the ends."""
    length = x.shape[-1]
    inside = x[..., max(start, 0) : stop]
    margins = (max(-start, 0), max(stop - length, 0))
    if margins == (0, 0):
        return inside
    if padding == "zeros":
        return torch.nn.functional.pad(inside, margins)
    before, after = x[..., :1].expand(-1, margins[0]), x[..., -1:].expand(-1, margins[1])
    return torch.cat([before, inside, after], -1)


def _prepared(
    x: Tensor, scales: Tensor | Sequence[float], wavelet: str, padding: str, max_scale: float | None
) -> tuple[Tensor, Tensor]:
    """The signal as rows, and the sampled wavelets as (part, scale, tap)."""
    check_length(x, 1, "a CWT")
    if padding not in ("zeros", "edge"):
        raise EcgError(f"padding must be zeros or edge, got {padding!r}")
    # Scales on a GPU are read, which stalls it, only if nothing else bounds them.
    known = not isinstance(scales, Tensor) or is_readable(scales) or (max_scale is None and is_concrete(scales))
    if known:
        values = scales.tolist() if hasattr(scales, "tolist") else scales
        values = [values] if isinstance(values, int | float) else list(values)
        if not values or not all(0 < value < math.inf for value in values):
            raise EcgError(f"scales must be positive numbers of samples, got {values}")
        max_scale = max_scale or max(values)
    half = x.shape[-1] - 1 if max_scale is None else math.ceil(_REACH[x.dtype] * max_scale)
    half = min(half, x.shape[-1] - 1) if padding == "zeros" else half
    widths = upload(torch.as_tensor(scales, dtype=x.dtype), x.device).reshape(-1, 1)
    time = torch.arange(-half, half + 1, dtype=x.dtype, device=x.device) / widths
    # Far tails would be subnormal numbers, which are slow.
    taps = torch.where(time.abs() <= _REACH[x.dtype], wavelet_parts(time, wavelet), 0.0) * widths.rsqrt()
    conjugate = taps if len(taps) == 1 else torch.cat([taps[:1], -taps[1:]])
    return x.reshape(-1, x.shape[-1]), conjugate


def _fast_length(least: int) -> int:
    """The next length that is a power of two times a small odd number."""
    return min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in (1, 3, 5, 9, 21))


def _by_fft(piece: Tensor, taps: Tensor, count: int, is_whole: bool) -> Tensor:
    """(row, part, scale, count): correlations of (row, time) with the wavelets."""
    # The zeros before a whole signal also serve as those after it.
    size = _fast_length(max(count + taps.shape[-1] // 2 * (1 if is_whole else 2), taps.shape[-1]))
    if len(taps) == 1:
        spectra = torch.fft.rfft(piece, size)[:, None] * torch.fft.ihfft(taps[0], size).resolve_conj()
        return torch.fft.irfft(spectra, size, norm="forward")[:, None, :, :count]
    spectra = torch.fft.fft(piece, size)[:, None] * torch.fft.ifft(torch.complex(taps[0], taps[1]), size)
    return torch.view_as_real(torch.fft.ifft(spectra, norm="forward")[..., :count]).movedim(-1, 1)


def _in_form(parts: Tensor, batch: torch.Size, output: str) -> Tensor:
    parts = parts.reshape(*batch, *parts.shape[1:])
    if output == "value" and is_concrete(parts) and parts.shape[-3] == 2 and parts.movedim(-3, -1).is_contiguous():
        return torch.view_as_complex(parts.movedim(-3, -1))
    return in_form(list(parts.unbind(-3)), output)


def _span(rows: Tensor, taps: Tensor, start: int, stop: int, padding: str, hop: int) -> Tensor:
    """(row, part, scale, time) for the samples from ``start`` to ``stop``."""
    half = taps.shape[-1] // 2
    count = stop - start
    piece = rows[..., max(start - half, 0) : stop + half]
    # Where the first wavelet starts in the piece. It is negative if that lies before the signal.
    first = min(start - half, 0)
    gaps = None
    if is_concrete(piece) and may_have_gaps(piece):
        piece = _excerpt(rows, start - half, stop + half, padding)
        filled = bridged(piece)
        gaps, piece = filled != piece, filled
        first = 0
    # cuDNN would round a convolution to TF32, which has the three digits of half precision.
    is_convolution = (hop > 1 and not rows.is_cuda) or not (is_concrete(rows) and is_concrete(taps)) or len(rows) == 0
    is_plain = not is_convolution and rows.is_cpu and not needs_grad(rows, taps)
    if is_plain and len(rows) * taps.shape[:2].numel() * count >= _KERNEL_FROM:
        from ecgtorch.kernels.filter_bank_cpu import correlate

        out = correlate(piece, taps, first, count, holds_ends=padding == "edge").movedim(-1, 1)
    else:
        piece = _excerpt(piece, first, first + count + 2 * half, padding)
        if is_convolution:
            out = conv1d(piece[:, None], taps.flatten(0, 1)[:, None], stride=hop).unflatten(1, taps.shape[:2])
        else:
            out = _by_fft(piece, taps, count, is_whole=padding == "zeros" and count == rows.shape[-1])[..., ::hop]
    return out if gaps is None else torch.where(gaps[:, None, None, half : half + count : hop], torch.nan, out)


def _chunk_length(taps: Tensor, hop: int) -> int:
    return math.ceil(max(_CHUNK - taps.shape[-1], 4 * taps.shape[-1]) / hop) * hop


def cwt(
    x: Tensor,
    scales: Tensor | Sequence[float],
    wavelet: str = "gaus2",
    *,
    padding: str = "zeros",
    hop: int = 1,
    output: str = "value",
    max_scale: float | None = None,
) -> Tensor:
    """Compute the continuous wavelet transform of a signal.

    It is W(s, τ) = Σ x(t) ψ*((t − τ) / s) / √s, where s is the scale and ψ the :func:`mother_wavelet`.

    The wavelets come from their closed forms and are applied in the frequency domain, with no wrap-around. Long
    signals run in chunks with the same result. Gradients reach ``x`` and ``scales``. A gap is bridged, and is NaN in
    the result. In a compiled or exported graph, and with a hop on the CPU, the same wavelets are applied as a
    convolution.

    Args:
        x: The signal, of shape (..., time).
        scales: The σ of each wavelet's Gaussian in samples, of shape (scale,). :func:`cwt_scales` gives them from
            frequencies. PyWavelets' ``gaus`` scales are √2 times these. Under about one sample a wavelet is aliased.
        wavelet: A derivative of a Gaussian, from ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``.
        padding: How the signal continues past its ends: with ``"zeros"``, or with its ``"edge"`` values, so that an
            offset makes no step.
        hop: Only every ``hop``-th sample of the result is kept.
        output: ``"value"`` (complex for Morlet), ``"magnitude"``, ``"power"``, or ``"parts"`` for the real and
            imaginary parts on a further last axis.
        max_scale: An upper bound on ``scales``, so that their values need not be read from a GPU or a graph.

    Returns:
        The coefficients, of shape (..., scale, ceil(time / hop)).

    >>> cwt(torch.randn(3, 500), [2.0, 4.0, 8.0, 16.0]).shape
    torch.Size([3, 4, 500])
    """
    x = as_float(x)
    check_positive(hop=hop)
    with full_precision(x):
        rows, taps = _prepared(x, scales, wavelet, padding, max_scale)
        length = rows.shape[-1]
        step = _chunk_length(taps, hop) if is_concrete(x) else length
        spans = (_span(rows, taps, start, min(start + step, length), padding, hop) for start in range(0, length, step))
        parts = joined(spans, -(-length // hop))
        return _in_form(parts, x.shape[:-1], output)


def cwt_chunks(
    x: Tensor,
    scales: Tensor | Sequence[float],
    wavelet: str = "gaus2",
    *,
    padding: str = "zeros",
    output: str = "value",
) -> Iterator[Tensor]:
    """Compute :func:`cwt` in consecutive pieces along time, for results that would not fit in memory.

    The arguments mean what they do in :func:`cwt`. Each piece has the shape (..., scale, time).

    >>> sum(piece.shape[-1] for piece in cwt_chunks(torch.zeros(100_000), [4.0]))
    100000
    """
    x = as_float(x)
    with full_precision(x):
        rows, taps = _prepared(x, scales, wavelet, padding, None)
    length = rows.shape[-1]
    step = _chunk_length(taps, 1)
    for start in range(0, length, step):
        with full_precision(x):
            parts = _span(rows, taps, start, min(start + step, length), padding, 1)
        yield _in_form(parts, x.shape[:-1], output)
