"""The bounds of the P wave, the QRS complex and the T wave."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.beats.detection import detect_beats
from ecgtorch.beats.frames import FrameNetwork, shipped
from ecgtorch.beats.wave_bounds import wave_bounds
from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import has_gaps
from ecgtorch.io.record import as_leads, check_rate
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS

_CORE, _MARGIN = 15360, 1024
_WAVES = (("p_on", "p_off"), ("qrs_on", "qrs_off"), ("t_on", "t_peak", "t_off"))
_LONGEST_BRIDGED_GAP = 0.02


def _probabilities(leads: Tensor, fs: float, network: FrameNetwork) -> np.ndarray:
    """(class, frame): the mean over the leads that have a signal there."""
    signal = network.at_own_rate(leads, fs)
    if len(leads) == 1:
        return torch.cat(
            [logits[0].softmax(0) for logits in network.pieces(signal[:, None], _CORE, _MARGIN)], -1
        ).numpy()
    # Bridged gaps and flat stretches are straight lines.
    bends = (signal[:, 2:] - 2 * signal[:, 1:-1] + signal[:, :-2]).abs_() > 1e-5 * signal.std(-1, keepdim=True)
    bends = torch.nn.functional.pad(bends, (1, 1))[:, :: network.hop]
    parts, done = [], 0
    for logits in network.pieces(signal[:, None], _CORE, _MARGIN):
        moving = bends[:, None, done : done + logits.shape[-1]].float()
        weights = torch.nn.functional.max_pool1d(moving, 65, 1, 32) + 1e-4
        parts.append((logits.softmax(1) * weights).sum(0) / weights.sum(0))
        done += logits.shape[-1]
    return torch.cat(parts, -1).numpy()


def _blank_waves_in_gaps(waves: dict[str, np.ndarray], leads: Tensor, fs: float) -> None:
    missing = (~leads.isfinite()).all(0).nonzero()[:, 0].numpy()
    for columns in _WAVES:
        start, stop = (np.searchsorted(missing, bound) for bound in (waves[columns[0]] - 1, waves[columns[-1]] + 1))
        for name in columns:
            waves[name] = np.where(stop - start > _LONGEST_BRIDGED_GAP * fs, np.nan, waves[name])


@torch.no_grad()
def delineate_with(network: FrameNetwork, signal: Any, fs: float, beats: Any = None) -> pd.DataFrame:
    leads, fs = as_leads(signal).cpu(), check_rate(fs)
    peaks = np.asarray(detect_beats(leads, fs) if beats is None else beats).round().astype(np.int64)
    if peaks.ndim != 1 or (np.diff(peaks) <= 0).any() or ((peaks < 0) | (peaks >= leads.shape[-1])).any():
        raise EcgError("beats must be rising sample indices inside the signal")
    bounds: dict[str, Any] = dict.fromkeys(WAVE_COLUMNS[1:], np.zeros(0))
    if len(peaks):
        rate = network.fs / network.hop
        with torch.autocast("cpu", enabled=False):
            frames = wave_bounds(_probabilities(leads, fs, network), peaks * rate / fs, rate)
        bounds = {name: values * fs / rate for name, values in frames.items()}
    if has_gaps(leads):
        _blank_waves_in_gaps(bounds, leads, fs)
    return pd.DataFrame({"r": peaks} | bounds, copy=False)


def delineate(signal: Any, fs: float, beats: Any = None) -> pd.DataFrame:
    """Find the waves of every beat with the shipped ``delineator``.

    The network labels each lead on its own. Several leads give their consensus: a typical lead's bounds, not the
    earliest onset and latest end. Polarity, unit and offset do not matter.

    Args:
        signal: (time,) or (leads, time), NaN in gaps.
        fs: Sampling rate in Hz.
        beats: Sample indices of the beats; by default those of :func:`detect_beats`.

    Returns:
        A row per beat: ``r``, ``p_on``, ``p_off``, ``qrs_on``, ``qrs_off``, ``t_peak``, ``t_off`` and ``t_on``, in
        samples. Bounds are fractional, and NaN where a wave is absent, cut off or in a gap.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(duration=10, heart_rate=60).record
    >>> delineate(record.signal, record.fs).shape
    (10, 8)
    """
    return delineate_with(shipped("delineator"), signal, fs, beats)
