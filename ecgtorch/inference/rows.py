"""The rows of a table of predictions, and what they say beside their numbers."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.inference.pipeline import Findings
from ecgtorch.io.leads import KNOWN_LEADS
from ecgtorch.io.record import Record
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import Outcome
from ecgtorch.preprocessing.status import EMPTY, Status, in_words

OK = "ok"
#: With ``per="auto"``, a record longer than this gets a row for each window.
LONG_RECORD_SECONDS = 300.0
# Columns that a table has only where some row needs them.
OPTIONAL_COLUMNS = ("time_s", "unsupported", "note")
# With fewer windows than this, a record's mean hides none of them.
_FEWEST_TO_DISAGREE = 3
_LEFT_OUT = {"too noisy or without beats": (Status.NOISY, Status.NO_BEATS), "too many gaps": (Status.TOO_MANY_GAPS,)}


class Row(NamedTuple):
    """A row of predictions.

    Attributes:
        status: ``"ok"``, or the reason why the row has no result.
        time: The time of its beat or window in seconds, or NaN for a whole record.
        values: Its results (column,), if it has any.
        notes: Doubts about those results.
        leads: Those of the model's leads that the results come from.
        decision: The decision, where the values alone do not give it.
    """

    status: str
    time: float = np.nan
    values: np.ndarray | None = None
    notes: Sequence[str] = ()
    leads: Sequence[str] | None = None
    decision: str = ""


def table_of(
    outcomes: list[Outcome],
    columns: Sequence[str],
    cells: Callable[[Row], list[Any]],
    unsupported: Callable[[Row], str] | None,
) -> pd.DataFrame:
    """Lay out the rows of some records as a table.

    Args:
        outcomes: For each record, its list of :class:`Row` or the cause of its failure.
        columns: The names of the result columns.
        cells: Gives the result columns of a row that has values.
        unsupported: Gives a row's column of that name. With None the table has no such column.
    """
    lines = []
    for name, record, cause, result in outcomes:
        rows = [Row(cause)] if cause else result
        record_notes = () if record is None else record.notes
        for row in rows:
            line = [name, row.status, row.time]
            line += [np.nan] * len(columns) if row.values is None else cells(row)
            if unsupported is not None:
                line.append(unsupported(row))
            line.append("; ".join([*record_notes, *row.notes]))
            lines.append(line)
    remarks = ["note"] if unsupported is None else ["unsupported", "note"]
    return pd.DataFrame(lines, columns=["record", "status", "time_s", *columns, *remarks])


def _is_blank(column: pd.Series) -> bool:
    return bool((column.isna() | (column == "")).all())


def without_unused_columns(table: pd.DataFrame, per: str) -> pd.DataFrame:
    """Drop the optional columns that no row uses. A table of beats or windows always keeps its times."""
    unused = [name for name in OPTIONAL_COLUMNS if name in table and _is_blank(table[name])]
    if per not in ("record", "auto") and "time_s" in unused:
        unused.remove("time_s")
    return table.drop(columns=unused)


def stand_in_notes(settings: Preprocessing, recorded: Sequence[str]) -> list[str]:
    """Say so if another lead stands in for the one that the model was trained on."""
    used = settings.leads_from(recorded)[0]
    own = settings.leads[0]
    # A lone lead without a standard name, as a watch or a chest strap gives, is what such a model expects.
    is_expected = used not in KNOWN_LEADS and len(recorded) == 1
    if used == own or is_expected:
        return []
    return [f"lead {used} stands in for lead {own}, on which the model was trained"]


def leads_and_notes(found: Findings, row: int, settings: Preprocessing) -> tuple[list[str], list[str]]:
    """Return the leads that a record's result comes from, and what the guard says of them."""
    leads = list(compress(settings.leads, found.present[row].tolist()))
    return leads, found.verdict.notes(row, leads)


def example_rows(found: Findings, row: int, fs: float, notes: Sequence[str], leads: Sequence[str]) -> list[Row]:
    """Return a row for each beat or window of a record."""
    examples = zip(found.example_status[row], found.samples[row] / fs, found.example_values[row], strict=True)
    return [
        Row(in_words(code), time) if code else Row(OK, time, values, notes, leads)
        for code, time, values in examples
        if code != EMPTY
    ]


def _disagreement_notes(probabilities: np.ndarray, classes: Sequence[str]) -> list[str]:
    """Name the classes that win in only some (window, class), since a short episode would vanish in the mean."""
    counts = np.bincount(probabilities.argmax(1), minlength=len(classes))
    counts[probabilities.mean(0).argmax()] = 0
    if len(probabilities) < _FEWEST_TO_DISAGREE or not counts.any():
        return []
    others = ", ".join(f"{name} in {count}" for name, count in zip(classes, counts, strict=True) if count)
    return [f"some of its {len(probabilities)} windows differ: {others}; --per window shows them"]


def window_notes(found: Findings, row: int, settings: Preprocessing, classes: Sequence[str]) -> list[str]:
    """Say what the mean over a record's windows hides. Only a multiclass model has ``classes``."""
    status = found.example_status[row]
    if len(status) == 1:
        return []
    notes = _disagreement_notes(found.example_values[row, status == 0], classes) if classes else []
    if not settings.checks:
        return notes
    for cause, codes in _LEFT_OUT.items():
        count = np.isin(status, codes).sum()
        if count:
            notes.append(f"{cause} in {count} of its {(status != EMPTY).sum()} windows, which were left out")
    return notes


def batch_rows(
    found: Findings,
    records: Sequence[Record],
    settings: Preprocessing,
    per: str,
    classes: Sequence[str],
    cause: Callable[[Findings, int, float], str],
) -> list[list[Row]]:
    """Return the rows of each record in a batch.

    Args:
        found: What the pipeline found in the batch, on the host.
        records: The batch's records, which have the same leads.
        settings: The model's preprocessing.
        per: What a row stands for, as in :meth:`Model.predict`.
        classes: The labels of a multiclass model, and otherwise none.
        cause: Puts a failure into words, given ``found``, the record's number and its duration in seconds.
    """
    has_windows = settings.example_unit == "window"
    shared_notes = stand_in_notes(settings, records[0].leads)
    tables = []
    for row, record in enumerate(records):
        is_long = has_windows and record.duration > LONG_RECORD_SECONDS
        wants_examples = per == settings.example_unit or (per == "auto" and is_long)
        leads, notes = leads_and_notes(found, row, settings)
        notes += shared_notes
        if wants_examples and not found.verdict.status[row]:
            tables.append(example_rows(found, row, settings.fs, notes, leads))
        elif found.status[row]:
            tables.append([Row(cause(found, row, record.duration))])
        else:
            if has_windows:
                notes += window_notes(found, row, settings, classes)
            tables.append([Row(OK, np.nan, found.values[row], notes, leads)])
    return tables
