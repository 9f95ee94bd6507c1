"""The orthogonal discrete wavelet transform."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.tensors import as_float, check_length, full_precision

_LONGEST = 10


def _low_pass(order: int) -> tuple[float, ...]:
    """Daubechies' filter, by spectral factorisation of her polynomial in sin²(ω/2)."""
    zeros = [-1.0 + 0j] * order
    for root in np.roots([math.comb(order - 1 + k, k) for k in range(order)][::-1]):
        zeros.append(min(np.roots([1, 4 * root - 2, 1]), key=abs))
    taps = np.poly(zeros).real
    return tuple((taps * math.sqrt(2) / taps.sum()).tolist())


_FILTERS = {f"db{order}": _low_pass(order) for order in range(1, _LONGEST + 1)} | {"haar": _low_pass(1)}


def _filter_pair(wavelet: str, like: Tensor) -> Tensor:
    """(tap, 2): the low-pass and its quadrature mirror."""
    if wavelet not in _FILTERS:
        raise EcgError(f"wavelet must be haar or db1 to db{_LONGEST}, got {wavelet!r}")
    low = _FILTERS[wavelet]
    pairs = [(tap, (-1) ** k * low[-1 - k]) for k, tap in enumerate(low)]
    return torch.tensor(pairs, dtype=like.dtype).to(like.device)


def _cyclic(x: Tensor, start: int, stop: int) -> Tensor:
    """``x[..., start:stop]`` of the periodic signal."""
    length = x.shape[-1]
    turns = range(start // length * length, stop, length)
    return torch.cat([x[..., max(start - turn, 0) : stop - turn] for turn in turns], -1)


def dwt(x: Tensor, wavelet: str = "db4", levels: int = 1) -> list[Tensor]:
    """Compute the orthogonal discrete wavelet transform of a signal, which is taken to be periodic.

    This is Mallat's decomposition, and equals PyWavelets' ``wavedec`` with ``mode="periodization"``. It keeps the
    signal's energy if the length is a multiple of ``2 ** levels``. At an odd length the last sample is repeated.

    Args:
        x: The signal, of shape (..., time).
        wavelet: ``"haar"``, or a Daubechies wavelet from ``"db1"`` to ``"db10"``.
        levels: How many times the band is halved.

    Returns:
        The approximation, then the details from coarse to fine, each of shape (..., coefficient).

    >>> [band.shape[-1] for band in dwt(torch.randn(64), levels=3)]
    [8, 8, 16, 32]
    """
    x = as_float(x)
    check_length(x, 1, "a DWT")
    if not isinstance(levels, int) or levels < 0:
        raise EcgError(f"levels must be a whole number from 0, got {levels!r}")
    filters = _filter_pair(wavelet, x)
    margin = len(filters) // 2 - 1
    details = []
    with full_precision(x):
        for _ in range(levels):
            x = torch.cat([x, x[..., -1:]], -1) if x.shape[-1] % 2 else x
            frames = _cyclic(x, -margin, x.shape[-1] + margin).unfold(-1, len(filters), 2)
            x, detail = (frames @ filters).unbind(-1)
            details.append(detail)
    return [x, *details[::-1]]


def idwt(bands: Sequence[Tensor], wavelet: str = "db4", length: int | None = None) -> Tensor:
    """Rebuild a signal from the bands of :func:`dwt`.

    Args:
        bands: The approximation, then the details from coarse to fine, each of shape (..., coefficient).
        wavelet: The wavelet that made the bands.
        length: The length of the original signal in samples. It is needed only if that was odd.

    Returns:
        The signal, of shape (..., time).

    >>> x = torch.randn(3, 101)
    >>> torch.allclose(idwt(dwt(x, levels=4), length=101), x, atol=1e-5)
    True
    """
    x, *details = (as_float(band) for band in bands)
    filters = _filter_pair(wavelet, x)
    half = len(filters) // 2
    # Rows by band and by coefficient, earliest first; columns for the even and the odd sample.
    phases = filters.reshape(half, 2, 2).flip(0).permute(2, 0, 1).reshape(-1, 2)
    with full_precision(x):
        for detail in details:
            count = detail.shape[-1]
            if x.shape[-1] not in (count, count + 1):
                raise EcgError(f"a band of {count} coefficients cannot follow one of {x.shape[-1]}")
            frames = [_cyclic(band, 1 - half, count).unfold(-1, half, 1) for band in (x[..., :count], detail)]
            x = _cyclic((torch.cat(frames, -1) @ phases).flatten(-2), half - 1, 2 * count + half - 1)
    return x[..., :length]
