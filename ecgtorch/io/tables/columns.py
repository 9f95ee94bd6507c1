"""From a table's columns to its channels: which hold times, and what those say about the others."""

from collections.abc import Sequence

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import PASS_FS, Channel, Hints, Recording
from ecgtorch.io.channels.metadata import Stated, is_rate_key, may_be_the_ecgs
from ecgtorch.io.channels.names import Meaning, meaning_of, names_an_ecg
from ecgtorch.io.channels.selection import listed
from ecgtorch.io.plausibility import may_be_millivolts
from ecgtorch.io.tables.long_form import parts_of
from ecgtorch.io.tables.table import Table
from ecgtorch.io.tables.time_axis import Clock, with_gaps
from ecgtorch.io.tables.timing import counted_gaps, holds_times, own_clocks, timing
from ecgtorch.io.units import is_count, millivolts_per, seconds_per

_SMALLEST_PACKET, _FEWEST_PACKETS = 4, 8
# An ECG that is broken off this often has no gaps, but shares its rows with another signal.
_SHARE_OF_BREAKS = 0.1


def _rate_in(column: Channel, values: np.ndarray) -> float | None:
    """The sampling rate, if the column repeats it in each row or gives it in one alone."""
    if not (is_rate_key(column.name) and may_be_the_ecgs(column.name)):
        return None
    rates = np.unique(values[~np.isnan(values)])
    return float(rates[0]) if len(rates) == 1 and rates[0] > 0 else None


def _holds_counts(channel: Channel, values: np.ndarray, fs: float) -> bool:
    """Whole numbers that have no unit, or that cannot be in the one that is stated."""
    if channel.role or not len(values) or np.nan_to_num(values % 1).any():
        return False
    if channel.unit is None or is_count(channel.unit):
        return True
    scale = millivolts_per(channel.unit)
    return scale is not None and not may_be_millivolts(values, scale, fs)


def _without_empty_columns(columns: list[Channel], values: list[np.ndarray]) -> tuple[list[Channel], tuple[str, ...]]:
    """A template may title all twelve leads, of which a recorder fills a few."""
    signals = [place for place, column in enumerate(columns) if column.role != "no signal"]
    empty = [place for place in signals if np.isnan(values[place]).all()]
    leads = [place for place in signals if names_an_ecg(columns[place].name)]
    if set(leads or signals) <= set(empty):
        return columns, ()
    names = [columns[place].name for place in empty if place in leads]
    kept = [column._replace(role="no signal") if place in empty else column for place, column in enumerate(columns)]
    return kept, (f"left out as empty: {listed(names)}",) if names else ()


def _are_packets(rows: Sequence[np.ndarray]) -> bool:
    """Whether each row of the table holds successive samples of one signal, so that its end runs on into the next."""
    if len(rows) < _SMALLEST_PACKET or len(rows[0]) < _FEWEST_PACKETS:
        return False
    head = np.array([row[:2000] for row in rows])
    along = np.diff(head, axis=0)
    onward = head[0, 1:] - head[-1, :-1]
    down = np.diff(head, axis=1)
    return bool(max(np.abs(along).mean(), np.abs(onward).mean()) < 0.5 * np.abs(down).mean())


def _described(columns: Sequence[Channel], stated: Stated) -> list[Channel]:
    signals = [column for column in columns if column.role != "no signal"]
    if len(signals) == 1 and meaning_of(signals[0].name) is Meaning.UNKNOWN:
        # A lone title that is no signal's name could be the patient's, so it stays out of the results.
        lone = signals[0]._replace(name=stated.lead or "", title=signals[0].title or signals[0].name)
        columns = [lone if column is signals[0] else column for column in columns]
    return [column._replace(unit=column.unit or stated.unit) for column in columns]


def _rows_of_the_ecg(table: Table) -> Table:
    leads = [row for column, row in zip(table.columns, table.values, strict=True) if names_an_ecg(column.name)]
    is_filled = np.any([np.isfinite(row) for row in leads if len(row)], 0)
    is_shared = is_filled.size > 1 and np.diff(is_filled).mean() > _SHARE_OF_BREAKS
    return table.only(is_filled) if is_shared else table


def _of_wide_table(table: Table, stated: Stated, hints: Hints, stored: int) -> Recording:
    width = len(table.columns)
    times = [place for place in range(width) if holds_times(table.columns[place], table.values[place], width)]
    table = _rows_of_the_ecg(table) if times else table
    columns = list(table.columns)
    values = list(table.values)
    size = 1
    clocks = [Clock(values[p], seconds_per(columns[p].unit or columns[p].name)) for p in own_clocks(columns, times)]
    for place, zero, millivolts in stated.calibrations:
        values[place] = (values[place] - zero) * millivolts
    for place, (column, row) in enumerate(zip(columns, values, strict=True)):
        rate = _rate_in(column, row)
        stated = stated.or_else(Stated(rate))
        if rate or place in times:
            columns[place] = column._replace(role="no signal")
    columns, on_empty = _without_empty_columns(columns, values)
    unknown = [p for p, one in enumerate(columns) if not one.role and meaning_of(one.name) is Meaning.UNKNOWN]
    has_leads = any(names_an_ecg(column.name) for column in columns)
    if not (has_leads or hints.columns) and _are_packets([values[place] for place in unknown]):
        columns = [Channel(unit=columns[unknown[0]].unit)]
        size = len(unknown)
        values = [np.stack([values[place] for place in unknown], 1).ravel()]
        clocks = [clock._replace(times=clock.times.repeat(size)) for clock in clocks]
    fs, axis, notes = timing(clocks, stated.fs, hints, lambda sample: table.where(sample // size), stored)
    if axis and not (fs or hints.fs):
        raise EcgError(f"gives no sampling rate, since its times have no unit; {PASS_FS}")
    missing = axis.missing if axis else None
    if not clocks and size == 1:
        counted = counted_gaps(table)
        missing = table.blanks if counted is None else counted

    def load(places: Sequence[int]) -> Sequence[np.ndarray]:
        return with_gaps([values[place] for place in places], missing, stored)

    channels = [column._replace(fs=fs) for column in _described(columns, stated)]
    for place, channel in enumerate(channels):
        if stated.step and (rate := fs or hints.fs) and _holds_counts(channel, values[place], rate):
            channels[place], values[place] = channel._replace(unit="mV"), values[place] * stated.step
    return Recording(tuple(channels), load, stored, trusts_names=True, notes=(*notes, *on_empty))


def _of_long_table(parts: dict[str, Table], stated: Stated, hints: Hints, stored: int) -> Recording:
    channels: list[Channel] = []
    sources: list[tuple[Recording, int]] = []
    notes: dict[str, None] = {}
    for name, table in parts.items():
        is_other = meaning_of(name) is Meaning.OTHER
        try:
            part = _of_wide_table(table, stated._replace(lead=name), hints, stored)
        except EcgError:
            if is_other:  # Its times are no concern of the ECG.
                continue
            raise
        places = [place for place, channel in enumerate(part.channels) if channel.role != "no signal"]
        channels += [part.channels[place] for place in places]
        sources += [(part, place) for place in places]
        notes |= dict.fromkeys(() if is_other else part.notes)

    def load(places: Sequence[int]) -> Sequence[np.ndarray]:
        return [part.load([own])[0] for part, own in (sources[place] for place in places)]

    return Recording(tuple(channels), load, stored, trusts_names=True, notes=tuple(notes))


def recording_of(table: Table, stated: Stated, hints: Hints, stored: int) -> Recording:
    parts = parts_of(table)
    return _of_long_table(parts, stated, hints, stored) if parts else _of_wide_table(table, stated, hints, stored)
