"""A user's own recordings, with a table of labels."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.data.class_names import classes_in, classes_of, count_classes, from_classes
from ecgtorch.data.databases.files import FileEntries, data_folder
from ecgtorch.data.databases.labelled_spans import (
    ALL_UNKNOWN,
    as_spans,
    check_found,
    count_labels,
    spans_in_file,
    spans_in_rows,
)
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import find_records
from ecgtorch.io.channels.description import Columns
from ecgtorch.io.reading import is_record_name, locate
from ecgtorch.io.subjects import is_missing_subject, spelling_key
from ecgtorch.io.tables.cells import DECIMAL, YES_OR_NO, is_unknown, is_yes_or_no, mapped, numbers, numbers_or_text
from ecgtorch.io.tables.sheet import RECORD_COLUMNS, SUBJECT_COLUMNS, Sheet, read_sheet
from ecgtorch.io.wfdb.intervals import Interval
from ecgtorch.targets import Embedding
from ecgtorch.targets.beat_types import BEAT_TYPES

_SPLIT_NAMES = {"train": "train", "training": "train", "val": "val", "validation": "val", "test": "test"}
_CLASS_COLUMNS = ("label", "class", "target", "diagnosis")
_DEFAULT_TABLE, _CHALLENGE_TABLE = "labels.csv", "REFERENCE.csv"
_TIME_COLUMNS = ("start_s", "end_s", "time_s")
_WFDB_SUFFIXES = (".hea", ".dat", ".mat")


def _same_file(key: str) -> str:
    """The same for every name of a record, from its path in its real folder."""
    name = key[:-4] if key.endswith(_WFDB_SUFFIXES) else key
    file = key if key.endswith(".hea") or os.path.lexists(key) else f"{key}.hea"
    return _same_file(os.path.realpath(file)) if os.path.islink(file) and os.path.exists(file) else name  # noqa: PTH110, PTH114


class FolderData(EcgData):
    """A DataModule over your own recordings, which a table lists with their labels.

    The table has the columns ``record``, ``subject`` and the labels, and may have a column ``split``.

    Each label may have a column of its own, of 1 and 0 (or yes and no, true and false), or of values for a regression.
    Or one column holds each record's class name, or several, as in ``AF;LBBB``. An empty cell is unknown and adds
    nothing to the loss. A table with no header, such as the ``REFERENCE.csv`` of PhysioNet's Challenge 2017, has two
    columns: the record and its label.

    For a target of intervals the table has a row for each, with ``start_s``, ``end_s`` and ``label``, and for one of
    beats ``time_s`` and ``label``. Or these come from WFDB ``annotations``, and the table may then be absent.
    Learning without labels needs no table either.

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
        classes: Other names for the classes in that column, such as ``{"N": "normal"}``, or for those of annotations.
        annotations: The suffix of the WFDB annotation files beside the recordings, such as ``"atr"``.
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
        annotations: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root = data_folder(root)
        self.encoding = encoding
        self.class_column = column
        self.table = Path(table) if table and Path(table).is_file() else self.root / (table or _DEFAULT_TABLE)
        if self.table.name == _DEFAULT_TABLE and not self.table.exists() and (self.root / _CHALLENGE_TABLE).exists():
            self.table = self.root / _CHALLENGE_TABLE
        self.reading: dict[str, Any] = {"fs": fs, "units": units, "leads": leads, "encoding": encoding}
        self.reading |= {"gain": gain, "columns": columns}
        self.classes = {str(old): str(new) for old, new in (classes or {}).items()}
        self.description = f"{self.root.resolve().name}/{self.table.name}"
        self.suffix = f".{annotations.lstrip('.')}" if annotations else ""
        self._has_spans = self.target_kind.reads in ("intervals", "beats")
        if self.suffix and not self._has_spans:
            raise EcgError("annotations give intervals or beats; set model.target to one of those")
        needs_no_table = bool(self.suffix) or self.target_kind.reads == "subjects"
        self._lists_files = needs_no_table and self.table.name == _DEFAULT_TABLE and not self.table.exists()
        if self._lists_files:
            self.description = f"{self.root.resolve().name}/*{self.suffix}"

    @cached_property
    def _sheet(self) -> Sheet:
        if self._lists_files:
            paths = list(map(Path, find_records(self.root, self.encoding)))
            paths = [path for path in paths if not self.suffix or path.with_suffix(self.suffix).is_file()]
            if not paths:
                raise EcgError(f"{self.root}: holds no recording with {self.suffix} annotations")
            return Sheet(self.root, ["record"], [[str(x.relative_to(self.root))] for x in paths], [0] * len(paths))
        return read_sheet(self.table, self.encoding, names_record=lambda name: is_record_name(name, self.root))

    @property
    def _shared_column(self) -> str | None:
        """The column that holds the labels, if they have none of their own."""
        return self.class_column or self._sheet.find(*_CLASS_COLUMNS)

    def _classes(self, column: str) -> list[str]:
        cells = self._sheet.column(column)
        if not self.classes:
            return cells
        listed = zip(cells, classes_of(cells, list(self.classes)), strict=True)
        return [";".join(self.classes.get(name, name) for name in names) if names else cell for cell, names in listed]

    def list_labels(self) -> list[str]:
        if self._has_spans:
            return list(count_labels(self._spans.values()))
        sheet = self._sheet
        shared = self._shared_column
        if shared and self.target_kind.is_exclusive:
            return classes_in(self._classes(shared))
        if shared and self.target_kind.has_classes and not is_yes_or_no(self._classes(shared)):
            return self._common_labels(count_classes(classes_of(self._classes(shared))))
        if self.class_column:
            return [self.class_column]
        others = set(map(sheet.find, self.covariate_names))
        columns = {name: sheet.column(name) for name in self.column_names() if name not in others}
        filled = {name: [cell for cell in cells if not is_unknown(cell)] for name, cells in columns.items()}
        if not self.target_kind.has_classes:
            numeric = [name for name, cells in filled.items() if all(map(DECIMAL.fullmatch, cells))]
            return [name for name in numeric if not is_yes_or_no(filled[name])]
        return [name for name, cells in filled.items() if cells and is_yes_or_no(cells)]

    def _rows_of(self, columns: Sequence[str]) -> np.ndarray:
        """From a column per label."""
        if not self.target_kind.has_classes:
            return np.array([numbers(self._sheet, column) for column in columns]).T
        return np.array([mapped(self._sheet, column, YES_OR_NO, "1, 0 or nothing") for column in columns]).T

    def _label_rows(self) -> np.ndarray:
        sheet = self._sheet
        shared = self._shared_column
        if shared is None or (self.class_column is None and all(sheet.find(label) for label in self.labels)):
            return self._rows_of(self.labels)
        cells = self._classes(shared)
        # A table without a header cannot name its one label, so it takes the name that is asked for.
        may_be_renamed = len(self.labels) == 1 and (self.class_column or not sheet.has_header)
        if not self.target_kind.has_classes:
            return self._rows_of([shared] if may_be_renamed else self.labels)
        if may_be_renamed and self.labels[0] not in cells and is_yes_or_no(cells):
            return self._rows_of([shared])
        try:
            return from_classes(classes_of(cells, self.labels), self.labels)
        except EcgError as error:
            raise EcgError(f"{self.table}: {error}") from error

    def column_names(self) -> list[str]:
        sheet = self._sheet
        others = {sheet.find(*RECORD_COLUMNS), sheet.find(*SUBJECT_COLUMNS), sheet.find("split"), ""}
        return [name for name in sheet.header if name not in others]

    def column(self, name: str) -> np.ndarray:
        return self._of_records(name, numbers_or_text(self._sheet, name))

    @cached_property
    def _paths(self) -> list[str]:
        return self._sheet.paths(self.root)

    @cached_property
    def _first_rows(self) -> np.ndarray:
        """For each row, the first that names its record."""
        paths, listed, seen = self._paths, FileEntries(), dict[str, int]()
        firsts = np.array([seen.setdefault(_same_file(listed.key(path)), row) for row, path in enumerate(paths)])
        if (not self._has_spans or self.suffix) and len(again := np.flatnonzero(firsts != np.arange(len(firsts)))):
            has_times = any(map(self._sheet.find, _TIME_COLUMNS)) and not self._has_spans
            advice = "; for a row per interval, set model.target=intervals" if has_times else ""
            cause = f"{Path(paths[again[0]]).name} is listed on line {self._sheet.lines[firsts[again[0]]]} too{advice}"
            raise self._sheet.error(again[0], cause)
        return firsts

    def _of_records(self, name: str, cells: Any) -> Any:
        """From a cell for each row to one for each record, whose rows must agree."""
        if not self._has_spans:
            return cells
        for row, first in enumerate(self._first_rows):
            if spelling_key(cells[row]) != spelling_key(cells[first]):
                raise self._sheet.error(
                    row, f"{name} differs from that of its record on line {self._sheet.lines[first]}"
                )
        rows = np.unique(self._first_rows)
        return cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows]

    def _annotated(self) -> Iterator[list[Interval]]:
        as_types, faults = self._takes_all or set(self.labels) <= set(BEAT_TYPES), []
        paths = [locate(path).with_suffix(self.suffix) for path in self._paths]
        for path in paths:
            try:
                yield spans_in_file(path, self.target_kind.reads, self.classes, as_types, self.reading["fs"])
            except EcgError as error:
                faults.append(error)
                yield ALL_UNKNOWN
        if len(faults) == len(paths):
            raise faults[0]
        if faults:
            self._note(f"{len(faults)} records count as unlabelled, for want of annotations. The first, {faults[0]}")

    @cached_property
    def _spans(self) -> dict[int, list[Interval]]:
        """By the first row of each record."""
        if self.suffix:
            return dict(enumerate(self._annotated()))
        cells = self._classes(self._shared_column or _CLASS_COLUMNS[0]) if self._sheet.find(*_TIME_COLUMNS) else []
        rows = spans_in_rows(self._sheet, cells, () if self._takes_all else self.labels, self.target_kind.reads)
        spans: dict[int, list[Interval]] = {}
        for first, own in zip(self._first_rows.tolist(), rows, strict=True):
            spans.setdefault(first, []).extend(own)
        return spans

    def _subjects(self, sheet: Sheet, paths: list[str]) -> list[str]:
        if sheet.find(*SUBJECT_COLUMNS) is None:
            cause = "No table names the subjects" if self._lists_files else f"{sheet.path.name} has no subject column"
            self._note(f"{cause}, so each record counts as a subject of its own.")
            self.names_subjects = False
            return paths
        return sheet.column(*SUBJECT_COLUMNS)

    def _splits_of(self, sheet: Sheet, subjects: list[str]) -> list[str | None]:
        if sheet.find("split") is None:
            return [None] * len(subjects)
        splits = mapped(sheet, "split", _SPLIT_NAMES, "train, val or test")
        sides: dict[str, str] = {}
        if sheet.find(*SUBJECT_COLUMNS) is None:
            return splits
        for row, (subject, split) in enumerate(zip(subjects, splits, strict=True)):
            side = sides.setdefault(spelling_key(subject), split)
            if side != split and not is_missing_subject(subject):
                raise sheet.error(row, f"subject {subject!r} is in both {side} and {split}")
        return splits

    def _unlisted(self, entries: list[Entry], listed: FileEntries) -> list[Entry]:
        """An encoder also learns from the recordings that the folder's own table has no labels for."""
        if self.target_kind.name != Embedding.name or self._lists_files or self.table.name != _DEFAULT_TABLE:
            return []
        known = {_same_file(entry.key) for entry in entries}
        paths = [x for x in find_records(self.root, self.encoding) if _same_file(listed.key(x)) not in known]
        if paths:
            self._note(f"{len(paths)} recordings are not in {self.table.name}, and are used too.")
        return [listed(path, "" if self.names_subjects else path, (), entries[0].split and "train") for path in paths]

    def list_entries(self) -> list[Entry]:
        sheet, listed, reads = self._sheet, FileEntries(**self.reading), self.target_kind.reads
        count, paths = len(self._first_rows), self._paths
        subjects = self._subjects(sheet, paths)
        splits = self._splits_of(sheet, subjects)
        if not self._has_spans:
            labels = self._label_rows() if reads == "labels" else [()] * count
            entries = list(map(listed, paths, subjects, labels, splits))
            return entries + self._unlisted(entries, listed)
        check_found(self.labels, self._spans.values(), self.description)
        self._of_records("split", splits)
        if self.names_subjects:
            self._of_records("subject", subjects)
        spans = {row: as_spans(own, self.labels, reads) for row, own in self._spans.items()}
        return [listed(paths[row], subjects[row], (), splits[row], spans=own) for row, own in spans.items()]
