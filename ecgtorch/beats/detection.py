"""The public beat detector, over its methods."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ecgtorch.beats.fiducial import place_r
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.learned_detector import learned_beats, learned_counts
from ecgtorch.errors import EcgError
from ecgtorch.io.record import as_leads, check_rate

SHORTEST_STRIP = 0.4
LOWEST_RATE = 40.0


def detect_beats(signal: Any, fs: float, method: str = "learned") -> Tensor:
    """Find the QRS complexes of one lead or many.

    Polarity, unit and offset do not matter. A flat line or pure noise gives no beats, and nor does a gap.

    Args:
        signal: (time,) or (leads, time), NaN in gaps.
        fs: Sampling rate in Hz.
        method: ``"learned"`` runs the shipped ``detector``; ``"wavelet"`` thresholds the energy of two wavelets.

    Returns:
        Sorted int64 sample indices, each at the dominant peak of its complex.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(duration=10, heart_rate=60).record
    >>> len(detect_beats(record.signal, record.fs))
    10
    """
    if method == "learned":
        return _detect(learned_beats, signal, fs)
    if method != "wavelet":
        raise EcgError(f"method must be learned or wavelet, got {method!r}")
    # Imported on use, since it brings in SciPy.
    from ecgtorch.beats.wavelet_detector import wavelet_beats

    return _detect(wavelet_beats, signal, fs)


def detect_with(network: FrameNetwork, signal: Any, fs: float) -> Tensor:
    return _detect(partial(learned_beats, network=network), signal, fs)


@torch.no_grad()
def _detect(method: Callable[[Tensor, float], Tensor], signal: Any, fs: float) -> Tensor:
    leads, fs = as_leads(signal).cpu(), check_rate(fs)
    if fs < LOWEST_RATE:
        raise EcgError(f"beat detection needs fs of at least {LOWEST_RATE:g} Hz, got {fs:g}")
    if leads.shape[-1] < SHORTEST_STRIP * fs:
        raise EcgError(f"beat detection needs at least {SHORTEST_STRIP:g} s, got {leads.shape[-1] / fs:.3g} s")
    with torch.autocast("cpu", enabled=False):
        return place_r(leads, fs, method(leads, fs))


@torch.no_grad()
def count_beats(strips: Tensor, fs: float, method: str) -> list[int]:
    """The number of beats in each of (strip, lead, time)."""
    if method != "learned":
        return [len(detect_beats(strip, fs, method)) for strip in strips]
    with torch.autocast("cpu", enabled=False):
        return learned_counts(strips, fs)
