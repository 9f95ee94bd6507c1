"""From a table's columns to its channels: which hold times, and what those say about the others."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, Hints, Recording
from ecgtorch.io.metadata import Stated, is_rate_key, may_be_the_ecgs
from ecgtorch.io.names import Meaning, meaning_of, names_an_ecg
from ecgtorch.io.tables.time_axis import Axis, Clock, best_axis, is_rising, with_gaps
from ecgtorch.io.tables.titles import is_time
from ecgtorch.io.units import seconds_per

_LARGEST_DISAGREEMENT = 0.02
_SMALLEST_PACKET, _FEWEST_PACKETS = 4, 8


def timing(
    clocks: Sequence[Clock], stated_fs: float | None, hints: Hints, where: Callable[[int], str]
) -> tuple[float | None, Axis | None, tuple[str, ...]]:
    """The rate that the file gives, its times' gaps, and notes. A caller's ``fs`` gets past any fault of the times."""
    try:
        axis = best_axis(clocks, where)
        if stated_fs and axis and axis.fs and abs(axis.fs / stated_fs - 1) > _LARGEST_DISAGREEMENT:
            raise EcgError(f"states {stated_fs:g} Hz, but its times give {axis.fs:g} Hz")
    except EcgError as error:
        if hints.fs is None:
            raise EcgError(f"{error}; to ignore the times, pass fs= (--fs on the command line)") from None
        return stated_fs, None, (f"its times are ignored: {error}",)
    if stated_fs or axis is None or axis.fs is None:
        return stated_fs, axis, ()
    if hints.fs is not None:
        return hints.fs if abs(hints.fs / axis.fs - 1) <= axis.doubt else axis.fs, axis, ()
    return axis.fs, axis, () if axis.is_even else (f"its times are uneven, and give {axis.fs:g} Hz on average",)


def _is_clock(column: Channel, values: np.ndarray, width: int) -> bool:
    if is_time(column.name):
        return True
    may_be_one = not column.name or seconds_per(column.unit or "") is not None
    return width > 1 and may_be_one and not names_an_ecg(column.name) and is_rising(values)


def _is_rate(column: Channel, values: np.ndarray) -> bool:
    """Whether it repeats the sampling rate in each row, or gives it in the first alone."""
    if not (is_rate_key(column.name) and may_be_the_ecgs(column.name) and len(values)):
        return False
    return bool(values[0] > 0 and (np.isnan(values) | (values == values[0])).all())


def _are_packets(rows: Sequence[np.ndarray]) -> bool:
    """Whether each row of the table holds successive samples of one signal, so that its end runs on into the next."""
    if len(rows) < _SMALLEST_PACKET or len(rows[0]) < _FEWEST_PACKETS:
        return False
    head = np.array([row[:2000] for row in rows])
    along, onward, down = np.diff(head, axis=0), head[0, 1:] - head[-1, :-1], np.diff(head, axis=1)
    return bool(max(np.abs(along).mean(), np.abs(onward).mean()) < 0.5 * np.abs(down).mean())


def _described(columns: Sequence[Channel], stated: Stated) -> list[Channel]:
    signals = [column for column in columns if column.role != "no signal"]
    if len(signals) == 1 and not names_an_ecg(signals[0].name) and meaning_of(signals[0].name) is Meaning.UNKNOWN:
        # A lone title that is no signal's name could be the patient's, so it stays out of the results.
        lone = signals[0]._replace(name=stated.lead or "", title=signals[0].title or signals[0].name)
        columns = [lone if column is signals[0] else column for column in columns]
    return [column._replace(unit=column.unit or stated.unit) for column in columns]


def recording_of(
    columns: Sequence[Channel],
    values: Sequence[np.ndarray],
    stated: Stated,
    hints: Hints,
    stored: int,
    where: Callable[[int], str],
) -> Recording:
    """``values`` has a row of float64 for each of the ``columns``, and ``where`` names one of the table's rows."""
    columns, values, clocks = list(columns), list(values), []
    for place, zero, millivolts in stated.calibrations:
        values[place] = (values[place] - zero) * millivolts
    for place, (column, row) in enumerate(zip(columns, values, strict=True)):
        if column.role != "no signal" and _is_clock(column, row, len(columns)):
            clocks.append(Clock(row, seconds_per(column.unit or column.name)))
            columns[place] = column._replace(role="no signal")
        elif _is_rate(column, row):
            stated = stated.or_else(Stated(float(row[0])))
            columns[place] = column._replace(role="no signal")
        elif not column.name and np.isnan(row).all():
            columns[place] = column._replace(role="no signal")
    unknown = [p for p, one in enumerate(columns) if not one.role and meaning_of(one.name) is Meaning.UNKNOWN]
    has_leads = any(names_an_ecg(column.name) for column in columns)
    if not (has_leads or hints.columns) and _are_packets([values[place] for place in unknown]):
        columns = [Channel(unit=columns[unknown[0]].unit)]
        values = [np.stack([values[place] for place in unknown], 1).ravel()]
        clocks = [clock._replace(times=clock.times.repeat(len(unknown))) for clock in clocks]
        where = _of_packets(where, len(unknown))
    fs, axis, notes = timing(clocks, stated.fs, hints, where)

    def load(places: Sequence[int]) -> Sequence[np.ndarray]:
        return with_gaps([values[place] for place in places], axis, stored)

    channels = tuple(column._replace(fs=fs) for column in _described(columns, stated))
    return Recording(channels, load, stored, trusts_names=True, notes=notes)


def _of_packets(where: Callable[[int], str], size: int) -> Callable[[int], str]:
    return lambda sample: where(sample // size)
