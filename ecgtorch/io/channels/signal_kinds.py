"""What a channel's samples look like. docs/data.md says how often this errs on real leads."""

from collections import Counter
from enum import Enum

import numpy as np


class Look(Enum):
    """Each value is how a note puts it."""

    ECG = "heart beats"
    FLAT = "flat or empty"
    COUNTER = "a counter or a clock"
    DIGITAL = "a digital signal"
    SLOW = "a slow wave, such as pulse or breathing"
    SOUND = "sounds"
    NOISE = "no heart beats"


# A channel is judged by a few windows, so that its length does not matter.
_WINDOW_SECONDS = 4.0
_MOST_WINDOWS = 16
_SHORTEST_SECONDS = 2.0
# An electrode may be off for much of a long recording.
_SHARE_OF_WINDOWS = 0.3
_FEWEST_STEPS = 16
# An ECG falls about as often as it rises. A counter that wraps at 4 repeats its step three times in four.
_SHARE_RISING, _SHARE_REPEATED = 0.95, 0.7
# A digital signal has few levels, or seldom changes,
_MOST_LEVELS, _FEWEST_CHANGES_A_SECOND = 4, 10
# or lies within this share of its span from its top or its bottom for nearly all the time.
_NEAR_A_LEVEL, _SHARE_AT_LEVELS = 0.05, 0.99
# The span above 10 Hz over the whole span is at least 0.19 in PTB-XL's leads, and at most 0.12 in pulse and pressure.
_LEAST_FAST_SHARE = 0.15
# An ECG has over 30 % of its power under 18 Hz, and heart sounds have next to none.
_LEAST_LOW_SHARE = 0.08
# Noise has a kurtosis of 3 and an EEG of up to 6. QRS complexes give over 9 in 99 % of leads.
_LEAST_KURTOSIS = 6.5
_QRS_BANDS_HZ = ((8, 35), (20, 150))
# Nothing above this frequency is judged, and nothing this near to the mains.
_TOP_HZ = 150
_MAINS_HZ, _MAINS_WIDTH_HZ = (50, 60), 2


def _is_counter(steps: np.ndarray) -> bool:
    if len(steps) < _FEWEST_STEPS:
        return False
    is_one_way = max((steps > 0).mean(), (steps < 0).mean()) >= _SHARE_RISING
    return bool(is_one_way or np.unique(steps, return_counts=True)[1].max() >= _SHARE_REPEATED * len(steps))


def _is_digital(window: np.ndarray, changes: int, fs: float) -> bool:
    if len(np.unique(window)) <= _MOST_LEVELS or changes < _FEWEST_CHANGES_A_SECOND * len(window) / fs:
        return True
    # A trigger that was recorded on an analogue input has noise on its two levels.
    distance = np.minimum(window - window.min(), window.max() - window)
    return bool((distance < _NEAR_A_LEVEL * np.ptp(window)).mean() >= _SHARE_AT_LEVELS)


def _look_by_spectrum(window: np.ndarray, fs: float) -> Look:
    # Mirrored, so that its ends make no step.
    spectrum = np.fft.rfft(np.r_[window, window[::-1]] - window.mean())
    hertz = np.fft.rfftfreq(2 * len(window), 1 / fs)
    for mains in _MAINS_HZ:
        spectrum[np.abs(hertz - mains) < _MAINS_WIDTH_HZ] = 0

    def band(low: float, high: float) -> np.ndarray:
        response = hertz**4 / (hertz**4 + low**4) / (1 + (hertz / high) ** 8)
        return np.fft.irfft(spectrum * response)[: len(window)]

    def power_under(high: float) -> float:
        return float(np.square(np.abs(spectrum[(hertz >= 2) & (hertz < high)])).sum())

    if np.ptp(band(10, _TOP_HZ)) < _LEAST_FAST_SHARE * np.ptp(band(1, _TOP_HZ)):
        return Look.SLOW
    powers = [np.square(band(*limits)) for limits in _QRS_BANDS_HZ]
    if not any(np.square(power).mean() > _LEAST_KURTOSIS * power.mean() ** 2 for power in powers):
        return Look.NOISE
    return Look.SOUND if power_under(18) < _LEAST_LOW_SHARE * power_under(_TOP_HZ) else Look.ECG


def _look_of_window(samples: np.ndarray, fs: float) -> Look:
    window = samples[np.abs(samples) < np.finfo(np.float32).max].astype(float)
    steps = np.diff(window)
    steps = steps[steps != 0]
    if len(steps) == 0 or 2 * len(window) < len(samples):
        return Look.FLAT
    if _is_counter(steps):
        return Look.COUNTER
    if len(samples) < _SHORTEST_SECONDS * fs:  # Too short to hold a beat for sure, so it is given the benefit.
        return Look.ECG
    if _is_digital(window, len(steps), fs):
        return Look.DIGITAL
    return _look_by_spectrum(window / np.ptp(window), fs)


def look_of(samples: np.ndarray, fs: float) -> Look:
    """From a few windows spread over the channel, whatever its unit."""
    size = min(round(_WINDOW_SECONDS * fs), len(samples))
    count = min(-(-len(samples) // size), _MOST_WINDOWS)
    starts = np.linspace(0, len(samples) - size, count).astype(np.int64)
    looks = Counter(_look_of_window(samples[start : start + size], fs) for start in starts)
    del looks[Look.FLAT]
    if not looks:
        return Look.FLAT
    return Look.ECG if looks[Look.ECG] >= _SHARE_OF_WINDOWS * looks.total() else looks.most_common(1)[0][0]
