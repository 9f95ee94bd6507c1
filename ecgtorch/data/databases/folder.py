"""A user's own recordings, with a table of labels."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.data.class_names import UNKNOWN_WORDS, classes_in, classes_of, count_classes, from_classes, is_unknown
from ecgtorch.data.databases.files import data_folder, file_entry
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.channels.description import Columns
from ecgtorch.io.reading import is_record_name, locate
from ecgtorch.io.subjects import is_missing_subject, spelling_key
from ecgtorch.io.tables.sheet import RECORD_COLUMNS, SUBJECT_COLUMNS, Sheet, read_sheet

_VALUES = {
    **dict.fromkeys(("1", "true", "yes", "y"), 1.0),
    **dict.fromkeys(("0", "false", "no", "n"), 0.0),
    **dict.fromkeys(UNKNOWN_WORDS, math.nan),
}
_WHOLE_NUMBER = re.compile(r"^([01])(?:[.,]0*)?(?:[eE][-+]?0+)?$")
_SPLIT_NAMES = {"train": "train", "training": "train", "val": "val", "validation": "val", "test": "test"}
_CLASS_COLUMNS = ("label", "class", "target", "diagnosis")
_DEFAULT_TABLE, _CHALLENGE_TABLE = "labels.csv", "REFERENCE.csv"
_DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def _mapped(sheet: Sheet, column: str, meanings: dict[str, Any], expected: str) -> list[Any]:
    cells = [_WHOLE_NUMBER.sub(r"\1", cell) for cell in sheet.column(column)]
    for row, cell in enumerate(cells):
        if cell.casefold() not in meanings:
            raise sheet.error(row, f"{column} is {cell!r}; expected {expected}")
    return [meanings[cell.casefold()] for cell in cells]


def _is_yes_or_no(cells: Sequence[str]) -> bool:
    return all(_WHOLE_NUMBER.sub(r"\1", cell).casefold() in _VALUES for cell in cells)


def _values(sheet: Sheet, column: str) -> list[float]:
    cells = sheet.column(column)
    with_comma = [row for row, cell in enumerate(cells) if "," in cell]
    for row, cell in enumerate(cells):
        if not is_unknown(cell) and not _DECIMAL.fullmatch(cell):
            raise sheet.error(row, f"{column} is {cell!r}; expected a number or nothing")
    has_points = any("." in cell for cell in cells)
    if with_comma and (has_points or all(_MAYBE_THOUSANDS.fullmatch(cells[row]) for row in with_comma)):
        cause = f"{column} is {cells[with_comma[0]]!r}, whose comma may mark thousands; write a decimal point or none"
        raise sheet.error(with_comma[0], cause)
    return [math.nan if is_unknown(cell) else float(cell.replace(",", ".")) for cell in cells]


def _stated_splits(sheet: Sheet, subjects: list[str]) -> list[str | None]:
    if sheet.find("split") is None:
        return [None] * len(subjects)
    splits = _mapped(sheet, "split", _SPLIT_NAMES, "train, val or test")
    sides: dict[str, str] = {}
    if sheet.find(*SUBJECT_COLUMNS) is None:
        return splits
    for row, (subject, split) in enumerate(zip(subjects, splits, strict=True)):
        side = sides.setdefault(spelling_key(subject), split)
        if side != split and not is_missing_subject(subject):
            raise sheet.error(row, f"subject {subject!r} is in both {side} and {split}")
    return splits


class FolderData(EcgData):
    """A DataModule over your own recordings, which a table lists with their labels.

    The table has the columns ``record``, ``subject`` and the labels, and may have a column ``split``.

    Each label may have a column of its own, of 1 and 0 (or yes and no, true and false), or of values for a regression.
    Or one column holds each record's class name, or several, as in ``AF;LBBB``. An empty cell is unknown and adds
    nothing to the loss. A table with no header, such as the ``REFERENCE.csv`` of PhysioNet's Challenge 2017, has two
    columns: the record and its label.

    Args:
        root: The folder at which the table's paths start.
        table: The table's file; by default ``labels.csv`` in ``root``, or else ``REFERENCE.csv``.
        encoding: The code page of the table and of text recordings, if they are not UTF-8, UTF-16 or cp1252.
        fs: The sampling rate in Hz of files that state none.
        units: The unit of files that state none, such as ``"uV"``.
        leads: Names for the leads of files that name none.
        column: The column of class names; by default one called ``label``, ``class``, ``target`` or ``diagnosis``.
        gain: The counts per mV of files that hold a converter's raw counts.
        columns: The columns or channels to read from each recording, as in :func:`ecgtorch.read`.
        classes: Other names for the classes in that column, such as ``{"N": "normal"}``.
        **options: The keywords of :class:`EcgData`.
    """

    def __init__(
        self,
        root: PathLike | None,
        table: PathLike | None = None,
        encoding: str | None = None,
        fs: float | None = None,
        units: str | None = None,
        leads: Sequence[str] | None = None,
        column: str | None = None,
        gain: float | None = None,
        columns: Columns | None = None,
        classes: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root = data_folder(root)
        self.encoding = encoding
        self.column = column
        self.table = Path(table) if table and Path(table).is_file() else self.root / (table or _DEFAULT_TABLE)
        if self.table.name == _DEFAULT_TABLE and not self.table.exists() and (self.root / _CHALLENGE_TABLE).exists():
            self.table = self.root / _CHALLENGE_TABLE
        self.reading: dict[str, Any] = {"fs": fs, "units": units, "leads": leads, "encoding": encoding}
        self.reading |= {"gain": gain, "columns": columns}
        self.classes = {str(old): str(new) for old, new in (classes or {}).items()}
        self.description = f"{self.root.resolve().name}/{self.table.name}"

    @cached_property
    def _sheet(self) -> Sheet:
        return read_sheet(self.table, self.encoding, names_record=lambda name: is_record_name(name, self.root))

    @property
    def _shared_column(self) -> str | None:
        """The column that holds the labels, if they have none of their own."""
        return self.column or self._sheet.find(*_CLASS_COLUMNS)

    def _classes(self, column: str) -> list[str]:
        cells = self._sheet.column(column)
        if not self.classes:
            return cells
        listed = zip(cells, classes_of(cells, list(self.classes)), strict=True)
        return [";".join(self.classes.get(name, name) for name in names) if names else cell for cell, names in listed]

    def list_labels(self) -> list[str]:
        sheet = self._sheet
        shared = self._shared_column
        if shared and self.target_kind.is_exclusive:
            return classes_in(self._classes(shared))
        if shared and self.target_kind.has_classes and not _is_yes_or_no(self._classes(shared)):
            return self._common_labels(count_classes(classes_of(self._classes(shared))))
        if self.column:
            return [self.column]
        others = {sheet.find(*RECORD_COLUMNS), sheet.find(*SUBJECT_COLUMNS), sheet.find("split"), ""}
        columns = {name: sheet.column(name) for name in sheet.header if name not in others}
        filled = {name: [cell for cell in cells if not is_unknown(cell)] for name, cells in columns.items()}
        if not self.target_kind.has_classes:
            numeric = [name for name, cells in filled.items() if all(map(_DECIMAL.fullmatch, cells))]
            return [name for name in numeric if not _is_yes_or_no(filled[name])]
        return [name for name, cells in filled.items() if cells and _is_yes_or_no(cells)]

    def _rows_of(self, columns: Sequence[str]) -> np.ndarray:
        """From a column per label."""
        if not self.target_kind.has_classes:
            return np.array([_values(self._sheet, column) for column in columns]).T
        return np.array([_mapped(self._sheet, column, _VALUES, "1, 0 or nothing") for column in columns]).T

    def _label_rows(self) -> np.ndarray:
        sheet = self._sheet
        shared = self._shared_column
        if shared is None or (self.column is None and all(sheet.find(label) for label in self.labels)):
            return self._rows_of(self.labels)
        cells = self._classes(shared)
        # A table without a header cannot name its one label, so it takes the name that is asked for.
        may_be_renamed = len(self.labels) == 1 and (self.column or not sheet.has_header)
        if not self.target_kind.has_classes:
            return self._rows_of([shared] if may_be_renamed else self.labels)
        if may_be_renamed and self.labels[0] not in cells and _is_yes_or_no(cells):
            return self._rows_of([shared])
        try:
            return from_classes(classes_of(cells, self.labels), self.labels)
        except EcgError as error:
            raise EcgError(f"{self.table}: {error}") from error

    def _subjects(self, sheet: Sheet, paths: list[Path]) -> list[str]:
        if sheet.find(*SUBJECT_COLUMNS) is None:
            self._note(f"{self.table.name} has no subject column, so each record counts as a subject of its own.")
            self.names_subjects = False
            return [str(path) for path in paths]
        return sheet.column(*SUBJECT_COLUMNS)

    def list_entries(self) -> list[Entry]:
        sheet = self._sheet
        paths = sheet.records(self.root)
        seen: dict[str, int] = {}
        for row, path in enumerate(paths):
            first = seen.setdefault(os.path.realpath(locate(path)), row)
            if first != row:
                raise sheet.error(row, f"{path.name} is listed on line {sheet.lines[first]} too")
        subjects = self._subjects(sheet, paths)
        rows = zip(paths, subjects, self._label_rows().tolist(), _stated_splits(sheet, subjects), strict=True)
        return [file_entry(*row, **self.reading) for row in rows]
