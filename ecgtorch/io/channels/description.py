"""What a reader is given, and what it gives back."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.record import check_rate
from ecgtorch.io.units import millivolts_per

PASS_FS = "pass fs= (--fs on the command line)"

#: Columns by title or by number, alone or with the lead that each is.
Columns = str | int | Sequence[str | int] | Mapping[str | int, str]


class Channel(NamedTuple):
    """A channel or column as its file describes it.

    Attributes:
        name: What it holds.
        unit: None where the file does not say.
        fs: None where the file does not say.
        title: What the file calls it, if that is not ``name``.
        role: What the reader knows beyond the name: that it is a ``lead``, that it is some ``other`` signal, or that it
            is ``no signal`` at all, such as text or the times of the rows.
    """

    name: str = ""
    unit: str | None = None
    fs: float | None = None
    title: str = ""
    role: Literal["", "lead", "other", "no signal"] = ""


class Parts(NamedTuple):
    """How to read some of a file's ``frames``: ``load(places, first, stop)``, where ``first`` is a multiple of 6."""

    frames: int
    load: Callable[[Sequence[int], int, int], Sequence[np.ndarray]]


class Recording(NamedTuple):
    """An opened file.

    Attributes:
        channels: All of them, in the file's order.
        load: The samples of the channels at these places, in the channels' own units.
        stored: The bytes that it takes on disk.
        has_header: Its format has a field for the rate, so that nothing had to be inferred.
        trusts_names: Where some channels are called ECG, the rest are taken to be something else.
        notes: The reader's doubts.
        tables: The names, in lower case, of the arrays of several channels that were opened.
        parts: Where it can be read a part at a time.
    """

    channels: tuple[Channel, ...]
    load: Callable[[Sequence[int]], Sequence[np.ndarray]]
    stored: int
    has_header: bool = False
    trusts_names: bool = False
    notes: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()
    parts: Parts | None = None


def loader(rows: Sequence[np.ndarray] | np.ndarray) -> Callable[[Sequence[int]], Sequence[np.ndarray]]:
    """The ``load`` of a file that is in memory already."""
    return lambda places: [rows[place] for place in places]


class Hints(NamedTuple):
    """The keywords of :func:`ecgtorch.read`. Each of ``columns`` is a title or number with its lead's name, if any."""

    fs: float | None = None
    units: str | None = None
    leads: tuple[str, ...] | None = None
    encoding: str | None = None
    gain: float | None = None
    columns: tuple[tuple[str | int, str], ...] = ()


def _column(item: object) -> tuple[str | int, str]:
    if isinstance(item, Integral):
        return int(item), ""
    column, has_lead, lead = str(item).rpartition("=")
    return (column.strip(), lead.strip()) if has_lead else (lead.strip(), "")


def _listed(items: Any) -> list[Any]:
    """Text is split at its commas, as on the command line."""
    if isinstance(items, str):
        return [item.strip() for item in items.split(",")]
    return list(items) if np.iterable(items) else [items]


def _columns(columns: Columns | None) -> tuple[tuple[str | int, str], ...]:
    if columns is None:
        return ()
    if isinstance(columns, Mapping):
        return tuple((_column(column)[0], str(lead)) for column, lead in columns.items())
    return tuple(map(_column, _listed(columns)))


def checked_hints(
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    encoding: str | None = None,
    gain: float | None = None,
    columns: Columns | None = None,
) -> Hints:
    if units is not None and millivolts_per(str(units)) is None:
        raise EcgError(f"units must be V, mV, uV or nV, got {units!r}")
    if gain is not None and not (isinstance(gain, Real) and 0 < abs(gain) < math.inf):
        raise EcgError(f"gain must be the counts per mV, a number other than 0; got {gain!r}")
    names = None if leads is None else tuple(_listed(leads))
    return Hints(None if fs is None else check_rate(fs), units, names, encoding, gain, _columns(columns))
