"""Labelled stretches of time in WFDB annotation files: rhythms, waves, or any others in brackets."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.wfdb.annotations import as_note, read_timed, waves_among, write_marks

if TYPE_CHECKING:
    import pandas as pd

Interval = tuple[float, float, str]

_RHYTHM_CHANGE = "+"
#: The rhythm that follows an interval, where no other begins. It claims nothing, as ``(N`` would.
NO_RHYTHM = "none"
_WAVES = {"P": ("p", "p_on", "p_off"), "QRS": ("N", "qrs_on", "qrs_off"), "T": ("t", "t_on", "t_off")}
# Where no wave is marked for longer than this many seconds, the annotator has left out beats.
_LONGEST_UNMARKED = 2.0


def _rhythms(times: np.ndarray, symbols: list[str], notes: list[str]) -> list[Interval]:
    marks = zip(times.tolist(), symbols, notes, strict=True)
    changes = [(time, note[1:]) for time, symbol, note in marks if symbol == _RHYTHM_CHANGE and note.startswith("(")]
    if not changes:
        return []
    # Before the first mark the rhythm is unknown.
    edges = pairwise([(0.0, ""), *changes, (math.inf, "")])
    return [(start, end, label) for (start, label), (end, _) in edges if label != NO_RHYTHM]


def read_rhythms(path: Path) -> list[Interval]:
    """In order, with an empty name before the first. A file that marks none gives none."""
    return _rhythms(*read_timed(path))


def _in_brackets(times: np.ndarray, symbols: list[str], notes: list[str]) -> Iterator[Interval]:
    begun: dict[str, float] = {}
    for time, symbol, note in zip(times.tolist(), symbols, notes, strict=True):
        if note and symbol == "(":
            begun.setdefault(note, time)
        elif note in begun and symbol == ")":
            yield begun.pop(note), time, note


def _waves(times: np.ndarray, symbols: list[str]) -> list[Interval]:
    table = waves_among(times, symbols)
    found = [(*bounds, label) for label, (_, *names) in _WAVES.items() for bounds in table[names].dropna().to_numpy()]
    if not found:
        return []
    # Where a T wave has only its end marked, any time since the complex may be part of it.
    unclear = [(*bounds, "") for bounds in table.loc[table["t_on"].isna(), ["qrs_off", "t_off"]].dropna().to_numpy()]
    marked: list[Any] = sorted(x[:2] for x in found + unclear)
    edges = pairwise([(-math.inf, -math.inf), *marked, (math.inf, math.inf)])
    unmarked = [(max(end, 0), start, "") for (_, end), (start, _) in edges if start - end > _LONGEST_UNMARKED]
    return [*found, *unclear, *unmarked]  # type: ignore[list-item]


def read_intervals(path: PathLike, fs: float | None = None) -> "pd.DataFrame":
    """Read the labelled stretches of a WFDB annotation file.

    A rhythm such as ``(AFIB`` lasts until the next. Waves that are marked as ``( p ) ( N ) ( t )`` get the labels
    ``P``, ``QRS`` and ``T``. Brackets that have a note get that as their label. ``fs`` is needed only if neither the
    file nor a WFDB header beside it gives the sampling rate.

    Returns:
        A row per interval, with ``start_s``, ``end_s`` and ``label``. The last rhythm ends at infinity. An empty label
        marks time that was not annotated.
    """
    import pandas as pd

    times, symbols, notes = read_timed(Path(path), fs)
    found = list(_in_brackets(times, symbols, notes)) or _waves(times, symbols)
    rows = sorted(x for x in [*_rhythms(times, symbols, notes), *found] if x[1] > x[0])
    return pd.DataFrame(rows, columns=["start_s", "end_s", "label"])


def _marks(rows: Sequence[Interval]) -> list[tuple[float, str, str]]:
    """The time, symbol and note of each mark, for intervals in the order of their starts."""
    if any(later[0] < earlier[1] for earlier, later in pairwise(rows)):
        brackets = [mark for start, end, label in rows for mark in ((start, "(", label), (end, ")", label))]
        return sorted(brackets, key=lambda mark: mark[0])
    if all(label.upper() in _WAVES for *_, label in rows):
        waves = (((x, "(", ""), ((x + y) / 2, _WAVES[label.upper()][0], ""), (y, ")", "")) for x, y, label in rows)
        return [mark for wave in waves for mark in wave]
    return _changes(rows)


def _changes(rows: Sequence[Interval]) -> list[tuple[float, str, str]]:
    changes = {0.0: NO_RHYTHM} | {end: NO_RHYTHM for _, end, _ in rows} | {start: label for start, _, label in rows}
    return [(time, _RHYTHM_CHANGE, f"({label}") for time, label in sorted(changes.items())]


def write_intervals(intervals: "pd.DataFrame", fs: float, path: PathLike, overwrite: bool = False) -> None:
    """Write labelled stretches as WFDB annotations, which :func:`read_intervals` reads.

    The labels ``P``, ``QRS`` and ``T`` are written as waves, and others as changes of rhythm, with ``(none`` between
    them. If any overlap, each is a pair of brackets with its label as their note.

    Args:
        intervals: A table with the columns ``start_s``, ``end_s`` and ``label``.
        fs: The record's sampling rate in Hz.
        path: The annotation file to write.
        overwrite: Whether to replace a file that ecgtorch did not write, or that has changed since.
    """
    if missing := [name for name in ("start_s", "end_s", "label") if name not in intervals]:
        raise EcgError(f"{path}: the table of intervals lacks the columns {', '.join(missing)}")
    rows = sorted(zip(intervals["start_s"], intervals["end_s"], map(str, intervals["label"]), strict=True))
    _write(_marks(rows), fs, path, overwrite)


def write_rhythms(rows: Sequence[Interval], fs: float, path: PathLike) -> None:
    """As changes of rhythm, whatever their names. No two may overlap."""
    _write(_changes(rows), fs, path, False)


def _write(marks: Sequence[tuple[float, str, str]], fs: float, path: PathLike, overwrite: bool) -> None:
    samples = np.array([round(time * fs) for time, _, _ in marks], np.int64)
    notes = [as_note(note) for _, _, note in marks]
    write_marks(path, samples, [symbol for _, symbol, _ in marks], fs, notes if any(notes) else None, overwrite)
