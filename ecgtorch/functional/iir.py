"""Zero-phase IIR filters and spectrogram masking, on torchaudio."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import fill_gaps, may_have_gaps
from ecgtorch.tensors import (
    as_float,
    check_length,
    check_positive,
    full_precision,
    is_concrete,
    widest_float,
)

# The share of a start-up transient that may remain where the signal begins.
_SETTLED = 1e-7

Sections = tuple[tuple[float, ...], ...]
Design = TypeVar("Design", bound=Callable)


def _constant(function: Design) -> Design:
    """What ``torch.compiler.assume_constant_result`` does, without its two seconds and 150 MB of imports."""
    function._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return function


def _torchaudio() -> ModuleType:
    try:
        import torchaudio.functional
    except (ImportError, OSError, RuntimeError) as error:
        raise EcgError(
            f"this needs torchaudio, which does not load beside torch {torch.__version__} ({error}). "
            "The usual cause is a CUDA build of torchaudio beside a CPU-only torch: install both from the same source"
        ) from error
    return torchaudio.functional


@_constant
def _notch_design(fs: float, frequency: float, quality: float) -> Sections:
    from scipy import signal

    check_positive(fs=fs, frequency=frequency, quality=quality)
    if frequency >= fs / 2:
        raise EcgError(f"frequency must be under fs / 2 = {fs / 2:g} Hz, got {frequency:g}")
    return (tuple(np.concatenate(signal.iirnotch(frequency, quality, fs)).tolist()),)


@_constant
def _bandpass_design(fs: float, low: float, high: float, order: int) -> Sections:
    from scipy import signal

    check_positive(fs=fs, low=low, high=high, order=order)
    if not low < high < fs / 2:
        raise EcgError(f"expected low < high < fs / 2 = {fs / 2:g} Hz; got {low:g} and {high:g}")
    return tuple(map(tuple, signal.butter(order, (low, high), "bandpass", output="sos", fs=fs).tolist()))


@_constant
def _two_way_response(sections: Sections) -> tuple[float, ...]:
    """The impulse response of the filter run forwards and backwards, until it has died away."""
    from scipy import signal

    slowest = np.abs(signal.sos2zpk(np.array(sections))[1]).max()
    length = math.ceil(math.log(_SETTLED) / math.log(slowest)) + 8
    response = signal.sosfilt(np.array(sections), signal.unit_impulse(length))
    return tuple(signal.correlate(response, response).tolist())


def _extended(x: Tensor, margin: int) -> Tensor:
    """Continued by mirror images, which keep the level however noisy the end samples are."""
    period = max(2 * x.shape[-1] - 2, 1)
    phase = torch.arange(-margin, x.shape[-1] + margin, device=x.device) % period
    return x.index_select(-1, torch.minimum(phase, period - phase))


def _zero_phase(x: Tensor, sections: Sections) -> Tensor:
    x = as_float(x)
    check_length(x, 1, "a filter")
    response = _two_way_response(sections)
    margin = len(response) // 2
    gaps = ~x.isfinite() if may_have_gaps(x) else None
    y = _extended(x if gaps is None else fill_gaps(x), margin)
    with full_precision(x):
        if not is_concrete(x):
            # A graph cannot hold the recursion, so it gets the same response as one convolution.
            kernel = torch.tensor(response, dtype=x.dtype, device=x.device)[None, None]
            return torch.nn.functional.conv1d(y.reshape(-1, 1, y.shape[-1]), kernel).reshape(x.shape)
        lfilter = _torchaudio().lfilter
        # Poles near 1 need float64, and torchaudio would clip at ±1 unless told not to.
        y = y.to(widest_float(x))
        for _ in range(2):
            for section in y.new_tensor(sections):
                y = lfilter(y, section[3:], section[:3], clamp=False)
            y = y.flip(-1)
    y = y[..., margin:-margin].to(x.dtype)
    return y if gaps is None else y.masked_fill(gaps, torch.nan)


def notch(x: Tensor, fs: float, frequency: float, quality: float = 30.0) -> Tensor:
    """Remove mains hum with a second-order notch, run forwards and backwards. Gaps stay where they are.

    Args:
        x: The signal, of shape (..., time).
        fs: The sampling rate in Hz.
        frequency: The frequency to remove in Hz, such as 50 or 60.
        quality: That frequency over the width of the notch. A higher quality gives a narrower notch.

    Returns:
        The filtered signal, in the same shape and without delay.

    >>> notch(torch.randn(2, 1000), 500, 50).shape
    torch.Size([2, 1000])
    """
    return _zero_phase(x, _notch_design(fs, frequency, quality))


def bandpass(x: Tensor, fs: float, low: float = 0.5, high: float = 40.0, order: int = 2) -> Tensor:
    """Keep one band of frequencies with a Butterworth filter, run forwards and backwards. Gaps stay where they are.

    Args:
        x: The signal, of shape (..., time).
        fs: The sampling rate in Hz.
        low: The lower edge of the band in Hz. The gain at either edge is −6 dB.
        high: The upper edge of the band in Hz.
        order: The order of the filter at each edge. Running it in both directions doubles that.

    Returns:
        The filtered signal, in the same shape and without delay.
    """
    return _zero_phase(x, _bandpass_design(fs, low, high, order))


def mask_spectrogram(planes: Tensor, max_rows: int, max_frames: int, value: float = 0.0) -> Tensor:
    """Hide a random band of frequencies and a random stretch of time in each spectrogram, to augment training data.

    Args:
        planes: The spectrograms, of shape (..., freq, frame).
        max_rows: The most frequency rows that the hidden band may have.
        max_frames: The most frames that the hidden stretch may have.
        value: The value that takes the place of what is hidden.

    Returns:
        The masked spectrograms, in the same shape.

    >>> mask_spectrogram(torch.ones(4, 20, 50), 5, 10).shape
    torch.Size([4, 20, 50])
    """
    if planes.ndim < 2 or min(max_rows, max_frames) < 0:
        raise EcgError(f"expected planes (..., freq, frame) and sizes from 0; got shape {tuple(planes.shape)}")
    mask = _torchaudio().mask_along_axis_iid
    hidden = planes.new_zeros(planes.shape, dtype=torch.float32)
    hidden = hidden.reshape(-1, *planes.shape[-2:])
    for axis, size in ((1, max_rows), (2, max_frames)):
        hidden = mask(hidden, min(size, hidden.shape[axis]), 1.0, axis)
    return planes.masked_fill(hidden.reshape(planes.shape) > 0, value)
