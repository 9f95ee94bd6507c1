"""A record's labelled intervals or beats, from the rows of a table, from WFDB annotations or from a mask."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ecgtorch.data.class_names import classes_of
from ecgtorch.data.excerpts import UNKNOWN
from ecgtorch.errors import EcgError
from ecgtorch.io import read_intervals
from ecgtorch.io.tables.cells import numbers
from ecgtorch.io.tables.sheet import Sheet
from ecgtorch.io.wfdb.annotations import BEAT_SYMBOLS, TYPE_OF_SYMBOL, read_timed
from ecgtorch.io.wfdb.intervals import Interval
from ecgtorch.tensors.padded import runs_of

#: What is said of a record whose annotations are of no use.
ALL_UNKNOWN: list[Interval] = [(0.0, math.inf, "")]


def _times_in(sheet: Sheet, reads: str) -> tuple[list[float], list[float]]:
    names = ("time_s", "time_s") if reads == "beats" else ("start_s", "end_s")
    if not all(map(sheet.find, names)):
        raise EcgError(
            f"{sheet.path}: a target of {reads} needs the columns {', '.join(dict.fromkeys(names))} and label, with a "
            "row for each; or name the suffix of WFDB annotation files, as in data.annotations=atr"
        )
    starts, ends = (numbers(sheet, name) for name in names)
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if min(start, end) < 0 or end < start:
            raise sheet.error(row, f"the time from {start:g} to {end:g} s is negative or runs backwards")
    return starts, ends


def spans_in_rows(sheet: Sheet, cells: Sequence[str], labels: Sequence[str], reads: str) -> list[list[Interval]]:
    """For each row. An empty time reaches to that end of the record, and a row without times or label says nothing."""
    found: list[list[Interval]] = []
    for row, (start, end, names) in enumerate(zip(*_times_in(sheet, reads), classes_of(cells, labels), strict=True)):
        if math.isnan(start) and names and reads == "beats":
            raise sheet.error(row, "the beat has no time_s")
        if names is None and math.isnan(start) and math.isnan(end):
            found.append([])
            continue
        bounds = 0.0 if math.isnan(start) else start, math.inf if math.isnan(end) else end
        found.append([(*bounds, name) for name in names or [""]])
    return found


def spans_in_file(path: Path, reads: str, names: Mapping[str, str], as_types: bool, fs: float | None) -> list[Interval]:
    """A label gets its new name from ``names``. Otherwise a beat has its symbol or, ``as_types``, its AAMI class."""
    if reads == "beats":
        marks = zip(*read_timed(path, fs)[:2], strict=True)
        names = {**(TYPE_OF_SYMBOL if as_types else {}), **names}
        found = [(time, time, symbol) for time, symbol in marks if symbol in BEAT_SYMBOLS]
    else:
        found = list(read_intervals(path, fs).itertuples(index=False))
    if not found:
        raise EcgError(f"{path}: marks no {reads}")
    return [(start, end, names.get(label, label)) for start, end, label in found]


def spans_in_mask(mask: np.ndarray, labels: Sequence[str], seconds: float) -> list[Interval]:
    """From (label, frame) of 0, 1 and NaN, whose frames divide so many seconds evenly."""
    rows = [*zip(labels, mask == 1, strict=True), ("", np.isnan(mask).any(0))]
    return [(*(run * seconds / mask.shape[1]), label) for label, row in rows for run in runs_of(row)]  # type: ignore[misc]


def count_labels(records: Iterable[Sequence[Interval]]) -> dict[str, int]:
    """How many spans have each label, in the order of the names."""
    return dict(sorted(Counter(label for spans in records for *_, label in spans if label).items()))


def as_spans(found: Sequence[Interval], labels: Sequence[str], reads: str) -> np.ndarray:
    """An entry's ``spans``. Another label than these makes a beat unknown, and an interval one without any of them."""
    places = {label: place for place, label in enumerate(labels)} | {"": UNKNOWN}
    kept = found if reads == "beats" else [span for span in found if span[2] in places]
    return np.array([(start, end, places.get(label, UNKNOWN)) for start, end, label in kept], float).reshape(-1, 3)


def check_found(labels: Sequence[str], records: Iterable[Sequence[Interval]], source: object) -> None:
    found = count_labels(records)
    if not set(labels) & set(found):
        raise EcgError(f"{source}: nothing has the label {labels[0]!r}; it has {', '.join(list(found)[:20]) or 'none'}")
