"""Tables in which a column says whose sample each row holds."""

import re
from collections.abc import Sequence

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel
from ecgtorch.io.channels.metadata import key_of
from ecgtorch.io.channels.names import Meaning, meaning_of
from ecgtorch.io.limits import check_channels
from ecgtorch.io.tables.table import Table
from ecgtorch.io.tables.titles import is_time

_SIGNAL_KEY = re.compile(r"(lead|ch|chan|channel|sensor|signal|variable|stream|modality|(data)?type)(name|id|no|type)?")
_PERSON_KEY = re.compile(r"(subject|patient|participant)(id)?")
_MOST_NUMBERED = 32


def may_be_key(title: str) -> bool:
    return bool(_SIGNAL_KEY.fullmatch(key_of(title)) or _PERSON_KEY.fullmatch(key_of(title)))


def tells_signals_apart(title: str, texts: Sequence[str]) -> bool:
    # A column called "type" may also hold the class of each beat.
    is_plain = key_of(title) != "type" or any(meaning_of(text) is Meaning.LEAD for text in texts)
    return bool(_SIGNAL_KEY.fullmatch(key_of(title))) and len(texts) > 1 and all(texts) and is_plain


def _names_in(table: Table, place: int) -> dict[float, str]:
    """What each value of a column stands for, if it has few."""
    if place in table.texts:
        return dict(enumerate(table.texts[place]))
    numbers = np.unique(table.values[place])
    is_numbered = len(numbers) <= _MOST_NUMBERED and (numbers >= 0).all() and not (numbers % 1).any()
    return {number: f"{table.columns[place].name} {number:.0f}" for number in numbers} if is_numbered else {}


def _numbers_channels(values: np.ndarray) -> bool:
    """A trigger or a flag has few values too, but channels have equally many rows, in turn or one after the other."""
    _, counts = np.unique(values, return_counts=True)
    return bool(np.ptp(counts) <= 1 and np.count_nonzero(np.diff(values)) in (len(counts) - 1, len(values) - 1))


def _holds_samples(column: Channel) -> bool:
    return not column.role and not is_time(column.name) and meaning_of(column.name) is not Meaning.OTHER


def _part(table: Table, key: int, value: float, name: str, signals: list[int]) -> Table:
    columns = [column if is_time(column.name) else column._replace(role="no signal") for column in table.columns]
    for place in signals:
        own = table.columns[place]
        columns[place] = own._replace(name=name if len(signals) == 1 else f"{name} {own.name}")
    return table._replace(columns=columns).only(table.values[key] == value)


def parts_of(table: Table) -> dict[str, Table]:
    """A table for each signal, by its name; or nothing, if no column tells signals apart."""
    for key, column in enumerate(table.columns):
        if not may_be_key(column.name):
            continue
        names = _names_in(table, key)
        if _PERSON_KEY.fullmatch(key_of(column.name)) and len(set(names.values()) - {""}) > 1:
            raise EcgError(f"holds the samples of several people, by its column {column.name}; save a file for each")
        signals = [place for place, one in enumerate(table.columns) if place != key and _holds_samples(one)]
        is_key = signals and tells_signals_apart(column.name, list(names.values()))
        if is_key and (key in table.texts or _numbers_channels(table.values[key])):
            check_channels(len(names))
            return {name: _part(table, key, value, name, signals) for value, name in names.items()}
    return {}
