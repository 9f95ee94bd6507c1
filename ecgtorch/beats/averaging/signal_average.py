"""Signal averaging: beats of steady RR, aligned by a double-level threshold."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.beats.averaging.windows import beat_quality, beat_windows, window_offsets
from ecgtorch.errors import EcgError
from ecgtorch.functional import resample
from ecgtorch.io.record import as_leads

# The shares of the R wave's height at whose crossings the beats are aligned.
_LEVELS = (0.4, 0.7)
# The seconds to either side of a beat that are taken for its complex.
_QRS_REACH = 0.08
# A beat is averaged only if its complex correlates this well with the commonest one.
_LEAST_QUALITY = 0.8
# Beats are upsampled by this factor, and so aligned to an eighth of a sample.
_FINE = 8
# Windows are cut with this many more samples at either end, which leaves room for the shift and for the upsampling.
_MARGIN = 4


class AveragedBeat(NamedTuple):
    """The result of :func:`average_beats`.

    Attributes:
        signal: The mean beat, of shape (leads, time), in the unit of the input.
        beats: Where the averaged beats lie in the input, as fractional sample indices of shape (beat,).
        windows: Those beats after alignment, of shape (beat, leads, time).
    """

    signal: Tensor
    beats: Tensor
    windows: Tensor


def _alignment(complexes: Tensor) -> Tensor:
    """For (beat, lead, time), the mean time at which the R wave passes two levels on its way up and down."""
    complexes = complexes - complexes.median(-1, keepdim=True).values
    mean = complexes.mean(0)
    wave = (complexes * mean[:, mean.square().sum(0).argmax(), None]).sum(1)
    height, peak = wave.max(-1, keepdim=True)
    time = torch.arange(wave.shape[-1])
    crossings = []
    for level in _LEVELS:
        excess = wave - level * height
        below = excess < 0
        rising = torch.where(below & (time < peak), time, 0).amax(-1, keepdim=True)
        falling = torch.where(below & (time > peak), time, len(time) - 1).amin(-1, keepdim=True) - 1
        for index in (rising, falling):
            first, second = excess.gather(-1, index), excess.gather(-1, index + 1)
            crossings.append(index + (first / (first - second)).nan_to_num().clamp(0, 1))
    return torch.cat(crossings, -1).mean(-1)


def _steadiest(beats: Tensor, usable: Tensor, count: int, tolerance: float) -> Tensor:
    if len(beats) < 3:
        return usable.nonzero()[:, 0]
    rr = beats.diff().double()
    deviation = (rr / rr.median() - 1).abs()
    # Both the interval before a beat and that after it must be steady.
    worst = torch.maximum(torch.cat([deviation[:1], deviation]), torch.cat([deviation, deviation[-1:]]))
    worst[~usable] = torch.inf
    order = worst.argsort(stable=True)[:count]
    return order[worst[order] <= tolerance].sort().values


def average_beats(
    signal: Any, beats: Any, fs: float, before: float, after: float, count: int = 50, tolerance: float = 0.1
) -> AveragedBeat:
    """Average the beats of steadiest RR, aligned to a fraction of a sample.

    Each beat is placed by the times at which its R wave passes 40 % and 70 % of its height, up and down.

    Args:
        signal: The ECG, of shape (leads, time).
        beats: The sample indices of the beats, of shape (beat,), such as those of :func:`detect_beats`.
        fs: The sampling rate in Hz.
        before: The seconds to keep before the R peak.
        after: The seconds to keep after the R peak.
        count: The most beats to average.
        tolerance: The share by which the RR intervals on both sides of a beat may differ from the median.

    Returns:
        The mean beat, with the beats that went into it, on the CPU.

    Raises:
        EcgError: If no beat is clean, whole and steady enough.
    """
    signal = torch.atleast_2d(signal).cpu() if isinstance(signal, Tensor) else as_leads(signal)
    beats = torch.as_tensor(beats).cpu()
    wide_before = before + _MARGIN / fs
    wide_after = after + _MARGIN / fs
    known_samples = beat_windows(signal.isfinite().all(0).float(), beats, fs, wide_before, wide_after).sum(-1)
    is_whole = known_samples == len(window_offsets(fs, wide_before, wide_after))
    complexes = beat_windows(signal, beats, fs, _QRS_REACH, _QRS_REACH)
    chosen = _steadiest(beats, is_whole & (beat_quality(complexes) >= _LEAST_QUALITY), count, tolerance)
    if len(chosen) == 0:
        raise EcgError(f"none of the {len(beats)} beats is clean, whole and within {tolerance:.0%} of the median RR")
    shift = _alignment(resample(complexes[chosen], 1, _FINE)) / _FINE
    centres = beats[chosen].double() + shift - shift.median()
    nearest = centres.round().long()
    windows = beat_windows(signal, nearest, fs, wide_before, wide_after)
    windows = resample(windows, 1, _FINE).nan_to_num()
    index = (torch.arange(len(window_offsets(fs, before, after))) + _MARGIN + (centres - nearest)[:, None]) * _FINE
    windows = windows.take_along_dim(index.round().long()[:, None], -1)
    return AveragedBeat(windows.mean(0), centres, windows)
