"""Tables that list records: labels, groups, times."""

import os
import re
import unicodedata
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.text import find_delimiter, split_cells, table_text, zero_bytes_advice

RECORD_COLUMNS = ("record", "file", "filename", "path")
SUBJECT_COLUMNS = ("subject", "subject_id", "patient", "patient_id")
_PLAIN_PATH = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*" if os.sep == "/" else r"\w[\w.-]*")


def column_key(name: str) -> str:
    """Column names match whatever their case, spacing and Unicode form."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).strip("'").casefold()


@dataclass(frozen=True)
class Sheet:
    """A table of text cells, with the line that each row came from."""

    path: Path
    header: list[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    has_header: bool = True

    def find(self, *names: str) -> str | None:
        """The file's spelling of the first of ``names`` that is a column."""
        spellings = {column_key(column): column for column in self.header}
        return next((spellings[key] for key in map(column_key, names) if key in spellings), None)

    def column(self, *names: str) -> list[str]:
        name = self.find(*names)
        if name is None:
            raise EcgError(f"{self.path}: no column {names[0]!r}; it has {', '.join(filter(None, self.header))}")
        index = self.header.index(name)
        return [row[index] for row in self.rows]

    def error(self, row: int, cause: str) -> EcgError:
        return EcgError(f"{self.path}: line {self.lines[row]}: {cause}")

    def paths(self, root: Path) -> list[str]:
        """The record column as paths; relative ones start at ``root``."""
        cells = self.column(*RECORD_COLUMNS)
        if "" in cells:
            raise self.error(cells.index(""), "names no record")
        # Our own tables guard names such as "-1" from spreadsheets with an apostrophe.
        start = str(root / "_")[:-1]
        # pathlib would take ten seconds for a million names, of which nearly all need nothing from it.
        return [
            start + cell
            if _PLAIN_PATH.fullmatch(cell)
            else str(root / re.sub(r"^'(?=[-=+@])", "", cell).replace("\\", "/"))
            for cell in cells
        ]

    def records(self, root: Path) -> list[Path]:
        return list(map(Path, self.paths(root)))


def _without_header(
    path: Path, rows: list[tuple[int, tuple[str, ...]]], names_record: Callable[[str], bool]
) -> Sheet | None:
    """Rows of a record and its label. The first row must be no header: its file exists, or its label comes again."""
    if not any(names_record(cells[0]) for _, cells in rows):
        return None
    first, *others = (cells for _, cells in rows)
    if not names_record(first[0]) and not (first[1:2] and any(cells[1:2] == first[1:2] for cells in others)):
        raise EcgError(f"line {rows[0][0]}: {first[0]!r} is no recording; in a header, call that column record")
    for line, cells in rows:
        if any(cells[2:]):
            raise EcgError(f"line {line} has {len(cells)} cells, and without a header there must be two: record, label")
    pairs = [[*cells, ""][:2] for _, cells in rows]
    return Sheet(path, ["record", "label"], pairs, [line for line, _ in rows], has_header=False)


def _parse(path: Path, encoding: str | None, names_record: Callable[[str], bool] | None) -> Sheet:
    delimiter, text = find_delimiter(table_text(path, encoding))
    # Tuples and an array, since lists and numbers for a million rows take seconds to collect and twice the memory.
    lines, rows = array("q"), []
    for line, row in split_cells(text, delimiter):
        if not row[0].startswith("# "):
            lines.append(line)
            rows.append(tuple(row))
    wanted = set(map(column_key, RECORD_COLUMNS))
    start = next((i for i, cells in enumerate(rows) if wanted & set(map(column_key, cells))), None)
    if start is None:
        sheet = _without_header(path, list(zip(lines, rows, strict=True)), names_record) if names_record else None
        if sheet:
            return sheet
        raise EcgError(f"no header row with a column named {' or '.join(RECORD_COLUMNS)}{zero_bytes_advice(text)}")
    header = rows[start]
    keys = [column_key(name) for name in header if name]
    if repeated := sorted({key for key in keys if keys.count(key) > 1}):
        raise EcgError(f"the column {repeated[0]!r} appears twice")
    is_body = [number > start and cells != header for number, cells in enumerate(rows)]
    lines, rows, width = array("q", compress(lines, is_body)), list(compress(rows, is_body)), len(header)
    if not rows:
        raise EcgError("has a header but no rows")
    for line, cells in zip(lines, rows, strict=True):
        if any(cells[width:]):
            raise EcgError(f"line {line} has {len(cells)} cells, but the header has {width}")
    return Sheet(path, list(header), [cells[:width] + ("",) * (width - len(cells)) for cells in rows], lines)


def read_sheet(path: PathLike, encoding: str | None = None, names_record: Callable[[str], bool] | None = None) -> Sheet:
    """Read a delimited table with a ``record`` (or ``file``) column. Title rows above the header are skipped.

    Given ``names_record``, which tells whether a cell is a recording's name, the table may lack a header.
    """
    try:
        return _parse(Path(path), encoding, names_record)
    except OSError as error:
        raise EcgError(f"{path}: {error.strerror}") from error
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error
