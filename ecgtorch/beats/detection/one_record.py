"""The beats and the species of one recording."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats.detection.finder import LOWEST_RATE, BeatFinder, Detection, Quality
from ecgtorch.beats.frames import FrameNetwork, shared, shipped
from ecgtorch.beats.species import TimeScale, check_species, species_at
from ecgtorch.beats.table import BeatTable
from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.io.record import as_leads, check_rate
from ecgtorch.models.migrations import FIRST_DETECTOR

#: The shortest signal, in seconds, in which beats are looked for.
SHORTEST_STRIP = 0.4


def is_learned(method: str) -> bool:
    if method not in ("learned", "wavelet"):
        raise EcgError(f"method must be learned or wavelet, got {method!r}")
    return method == "learned"


def detector_for(method: str) -> FrameNetwork | None:
    """A new copy of the network that a model's preprocessing names, or None for the wavelet rule."""
    if method == FIRST_DETECTOR:
        return shipped(method)
    return shipped("detector") if is_learned(method) else None


def _checked_beats(beats: Any, length: int) -> np.ndarray:
    try:
        peaks = np.asarray(beats.detach().cpu() if isinstance(beats, Tensor) else beats, np.float64).round()
    except (TypeError, ValueError) as error:
        raise EcgError(f"beats must be sample indices ({error})") from error
    if peaks.ndim != 1 or (np.diff(peaks) <= 0).any() or not ((peaks >= 0) & (peaks < length)).all():
        raise EcgError("beats must be rising sample indices inside the signal")
    return peaks.astype(np.int64)


@torch.no_grad()
def detection_of(signal: Any, fs: float, species: str | None, beats: Any = None, method: str = "learned") -> Detection:
    """The detection of one signal, as a batch of one. It holds the given ``beats``, or else those that are found."""
    leads = as_leads(signal)
    fs = check_rate(fs)
    network: FrameNetwork | None = shared("detector", leads.device) if is_learned(method) else None
    if beats is None:
        finder = BeatFinder(fs, network, species)
        if leads.shape[-1] < SHORTEST_STRIP * fs:
            raise EcgError(f"beat detection needs at least {SHORTEST_STRIP:g} s, got {leads.shape[-1] / fs:.3g} s")
        return finder.detect(leads[None])
    peaks = _checked_beats(beats, leads.shape[-1])
    # A table has at least one slot, even without beats.
    samples = torch.from_numpy(peaks if len(peaks) else np.zeros(1, np.int64)).to(leads.device)[None]
    table = BeatTable(samples, samples.new_full((1,), len(peaks)))
    if check_ecg_rate(fs) >= LOWEST_RATE:
        return BeatFinder(fs, network, species).detect(leads[None])._replace(beats=table, most_beats=len(peaks))
    # The detector cannot judge so coarse a signal, but the given beats can still be delineated.
    scale = TimeScale.of(check_species(species) or "human", leads[None])
    return Detection(leads[None], None, fs, scale, Quality.unjudged(leads[None], scale), table)


def detect_beats(signal: Any, fs: float, method: str = "learned", *, species: str | None = None) -> Tensor:
    """Find the QRS complexes of one lead or many.

    Polarity, unit and offset do not matter, and nor do mains hum and narrow spikes. One good lead is enough. A flat
    line or pure noise gives no beats, and nor does a gap or a dropout.

    Args:
        signal: The ECG, of shape (time,) or (leads, time), with NaN in gaps.
        fs: The sampling rate in Hz, at least 40.
        method: ``"learned"`` runs the shipped ``detector``; ``"wavelet"`` thresholds the energy of two wavelets.
        species: ``"human"``, ``"dog"``, ``"rabbit"``, ``"rat"`` or ``"mouse"``. By default it is guessed, as
            :func:`guess_species` does.

    Returns:
        The int64 sample indices of the beats, of shape (beat,), in rising order and on the signal's device. Each lies
            at the dominant peak of its complex.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(duration=10, heart_rate=60).record
    >>> len(detect_beats(record.signal, record.fs))
    10
    """
    samples, counts = detection_of(signal, fs, species, method=method).beats
    return samples[0, : int(counts)]


def guess_species(signal: Any, fs: float) -> str:
    """Guess whether an ECG comes from a human or a small animal, by its rate and by how brief its complexes are.

    The answer names a time scale, not an animal: a dog counts as human, and a guinea pig as a rabbit.

    Args:
        signal: The ECG, of shape (time,) or (leads, time), with NaN in gaps.
        fs: The sampling rate in Hz.

    Returns:
        ``"rabbit"``, ``"rat"`` or ``"mouse"`` for a heart that is as fast and as brief as theirs, and else ``"human"``.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(species="rabbit").record
    >>> guess_species(record.signal, record.fs)
    'rabbit'
    """
    return species_at(float(detection_of(signal, fs, None).scale.factors))
