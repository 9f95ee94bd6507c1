"""How well the heart shows in each lead, second by second."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.tensors.padded import lengths_of, quantiles, take

#: Under this quality, waves are not measured where better beats exist, and pages shade the stretch.
POOR = 0.5
# A second's quality is the mean at this many instants, twice as many as the detector has frames for a human.
_PROBES_PER_SECOND = 25
# An interval of this many usual ones, with poor quality in its middle, is taken to hide beats.
_LONG_INTERVAL = 1.6


def follows_noise(detection: Detection) -> Tensor:
    """(batch, slot): whether beats were probably lost in noise before each one."""
    peaks = detection.beats.samples.to(detection.scale.factors.dtype)
    intervals = pad(peaks, (1, 0), value=torch.nan).diff()
    (usual,) = quantiles(intervals, detection.beats.present & intervals.isfinite(), (0.5,))
    between = detection.quality.at((peaks - intervals.nan_to_num() / 2) / detection.fs).amax(1)
    return (between < POOR) & (intervals > _LONG_INTERVAL * usual)


def quality_per_second(detection: Detection) -> Tensor:
    """(batch, lead, second). What is missing of a second counts as 0."""
    signal = detection.signal
    seconds = math.ceil(signal.shape[-1] / detection.fs - 1e-9)
    times = torch.arange(seconds * _PROBES_PER_SECOND, dtype=detection.scale.factors.dtype, device=signal.device)
    times = ((times + 0.5) / _PROBES_PER_SECOND).expand(signal.shape[0], -1)
    last = lengths_of(signal, detection.lengths)[:, None] - 1
    # The probes beyond a row's end repeat its last sample, so that a second that is cut short keeps its quality.
    times = times.minimum((last + 0.5) / detection.fs)
    values = detection.quality.at(times)
    if may_have_gaps(signal):
        values = values * take(signal, (times * detection.fs).long().minimum(last)).isfinite()
    return values.unflatten(-1, (-1, _PROBES_PER_SECOND)).mean(-1)


def signal_quality(signal: Any, fs: float, *, species: str | None = None) -> Tensor:
    """Judge how well the heart shows in each lead and second, from 0 to 1.

    The shipped ``detector`` estimates how far the ECG stands above the noise between 1.5 and 30 Hz. At 0.5 it is about
    3 dB, and at 0.9 about 10 dB. Gaps, dropouts, flat lines and noise without beats are near 0. Hum and narrow spikes,
    which are removed before beats are looked for, do not count.

    Args:
        signal: The ECG, of shape (time,) or (leads, time), with NaN in gaps.
        fs: The sampling rate in Hz.
        species: ``"human"``, ``"dog"``, ``"rabbit"``, ``"rat"`` or ``"mouse"``. By default it is guessed.

    Returns:
        The qualities, of shape (leads, seconds), on the signal's device. The last second may be incomplete.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(leads=["II"]).record
    >>> quality = ecgtorch.signal_quality(torch.cat([record.signal, torch.randn(1, 5000)]), record.fs)
    >>> quality.shape, (quality.mean(-1) > 0.5).tolist()
    (torch.Size([2, 10]), [True, False])
    """
    return quality_per_second(detection_of(signal, fs, species))[0]
