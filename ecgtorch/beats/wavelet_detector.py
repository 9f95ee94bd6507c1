"""A rule-based QRS detector on the energy of two wavelets."""

import numpy as np
import torch
from scipy.ndimage import correlate1d, maximum_filter1d, median_filter
from torch import Tensor

from ecgtorch.functional import fill_gaps, resample
from ecgtorch.functional.gaps import has_gaps

_RATE = 100.0
_REFRACTORY = 18
_T_WAVE_REACH = 38
_BLOCK = 200
_SHARE_OF_TYPICAL = 0.33
# Complexes must stand this far above the lowest tenth of the envelope, which the peaks of noise do not.
_CONTRAST = 11.0


def _wavelet(order: int, sigma: float) -> np.ndarray:
    time = np.arange(-8, 9) / sigma
    wave = (time if order == 1 else 1 - time**2) * np.exp(-(time**2) / 2)
    wave -= wave.mean()
    return wave / np.linalg.norm(wave)


# An odd and an even wavelet, both centred on 15 Hz, so that their energy does not depend on the shape of the complex.
_WAVELETS = (_wavelet(1, 1.1), _wavelet(2, 1.5))


def _envelope(leads: np.ndarray) -> np.ndarray:
    energy = sum(correlate1d(leads, wavelet, mode="nearest") ** 2 for wavelet in _WAVELETS)
    floor, peak = np.quantile(energy, [0.5, 0.98], axis=-1, keepdims=True)
    # Quiet leads count for more; the share of the peak keeps a noiseless one from counting for everything.
    noise = floor + 0.01 * peak
    return np.sqrt(np.divide(energy, noise, out=np.zeros_like(energy), where=noise > 0).sum(0))


def _local_levels(envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per sample, the height of a typical complex nearby and the level between complexes."""
    count = max(1, len(envelope) // _BLOCK)
    blocks = envelope[: len(envelope) // count * count].reshape(count, -1)
    heights, floors = blocks.max(1), np.quantile(blocks, 0.1, axis=1)
    typical = np.maximum(median_filter(heights, 5, mode="mirror"), 0.15 * np.quantile(heights, 0.75))
    block = np.minimum(np.arange(len(envelope)) // blocks.shape[1], count - 1)
    return typical[block], median_filter(floors, 5, mode="mirror")[block]


def wavelet_beats(leads: Tensor, fs: float) -> Tensor:
    """(leads, time) -> approximate times of the complexes, in seconds."""
    leads = fill_gaps(leads) if has_gaps(leads) else leads
    # Taking off the first sample makes a flat lead exactly zero, so that rounding cannot pass for a signal.
    envelope = _envelope(resample(leads - leads[:, :1], fs, _RATE, zero_crossings=6).double().numpy())
    typical, floor = _local_levels(envelope)
    is_peak = envelope == maximum_filter1d(envelope, 2 * _REFRACTORY + 1)
    peaks = np.flatnonzero(is_peak & (envelope > _SHARE_OF_TYPICAL * typical) & (typical > _CONTRAST * floor))
    distance, height = np.diff(peaks), envelope[peaks]
    is_t_wave = (distance <= _REFRACTORY) | ((distance < _T_WAVE_REACH) & (height[1:] < 0.55 * height[:-1]))
    return torch.from_numpy(np.delete(peaks, np.flatnonzero(is_t_wave) + 1) / _RATE)
