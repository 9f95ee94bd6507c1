"""Telling a folder's recordings from its labels, notes and results, by the first lines of each."""

import re
from itertools import groupby, islice
from pathlib import Path

from ecgtorch.errors import EcgError
from ecgtorch.io.arrays.json_files import holds_samples
from ecgtorch.io.channels.names import names_an_ecg
from ecgtorch.io.reading import TABLE_SUFFIXES, is_record_name
from ecgtorch.io.tables.header import stated_in
from ecgtorch.io.tables.numbers import is_clock, is_missing, is_number
from ecgtorch.io.tables.parquet import column_names
from ecgtorch.io.tables.rows import is_data, split_rows
from ecgtorch.io.tables.sheet import RECORD_COLUMNS, SUBJECT_COLUMNS, column_key
from ecgtorch.io.tables.titles import parse_title
from ecgtorch.io.tables.withings import is_withings_export
from ecgtorch.io.text import HEAD_BYTES, find_delimiter, split_cells, suffix_of, table_text

_DOCUMENTS = re.compile(
    r"(readme|licen[cs]e|sha\d+sums|md5sums|records|annotators|~\$).*|.*(change[\s_-]?log|release[\s_-]?notes).*"
    # What the monitor writes, perhaps beside its records.
    r"|.*\.(trend|episodes|shifts|rhythms)\.csv",
    re.IGNORECASE,
)
_ROWS_SEEN = 60
# This many rows of numbers in a row make a table a recording.
_ROWS_OF_SAMPLES = 8
# A table with one of these columns has a row for each person or event.
_ABOUT_PEOPLE = {
    *map(column_key, SUBJECT_COLUMNS),
    *("participantid", "ecgid", "age", "sex", "gender", "diagnosis", "description", "onset"),
}


def _head(path: Path, encoding: str | None) -> str:
    """Nothing for a file that cannot be read as a table: reading it as a record will report the cause."""
    try:
        return table_text(path, encoding, only_head=True)
    except (EcgError, OSError):
        return ""


def _rows_of(text: str) -> list[list[str]]:
    try:
        delimiter, text = find_delimiter(text)
        return [cells for _, cells in islice(split_cells(text, delimiter), _ROWS_SEEN)]
    except EcgError:
        return []


def first_rows(path: Path, encoding: str | None) -> list[list[str]]:
    return _rows_of(_head(path, encoding))


def _is_text(cell: str) -> bool:
    return not (is_number(cell) or is_clock(cell) or is_missing(cell))


def lists_records(rows: list[list[str]]) -> bool:
    for number, cells in enumerate(rows):
        column = next((k for k, cell in enumerate(cells) if column_key(cell) in RECORD_COLUMNS), None)
        # "Record,100" above a table of samples is no header.
        if column is not None and not any(map(is_number, cells)):
            below = [row for row in rows[number + 1 :] if column < len(row)]
            return not below or any(_is_text(row[column]) for row in below[-3:]) or any(map(_is_text, below[-1]))
    return False


def _is_headerless_list(rows: list[list[str]], folder: Path) -> bool:
    """Whether the first column names recordings, as in a ``REFERENCE.csv``."""
    has_text = bool(rows) and any(map(_is_text, rows[0]))
    return has_text and any(is_record_name(cells[0], folder) for cells in rows[:3])


def _has_rows_of_samples(text: str) -> bool:
    try:
        rows = [cells for _, cells in split_rows(text)[0]]
    except EcgError:
        return True
    # With a row for each lead, the head may end inside the first.
    if any(sum(map(is_number, cells)) > _ROWS_SEEN for cells in rows):
        return True
    return any(are_data and len(list(run)) >= _ROWS_OF_SAMPLES for are_data, run in groupby(rows, is_data))


def _has_ecg_column(rows: list[list[str]]) -> bool:
    titled = (k for k, cell in enumerate(rows[0]) if len(cell.split()) < 4 and names_an_ecg(parse_title(cell)[0]))
    # The second row may hold units, and the last may be cut off.
    return any(not any(_is_text(row[k]) for row in rows[2:-1] if k < len(row)) for k in titled)


def _is_other_table(path: Path, encoding: str | None) -> bool:
    text = _head(path, encoding)
    if is_withings_export(text):
        return False
    rows = _rows_of(text)
    if lists_records(rows) or _is_headerless_list(rows, path.parent):
        return True
    # A recording that was cut off is still one, so that its fault is reported.
    if not rows or _has_ecg_column(rows):
        return False
    if len(rows[0]) > 2 and not any(map(is_number, rows[0])) and _ABOUT_PEOPLE & set(map(column_key, rows[0])):
        return True
    if _has_rows_of_samples(text) or all(map(is_data, rows[1:] or rows)):
        return False
    return len(rows) > _ROWS_SEEN // 3 or stated_in(text.split("\n")).fs is None


def is_no_recording(path: Path, encoding: str | None) -> bool:
    """Whether a file in a folder is plainly something else: a licence, a changelog, labels, a sidecar, results."""
    suffix = suffix_of(path)
    if suffix == ".parquet":
        return bool(set(RECORD_COLUMNS) & set(map(column_key, column_names(path))))
    if suffix in (".json", ".jsonl"):
        try:
            with path.open("rb") as file:
                return not holds_samples(file.read(HEAD_BYTES))
        except OSError:
            return False
    return suffix in TABLE_SUFFIXES and (bool(_DOCUMENTS.fullmatch(path.name)) or _is_other_table(path, encoding))
