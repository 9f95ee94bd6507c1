"""Continuous wavelets: their closed forms, and where they lie in time and frequency."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.tensors import as_float, check_positive

WAVELETS = ("gaus1", "gaus2", "gaus3", "gaus4", "gaus5", "morlet")
#: The angular frequency ω₀ of Morlet's wavelet, as in Couderc et al.
MORLET_FREQUENCY = 5.33
# Signs as in PyWavelets, so that gaus2 is the upright Mexican hat.
_SIGNS = {1: -1, 2: -1, 3: 1, 4: 1, 5: -1}


class Extent(NamedTuple):
    """A wavelet at scale 1. Frequencies are in cycles per unit of time; spreads are standard deviations of energy."""

    peak_frequency: float
    mean_frequency: float
    frequency_spread: float
    time_spread: float
    support: float


def check_wavelet(wavelet: str) -> None:
    if wavelet not in WAVELETS:
        raise EcgError(f"wavelet must be one of {', '.join(WAVELETS)}; got {wavelet!r}")


def wavelet_parts(time: Tensor, wavelet: str) -> Tensor:
    """(part, ...): the wavelet itself, or for Morlet's its real and imaginary parts."""
    check_wavelet(wavelet)
    bell = (-0.5 * time.square()).exp()
    if wavelet == "morlet":
        phase = MORLET_FREQUENCY * time
        mean = math.exp(-0.5 * MORLET_FREQUENCY**2)
        return torch.stack([phase.cos() - mean, phase.sin()]) * bell * math.pi**-0.25
    order = int(wavelet[-1])
    previous, hermite = torch.ones_like(time), time
    for degree in range(1, order):
        previous, hermite = hermite, time * hermite - degree * previous
    return (hermite * bell * (_SIGNS[order] / math.sqrt(math.gamma(order + 0.5))))[None]


def mother_wavelet(time: Tensor, wavelet: str = "gaus2") -> Tensor:
    """Evaluate a wavelet at scale 1. It has unit energy.

    Args:
        time: The times at which to evaluate it, of any shape, in units of the σ of its Gaussian.
        wavelet: ``"gaus1"`` to ``"gaus5"`` for that derivative of exp(−t²/2), or ``"morlet"`` for Morlet's wavelet with
            ω₀ = 5.33.

    Returns:
        The wavelet's values, in the shape of ``time``. They are complex for Morlet's.

    >>> round(float(mother_wavelet(torch.tensor(0.0))), 4)
    0.8673
    """
    parts = wavelet_parts(as_float(time), wavelet)
    return torch.complex(*parts) if len(parts) == 2 else parts[0]


@cache
def extent(wavelet: str) -> Extent:
    check_wavelet(wavelet)
    time = torch.linspace(-10, 10, 4001, dtype=torch.float64, device="cpu")
    energy = wavelet_parts(time, wavelet).square().sum(0).numpy()
    spread = math.sqrt(np.average(time.numpy() ** 2, weights=energy))
    support = 2 * float(time.numpy()[energy > 1e-4 * energy.max()].max())
    if wavelet == "morlet":
        peak = mean = MORLET_FREQUENCY
        square = MORLET_FREQUENCY**2 + 0.5
    else:
        order = int(wavelet[-1])
        peak = math.sqrt(order)
        mean = math.gamma(order + 1) / math.gamma(order + 0.5)
        square = order + 0.5
    return Extent(peak / math.tau, mean / math.tau, math.sqrt(square - mean**2) / math.tau, spread, support)


def cwt_scales(low: float, high: float, count: int, fs: float, wavelet: str = "gaus2") -> Tensor:
    """Choose the scales for :func:`cwt` whose peak frequencies fall geometrically from ``high`` to ``low``.

    Args:
        low: The peak frequency of the last and widest wavelet, in Hz.
        high: The peak frequency of the first and narrowest wavelet, in Hz.
        count: The number of scales.
        fs: The sampling rate in Hz.
        wavelet: ``"gaus1"`` to ``"gaus5"``, or ``"morlet"``.

    Returns:
        The scales in samples, from fine to coarse, of shape (count,).

    >>> cwt_scales(5, 80, 3, fs=500).round(decimals=2)
    tensor([ 1.4100,  5.6300, 22.5100])
    """
    check_positive(low=low, high=high, count=count, fs=fs)
    check_wavelet(wavelet)
    if not low <= high <= fs / 2:
        raise EcgError(f"expected low <= high <= fs / 2 = {fs / 2:g} Hz; got {low:g} and {high:g}")
    peak = (MORLET_FREQUENCY if wavelet == "morlet" else math.sqrt(int(wavelet[-1]))) / math.tau
    return torch.tensor(peak * fs / np.geomspace(high, low, count), dtype=torch.get_default_dtype())
