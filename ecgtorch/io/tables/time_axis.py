"""The sampling rate and the gaps that a column of times implies.

Times are often those at which a computer received the samples. They then jitter, and come in bursts when the samples
travel in packets. A late packet is followed by ones on time, whereas lost samples shift all later times. So gaps are
found as lasting shifts, and the rate is the slope of time over rows between the gaps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import SLOWEST_HZ, check_size

_DAY = 86_400
# Times without a unit are seconds if they have decimals and give a rate from 20 Hz to this.
_FASTEST_WITHOUT_UNIT_HZ = 20_000
# Seconds from 1970 or 2000 to any date of a digital recording.
_EPOCH_SECONDS = (3e8, 4.2e9)
# Bursts of times count as packets if there are at least this many, and they hold at most this many rows.
_FEWEST_PACKETS, _LARGEST_PACKET = 4, 256
# A delay that lasts for this many packets means that samples were lost. A long stall gets more packets, up to a limit.
_PACKETS_TO_CATCH_UP = 8
_LONGEST_STALL = 4096
# The period is first estimated over steps of this many packets, in which jitter counts for little.
_PACKETS_IN_A_STRIDE = 16
# Two packets that arrive together look like one of twice the size.
_SHARE_OF_ONE_SIZE = 0.8
_MOST_FITS = 6
# Times that leave a larger relative doubt about the rate are too coarse to give one.
_LARGEST_DOUBT = 0.02
# Two columns of times contradict each other if their rates differ by more than this factor.
_LARGEST_RATIO_OF_CLOCKS = 1.1
# Rounding to a tick scatters times by 0.29 of it. Lost packets make them wander further from a straight line.
_WIDEST_ROUNDING = 0.6
# Where samples are lost, jitter of over this share of a period may hide some of the losses.
_SPREAD_BESIDE_GAPS = 0.2
# A clock that is set back once is broken; one that often steps back a little only jitters.
_FEWEST_STEPS_BACK, _PERIODS_OF_JITTER = 3, 8


class Axis(NamedTuple):
    """The rate, if the times have a unit, and its relative ``doubt``; and the ``missing`` samples before each row."""

    fs: float | None
    doubt: float
    is_even: bool
    missing: np.ndarray


class Clock(NamedTuple):
    """A time for each row, or NaN, and the ``seconds`` in their unit, if the file gives one."""

    times: np.ndarray
    seconds: float | None = None


def is_rising(values: np.ndarray) -> bool:
    """Whether a column without a title all but never falls, as no ECG does."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = steps[steps > 0], steps[steps < 0]
    return len(rises) > 8 and len(falls) < 0.1 * len(rises) and bool(-falls.sum() < 0.2 * rises.sum())


def unwrapped(clock: np.ndarray) -> np.ndarray:
    """Times of day, continued over midnight."""
    known = np.isfinite(clock)
    days = np.zeros(len(clock))
    days[known] = np.cumsum(np.diff(clock[known], prepend=clock[known][:1]) < -_DAY / 2)
    return clock + _DAY * days


def _typical_period(rows: np.ndarray, times: np.ndarray, stride: int) -> float:
    stride = max(1, min(stride, len(rows) // 4))
    return float(np.median((times[stride:] - times[:-stride]) / (rows[stride:] - rows[:-stride])))


def _packet_ends(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The last row of each burst, whose time is least late; or all rows, if there are no bursts."""
    steps = np.diff(times)
    period = _typical_period(rows, times, 2 * _LARGEST_PACKET)
    short = np.quantile(steps, 0.4, method="lower")
    ends = np.flatnonzero(steps > max(2 * short, period))
    if len(ends) < _FEWEST_PACKETS:
        return np.arange(len(rows))
    sizes = np.diff(ends)
    size = np.median(sizes)
    is_regular = len(ends) >= 2 * _FEWEST_PACKETS and (sizes == size).mean() >= _SHARE_OF_ONE_SIZE
    if not (short == 0 or (size <= _LARGEST_PACKET and (short < period / 2 or is_regular))):
        return np.arange(len(rows))
    # The last burst may be cut short.
    return np.r_[ends, len(rows) - 1] if len(rows) - 1 - ends[-1] >= size else ends


def _lost(rows: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """How many samples are missing after each of the packets that end at ``rows``."""
    delays = times - period * rows
    sizes = np.diff(rows)
    excess = np.diff(delays)
    size = np.median(sizes)
    # A clock that can be early by some time can also be late by as much, but packets of one size are lost whole.
    least = size * period / 2 + max(0.0, -np.quantile(excess, 0.001))
    whole = 1.0
    if size > 1 and (sizes == size).mean() > _SHARE_OF_ONE_SIZE:
        least = min(least, 0.75 * size * period)
        whole = size
    lost = np.zeros(len(rows))
    since = 0
    for at in np.flatnonzero(excess > size * period / 2).tolist():
        reach = _PACKETS_TO_CATCH_UP + int(min(2 * excess[at] / (size * period), _LONGEST_STALL))
        before = delays[max(since, at + 1 - _PACKETS_TO_CATCH_UP) : at + 1].min()
        shift = delays[at + 1 : at + 1 + reach].min() - before
        if shift > least:
            lost[at] = whole * np.round(shift / period / whole)
            since = at + 1
    return lost


class _Line(NamedTuple):
    """One period for all stretches between gaps, the spread of the times about it, and the doubt that this leaves."""

    period: float
    spread: float
    doubt: float
    lost: np.ndarray


def _fit(rows: np.ndarray, times: np.ndarray, lost: np.ndarray) -> _Line:
    stretch = np.r_[0, np.cumsum(lost[:-1] > 0)]

    def centred(values: np.ndarray) -> np.ndarray:
        means = np.bincount(stretch, values) / np.bincount(stretch)
        return values - means[stretch]

    x, y = centred(rows), centred(times)
    if not x @ y > 0:
        return _Line(np.nan, np.inf, np.inf, lost)
    period = x @ y / (x @ x)
    spread = float(np.std(y - period * x) / period)
    # A clock's errors go together over a packet or a tick, so they are taken to average out only this far.
    independent = min(len(x), 4 * _PACKETS_IN_A_STRIDE)
    return _Line(float(period), spread, 4 * spread / float(np.std(x) * np.sqrt(independent)), lost)


def _refined(rows: np.ndarray, times: np.ndarray, period: float) -> _Line:
    """The gaps by the period and the period by the gaps, until they agree."""
    line = _Line(period, np.inf, np.inf, np.zeros(0))
    for _ in range(_MOST_FITS):
        if not line.period > 1e-30:
            break
        before = line
        line = _fit(rows, times, _lost(rows, times, line.period))
        if np.array_equal(before.lost, line.lost):
            break
    return line


def _on_a_grid(rows: np.ndarray, times: np.ndarray) -> _Line | None:
    """Where each step is a whole number of packets, give or take the jitter, and some are more than one."""
    sizes = np.diff(rows)
    straight = _fit(rows, times, np.zeros(len(rows)))
    if (sizes != sizes[0]).any() or straight.spread < _WIDEST_ROUNDING * sizes[0]:
        return None
    steps = np.diff(times)
    step = np.median(steps)
    if not step > 0:
        return None
    # The median is late by a part of the jitter, since the long steps count in it.
    packets = np.round(steps / np.mean(steps[np.abs(steps / step - 1) < 0.5], dtype=float))
    # A clock whose ticks are a little shorter than a packet also skips some, but at a steady pace.
    apart = np.diff(np.flatnonzero(packets > 1))
    if not packets.min() >= 1 or len(apart) < _FEWEST_PACKETS or apart.std() < 0.5 * apart.mean():
        return None
    lost = np.r_[packets - 1, 0] * sizes[0]
    line = _fit(rows + np.r_[0, lost[:-1].cumsum()], times, 0 * lost)._replace(lost=lost)
    return line if line.spread < _WIDEST_ROUNDING / 2 * sizes[0] else None


def _seconds_by_size(times: np.ndarray, period: float) -> float | None:
    """The unit of times that name none, where only one is possible. A whole step of 2 could be ms or a count."""
    units = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if _EPOCH_SECONDS[0] < times[0] * unit < _EPOCH_SECONDS[1]]
    units += [1] if (times % 1).any() else []
    return next((unit for unit in units if SLOWEST_HZ <= round(1 / (period * unit)) < _FASTEST_WITHOUT_UNIT_HZ), None)


def _check_rises(rows: np.ndarray, times: np.ndarray, where: Callable[[int], str]) -> None:
    steps = np.diff(times)
    back = np.flatnonzero(steps < 0)
    periods = _LARGEST_PACKET if len(back) >= _FEWEST_STEPS_BACK else _PERIODS_OF_JITTER
    if len(back) and -steps.min() >= periods * _typical_period(rows, times, _PACKETS_IN_A_STRIDE * _LARGEST_PACKET):
        raise EcgError(f"{where(int(rows[back[0] + 1]))}: the time does not rise")


def time_axis(clock: Clock, where: Callable[[int], str]) -> Axis | None:
    """None if the times are too coarse to tell anything. ``where`` names a row in an error."""
    rows = np.flatnonzero(np.abs(clock.times) < 1e30)
    if len(rows) < 2:
        return None
    times = clock.times[rows] - clock.times[rows[0]]
    _check_rises(rows, times, where)
    stamped = rows
    ends = _packet_ends(rows, times)
    rows, times = rows[ends], times[ends]
    line = _on_a_grid(rows, times) or _refined(rows, times, _typical_period(rows, times, _PACKETS_IN_A_STRIDE))
    period, spread, doubt, lost = line
    if not (doubt < _LARGEST_DOUBT and period > 1e-30):
        return None
    missing = np.zeros(len(clock.times))
    # Rows without a time belong to the packet before them.
    missing[stamped[ends[:-1] + 1]] = lost[:-1]
    seconds = clock.seconds or _seconds_by_size(clock.times[rows], period)
    rate = None if seconds is None else _simplest(1 / (period * seconds), max(doubt, 1e-7))
    # Steps of one tick and of two may come from a coarse clock, or from samples that are lost at a steady pace.
    steps = np.diff(times)
    skips = not lost.any() and len(rows) == len(stamped) and steps.max() > 1.9 * np.median(steps) > 0
    largest_spread = _SPREAD_BESIDE_GAPS if lost.any() else 1
    return Axis(rate, doubt, spread < largest_spread and not skips, missing)


def _simplest(rate: float, doubt: float) -> float:
    """The rate with the fewest decimals that its relative ``doubt`` allows."""
    for decimals in range(4):
        rounded = round(rate, decimals)
        if abs(rounded - rate) <= doubt * rate:
            return float(rounded)
    return float(rate)


def best_axis(clocks: Sequence[Clock], where: Callable[[int], str]) -> Axis | None:
    """The surest of several columns of times. A phone's clock may stumble beside a sensor's."""
    axes, errors = [], []
    for clock in clocks:
        try:
            axes.append(time_axis(clock, where))
        except EcgError as error:
            errors.append(error)
    if errors and not any(axes):
        raise errors[0]
    rates = sorted(axis.fs for axis in axes if axis and axis.fs)
    if rates and rates[-1] > _LARGEST_RATIO_OF_CLOCKS * rates[0]:
        raise EcgError(f"its columns of times disagree: they give {rates[0]:g} and {rates[-1]:g} Hz")
    return min(filter(None, axes), key=lambda axis: (axis.fs is None, axis.doubt), default=None)


def with_gaps(rows: Sequence[np.ndarray], missing: np.ndarray | None, stored: int) -> Sequence[np.ndarray]:
    """With NaN for the samples that are ``missing`` before each."""
    if missing is None or not missing.any():
        return rows
    check_size(len(rows), len(missing) + missing.sum(), stored)
    positions = np.arange(len(missing)) + missing.cumsum().astype(np.int64)
    spread = np.full((len(rows), positions[-1] + 1), np.nan, np.float32)
    spread[:, positions] = rows
    return list(spread)
