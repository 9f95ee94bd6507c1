"""The sampling rate and the gaps that a column of times implies."""

from typing import NamedTuple

import numpy as np

from ecgtorch.errors import EcgError

_DAY = 86_400
_LONGEST_STEP_IN_SECONDS = 0.05
_LARGEST_GAP_RATIO = 100


class Axis(NamedTuple):
    """The rate, if the times have a unit; each row's sample; and how unevenly the rows are spaced."""

    fs: float | None
    positions: np.ndarray
    jitter: float


def is_ramp(values: np.ndarray) -> bool:
    """Whether an unnamed column rises evenly, as no ECG does."""
    steps = np.diff(values)
    return len(steps) > 8 and bool((steps > 0).all()) and bool(np.quantile(steps, 0.9) <= 2.01 * steps.min())


def unwrapped(clock: np.ndarray) -> np.ndarray:
    """Times of day, continued over midnight."""
    return clock + _DAY * np.cumsum(np.diff(clock, prepend=clock[0]) < -_DAY / 2)


def time_axis(times: np.ndarray, seconds: float | None, lines: np.ndarray) -> Axis | None:
    """None if the times are too coarse to tell anything. ``seconds`` is their unit, if the file gives one."""
    steps = np.diff(times)
    if len(steps) == 0 or np.isnan(times).all() or (steps == 0).mean() > 0.1:
        return None
    if not (steps > 0).all() or not np.isfinite(steps).all():
        raise EcgError(f"line {lines[1 + np.argmin((steps > 0) & np.isfinite(steps))]}: the time does not rise")
    step = steps[steps < 2.1 * np.median(steps)].mean()
    # Rounded times, such as 2, 3, 3 ms at 360 Hz, are uneven without any row missing.
    is_gap = steps > 1.6 * step + (step - steps.min()) / 2
    step, jitter = steps[~is_gap].mean(), float(np.ptp(steps[~is_gap]))
    counts = np.where(is_gap, np.round(steps / step), 1)
    if counts.sum() > _LARGEST_GAP_RATIO * len(times):
        raise EcgError(f"line {lines[1 + steps.argmax()]}: the time jumps by {steps.max() / step:.3g} samples")
    positions = np.r_[0, counts.cumsum()].astype(np.int64)
    # In any unit but seconds so small a step would be no ECG's rate. A step of 2 could be ms or a count.
    seconds = seconds or (1.0 if 5e-5 < step <= _LONGEST_STEP_IN_SECONDS else None)
    if seconds is None:
        return Axis(None, positions, jitter / step)
    rate, doubt = 1 / (step * seconds), max(jitter / step * (1 + is_gap.sum()) / len(steps), 1e-7)
    rounded = next((round(rate, n) for n in range(4) if abs(round(rate, n) - rate) <= doubt * rate), rate)
    return Axis(float(rounded), positions, jitter / step)


def best_axis(clocks: list[tuple[np.ndarray, float | None]], lines: np.ndarray) -> Axis | None:
    """The most even of several columns of times, each with its unit. A phone's clock may stumble beside a sensor's."""
    axes, errors = [], []
    for times, seconds in clocks:
        try:
            axes.append(time_axis(times, seconds, lines))
        except EcgError as error:
            errors.append(error)
    if errors and not any(axes):
        raise errors[0]
    return min(filter(None, axes), key=lambda axis: (axis.fs is None, axis.jitter), default=None)
