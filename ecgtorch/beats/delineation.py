"""The bounds of the P wave, the QRS complex and the T wave."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.beats.detection import detect_beats
from ecgtorch.beats.frames import FrameNetwork, shared
from ecgtorch.beats.intervals import missing_before
from ecgtorch.beats.table import BeatTable
from ecgtorch.beats.wave_bounds import wave_bounds
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision, joined, widest_float
from ecgtorch.functional._padded import lengths_of, per_lead, within
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.io.record import as_leads, check_rate
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

_CORE, _MARGIN = 15360, 1024
_WAVES = (("p_on", "p_off"), ("qrs_on", "qrs_off"), ("t_on", "t_peak", "t_off"))
_LONGEST_BRIDGED_GAP = 0.02


def _lead_weights(signal: Tensor, lengths: Tensor | None, hop: int) -> Tensor:
    """(batch, lead, frame): 1 where a lead has a signal, and next to 0 where it is bridged or flat, so straight."""
    bends = (signal[..., 2:] - 2 * signal[..., 1:-1] + signal[..., :-2]).abs_()
    if lengths is None:
        spread = signal.std(-1, keepdim=True)
    else:
        inside, counts = within(lengths, signal.shape[-1])[:, None], lengths[:, None, None]
        deviations = (signal - (signal * inside).sum(-1, keepdim=True) / counts) * inside
        spread = (deviations.square().sum(-1, keepdim=True) / (counts - 1)).sqrt()
        bends = bends * inside[..., 2:]
    moving = nn.functional.pad(bends > 1e-5 * spread, (1, 1))[..., ::hop].to(signal.dtype)
    return nn.functional.max_pool1d(moving, 65, 1, 32) + 1e-4


def _probabilities(network: FrameNetwork, signal: Tensor, lengths: Tensor | None) -> Tensor:
    """(batch, class, frame): the mean over the leads that have a signal there."""
    leads = signal.shape[1]
    sizes = per_lead(lengths, leads)
    pieces = network.pieces(signal.flatten(0, 1)[:, None], sizes, None, _CORE, _MARGIN)
    if leads == 1:
        return joined((logits.softmax(1) for logits in pieces), -(-signal.shape[-1] // network.hop))
    weights, parts, done = _lead_weights(signal, lengths, network.hop), [], 0
    for logits in pieces:
        own = weights[:, :, None, done : done + logits.shape[-1]]
        parts.append((logits.softmax(1).unflatten(0, (-1, leads)) * own).sum(1) / own.sum(1))
        done += logits.shape[-1]
    return torch.cat(parts, -1)


def _blank_waves_in_gaps(waves: dict[str, Tensor], missing: Tensor, fs: float) -> None:
    end = missing.shape[-1] - 1
    for columns in _WAVES:
        bounds = (waves[columns[0]] - 1, waves[columns[-1]] + 1)
        start, stop = (missing.gather(-1, at.nan_to_num(end).ceil().clamp(0, end).long()) for at in bounds)
        for name in columns:
            waves[name] = waves[name].masked_fill(stop - start > _LONGEST_BRIDGED_GAP * fs, torch.nan)


@torch.no_grad()
def find_waves(
    network: FrameNetwork, signal: Tensor, lengths: Tensor | None, fs: float, beats: BeatTable
) -> dict[str, Tensor]:
    """The bounds (batch, slot) in samples of the waves of (batch, lead, time). Rows are NaN beyond their lengths."""
    rate = network.fs / network.hop
    with full_precision(signal):
        resampled, sizes = network.at_own_rate(signal, lengths, fs)
        probabilities = _probabilities(network, resampled, sizes)
    last = (lengths_of(resampled, sizes)[:, None] - 1) // network.hop
    peaks = beats.samples.to(widest_float(signal)) * rate / fs
    frames = wave_bounds(probabilities, last, peaks, beats.present, rate)
    waves = {name: values * fs / rate for name, values in frames.items()}
    if may_have_gaps(signal):
        _blank_waves_in_gaps(waves, missing_before(signal, lengths), fs)
    return waves


def _checked_beats(beats: Any, length: int) -> np.ndarray:
    peaks = np.asarray(beats.detach().cpu() if isinstance(beats, Tensor) else beats).round().astype(np.int64)
    if peaks.ndim != 1 or (np.diff(peaks) <= 0).any() or ((peaks < 0) | (peaks >= length)).any():
        raise EcgError("beats must be rising sample indices inside the signal")
    return peaks


def delineate_with(network: FrameNetwork, leads: Tensor, fs: float, beats: Any = None) -> "pd.DataFrame":
    import pandas as pd

    peaks = _checked_beats(detect_beats(leads, fs) if beats is None else beats, leads.shape[-1])
    bounds = np.zeros((len(WAVE_COLUMNS) - 1, 0))
    if len(peaks):
        samples = torch.from_numpy(peaks).to(leads.device)[None]
        waves = find_waves(network, leads[None], None, fs, BeatTable(samples, samples.new_full((1,), len(peaks))))
        bounds = torch.cat([waves[name] for name in WAVE_COLUMNS[1:]]).cpu().double().numpy()
    return pd.DataFrame({"r": peaks} | dict(zip(WAVE_COLUMNS[1:], bounds, strict=True)), copy=False)


def delineate(signal: Any, fs: float, beats: Any = None) -> "pd.DataFrame":
    """Find the waves of every beat with the shipped ``delineator``.

    The network labels each lead on its own. Several leads give their consensus: a typical lead's bounds, not the
    earliest onset and latest end. Polarity, unit and offset do not matter.

    Args:
        signal: (time,) or (leads, time), NaN in gaps. The work is done on its device.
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
    leads = as_leads(signal)
    return delineate_with(shared("delineator", leads.device), leads, check_rate(fs), beats)
