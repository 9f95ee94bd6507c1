"""Which of a table's columns tell the time of its ECG, and what they say."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import PASS_FS, Channel, Hints
from ecgtorch.io.channels.metadata import key_of
from ecgtorch.io.channels.names import names_an_ecg, names_another_signal
from ecgtorch.io.limits import check_size
from ecgtorch.io.tables.table import Table
from ecgtorch.io.tables.time_axis import Axis, Clock, best_axis, is_rising
from ecgtorch.io.tables.titles import is_time
from ecgtorch.io.units import seconds_per

# A stated rate and that of the times agree if they differ by no more than this share.
_LARGEST_DISAGREEMENT = 0.02
_COUNTER = re.compile(r"n?seq|counter|sample(index|no|nr|number|counter)")
_SHARE_COUNTED = 0.9


def _check_gaps(axis: Axis, where: Callable[[int], str], stored: int) -> None:
    try:
        check_size(1, len(axis.missing) + axis.missing.sum(), stored)
    except EcgError as error:
        raise EcgError(f"{where(int(axis.missing.argmax()))}: the time jumps ahead, so that the file {error}") from None


def timing(
    clocks: Sequence[Clock], stated_fs: float | None, hints: Hints, where: Callable[[int], str], stored: int
) -> tuple[float | None, Axis | None, tuple[str, ...]]:
    """The rate that the file gives, its times' gaps, and notes. A caller's ``fs`` gets past any fault of the times."""
    try:
        if axis := best_axis(clocks, where):
            _check_gaps(axis, where, stored)
        if stated_fs and axis and axis.fs and abs(axis.fs / stated_fs - 1) > _LARGEST_DISAGREEMENT:
            raise EcgError(f"states {stated_fs:g} Hz, but its times give {axis.fs:g} Hz")
    except EcgError as error:
        if hints.fs is None:
            raise EcgError(f"{error}; to ignore the times, {PASS_FS}") from None
        return stated_fs, None, (f"its times are ignored: {error}",)
    if stated_fs or axis is None or axis.fs is None:
        return stated_fs, axis, ()
    if hints.fs is not None:
        return hints.fs if abs(hints.fs / axis.fs - 1) <= axis.doubt else axis.fs, axis, ()
    return axis.fs, axis, () if axis.is_even else (f"its times are uneven, and give {axis.fs:g} Hz on average",)


def holds_times(column: Channel, values: np.ndarray, width: int) -> bool:
    if column.role == "no signal":
        return False
    if is_time(column.name):
        return True
    may_be_one = not column.name or seconds_per(column.unit or "") is not None
    return width > 1 and may_be_one and not names_an_ecg(column.name) and is_rising(values)


def own_clocks(columns: Sequence[Channel], places: list[int]) -> list[int]:
    """Of the clocks at ``places``, those that may be the ECG's. Some tools write one before each signal."""
    named = [place for place in places if re.search("(?i)e[ck]g", columns[place].name)]
    places = named or [place for place in places if not names_another_signal(columns[place].name)] or places
    leads = [place for place, column in enumerate(columns) if names_an_ecg(column.name)]
    if not leads or places != list(range(0, len(columns), 2)):
        return places
    return [place for place in places if place + 1 in leads] or places


def skipped_by(counts: np.ndarray) -> np.ndarray | None:
    """How many a counter skips before each of its values, if it is one. It may wrap at a power of two."""
    if len(counts) < 2 or not (np.abs(counts) < 2**32).all():
        return None
    steps = np.diff(counts) % 2 ** int(np.abs(counts).max()).bit_length()
    is_counter = (steps == 1).mean() >= _SHARE_COUNTED and steps.min() >= 1 and steps.sum() < 2 * len(steps)
    return np.r_[0, steps - 1] if is_counter else None


def counted_gaps(table: Table) -> np.ndarray | None:
    counters = (place for place, column in enumerate(table.columns) if _COUNTER.fullmatch(key_of(column.name)))
    return next((skipped_by(table.values[place]) for place in counters), None)
