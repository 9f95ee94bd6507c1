"""A user's own recordings, with a table of labels."""

import logging
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgtorch._files import PathLike
from ecgtorch.data.cache import Entry
from ecgtorch.data.files import data_folder, file_entry
from ecgtorch.data.module import EcgData
from ecgtorch.io.reading import locate
from ecgtorch.io.tables.sheet import SUBJECT_COLUMNS, Sheet, read_sheet

log = logging.getLogger(__name__)

_VALUES = {
    **dict.fromkeys(("1", "true", "yes", "y"), 1.0),
    **dict.fromkeys(("0", "false", "no", "n"), 0.0),
    **dict.fromkeys(("", "na", "n/a", "nan"), math.nan),
}
_WHOLE_NUMBER = re.compile(r"^([01])(?:[.,]0*)?(?:[eE][-+]?0+)?$")
_SPLIT_NAMES = {"train": "train", "training": "train", "val": "val", "validation": "val", "test": "test"}


def _mapped(sheet: Sheet, column: str, meanings: dict[str, Any], expected: str) -> list[Any]:
    cells = [_WHOLE_NUMBER.sub(r"\1", cell) for cell in sheet.column(column)]
    for row, cell in enumerate(cells):
        if cell.casefold() not in meanings:
            raise sheet.error(row, f"{column} is {cell!r}; expected {expected}")
    return [meanings[cell.casefold()] for cell in cells]


def _stated_splits(sheet: Sheet, subjects: list[str]) -> list[str | None]:
    if sheet.find("split") is None:
        return [None] * len(subjects)
    splits, sides = _mapped(sheet, "split", _SPLIT_NAMES, "train, val or test"), {}  # type: ignore[var-annotated]
    for row, (subject, split) in enumerate(zip(subjects, splits, strict=True)):
        if sides.setdefault(subject, split) != split:
            raise sheet.error(row, f"subject {subject!r} is in both {sides[subject]} and {split}")
    return splits


class FolderData(EcgData):
    """Recordings listed in a table with the columns ``record``, ``subject``, one per label and, at will, ``split``.

    Labels are 1 or 0 (or yes and no, true and false); an empty cell is unknown and adds nothing to the loss.

    Args:
        root: The folder at which the table's paths start.
        table: The table's file; by default ``labels.csv`` in ``root``.
        encoding: The code page of the table and of text recordings, if they are not Unicode.
        fs: Sampling rate, for files that give none.
        units: Unit, for files that give none.
        leads: Lead names, for files that give none.
        **options: Those of :class:`EcgData`.
    """

    def __init__(
        self,
        root: PathLike | None,
        table: PathLike | None = None,
        encoding: str | None = None,
        fs: float | None = None,
        units: str | None = None,
        leads: Sequence[str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.root, self.encoding = data_folder(root), encoding
        self.table = Path(table) if table and Path(table).is_file() else self.root / (table or "labels.csv")
        self.reading: dict[str, Any] = {"fs": fs, "units": units, "leads": leads, "encoding": encoding}
        self.description = f"{self.root.resolve().name}/{self.table.name}"

    def _subjects(self, sheet: Sheet, paths: list[Path]) -> list[str]:
        if sheet.find(*SUBJECT_COLUMNS) is None:
            self.notes.append("The table has no subject column, so each record counts as a subject of its own.")
            log.warning("%s: %s", self.table, self.notes[-1])
            return [str(path) for path in paths]
        subjects = sheet.column(*SUBJECT_COLUMNS)
        if "" in subjects:
            raise sheet.error(subjects.index(""), "names no subject")
        return subjects

    def list_entries(self) -> list[Entry]:
        sheet = read_sheet(self.table, self.encoding)
        paths, seen = sheet.records(self.root), {}  # type: ignore[var-annotated]
        for row, path in enumerate(paths):
            if (first := seen.setdefault(os.path.realpath(locate(path)), row)) != row:
                raise sheet.error(row, f"{path.name} is listed on line {sheet.lines[first]} too")
        subjects = self._subjects(sheet, paths)
        labels = zip(*(_mapped(sheet, label, _VALUES, "1, 0 or nothing") for label in self.labels), strict=True)
        rows = zip(paths, subjects, labels, _stated_splits(sheet, subjects), strict=True)
        return [file_entry(*row, **self.reading) for row in rows]
