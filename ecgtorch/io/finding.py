"""From folders, patterns and lists to the recordings that they name."""

import glob
import logging
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError
from ecgtorch.io.reading import READERS, TABLE_SUFFIXES, is_record_name, locate
from ecgtorch.io.tables.numbers import is_clock, is_missing, is_number
from ecgtorch.io.tables.sheet import RECORD_COLUMNS, SUBJECT_COLUMNS, column_key, read_sheet
from ecgtorch.io.text import decode, find_delimiter, split_cells, table_text

log = logging.getLogger(__name__)

_DOCUMENTS = re.compile(r"(readme|licen[cs]e|sha\d+sums|records|annotators|changelog|~\$).*", re.IGNORECASE)
_HEAD_BYTES = 1 << 14


def _first_rows(path: Path) -> list[list[str]]:
    """Nothing for a file that cannot be read as a table: reading it as a record will report the cause."""
    try:
        if path.suffix.lower() == ".xlsx":
            text = table_text(path, 60)
        else:
            with path.open("rb") as file:
                text = decode(file.read(_HEAD_BYTES), fallback="cp1252")
        delimiter, text = find_delimiter(text)
        return [cells for _, cells in islice(split_cells(text, delimiter), 60)]
    except (EcgError, OSError):
        return []


def _is_text(cell: str) -> bool:
    return not (is_number(cell) or is_clock(cell) or is_missing(cell))


def _lists_records(rows: list[list[str]]) -> bool:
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


def _is_no_recording(path: Path) -> bool:
    """Whether a file in a folder is plainly something else: a licence, labels, results."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    rows = _first_rows(path)
    is_prose = len(rows) > 20 and sum(sum(map(_is_text, cells)) > 1 for cells in rows) > 0.8 * len(rows)
    is_list = _lists_records(rows) or _is_headerless_list(rows, path.parent)
    return bool(_DOCUMENTS.fullmatch(path.name)) or is_list or is_prose


def _parts_of_records(files: list[Path]) -> set[str]:
    """Names of the files that belong to a WFDB record: segments' headers, and MATLAB signal files."""
    parts: set[str] = set()
    for header in (file for file in files if file.suffix == ".hea"):
        parts.add(f"{header.stem}.mat")
        try:
            with header.open("rb") as file:
                lines = (line.split() for line in file if line.strip() and not line.startswith(b"#"))
                if b"/" in next(lines, [b""])[0]:
                    parts.update(f"{os.fsdecode(line[0])}.hea" for line in lines)
        except OSError:
            continue  # Reading it as a record will report the cause.
    return parts


def _recordings_among(files: list[Path]) -> Iterator[Path]:
    parts = _parts_of_records(files)
    for file in files:
        if file.suffix.lower() in READERS and file.name not in parts:
            if _is_no_recording(file):
                log.info("%s is no recording, and is passed over", file)
            else:
                yield file


def _records_under(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from _recordings_among([Path(parent, name) for name in sorted(names) if not name.startswith(".")])


def _listed_in(path: Path, encoding: str | None) -> list[Path] | None:
    """The records of a manifest: a table with a ``record`` column, or a path on each line."""
    if path.suffix.lower() not in (*TABLE_SUFFIXES, ".lst", "") or not path.is_file():
        return None
    rows = _first_rows(path)
    if _lists_records(rows):
        return read_sheet(path, encoding).records(path.parent)
    if not any(locate(path.parent / ",".join(cells)).is_file() for cells in rows[:10] if len(",".join(cells)) < 250):
        return None
    lines = (line.strip().strip('"') for line in decode(path.read_bytes(), encoding).splitlines())
    return [path.parent / line for line in lines if line and not line.startswith("#")]


def _named_by(path: PathLike, encoding: str | None) -> Iterable[PathLike]:
    if Path(path).is_dir():
        return _records_under(Path(path))
    if re.search(r"[*?\[]", os.fspath(path)) and not locate(path).exists():
        matches = [Path(match) for match in sorted(glob.glob(os.fspath(path), recursive=True))]  # noqa: PTH207
        folders = (record for match in matches if match.is_dir() for record in _records_under(match))
        return [*_recordings_among([locate(match) for match in matches if match.is_file()]), *folders]
    return _listed_in(Path(path), encoding) or [path]


def is_one_record(path: PathLike) -> bool:
    """Whether ``path`` is plainly one recording, and no folder, pattern or manifest. It is quick, and opens nothing."""
    suffix = os.path.splitext(path)[1].lower()  # noqa: PTH122
    if suffix in READERS:
        return suffix not in TABLE_SUFFIXES and os.path.isfile(path)  # noqa: PTH113
    return not os.path.exists(path) and os.path.isfile(f"{os.fspath(path)}.hea")  # noqa: PTH110, PTH113


def find_records(paths: PathLike | Iterable[PathLike], encoding: str | None = None) -> list[str]:
    """Every recording that ``paths`` names, once each.

    A path may be a file, a folder (searched at any depth, in sorted order), a pattern such as ``"ecgs/**/*.edf"``, or a
    manifest: a table with a ``record`` column or a list with a path on each line, relative to its own folder. A file
    that does not exist is kept, so that it is reported with the others. ``encoding`` is a manifest's code page.
    """
    found: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        is_empty = True
        for record in _named_by(path, encoding):
            found.setdefault(os.path.realpath(locate(record)), os.fspath(record))
            is_empty = False
        if is_empty:
            raise EcgError(f"{path}: holds no recordings ({', '.join(READERS)})")
    return list(found.values())


def is_record_table(path: PathLike) -> bool:
    """Whether ``path`` is a table with a ``record`` column."""
    path = Path(path)
    return path.suffix.lower() in TABLE_SUFFIXES and path.is_file() and _lists_records(_first_rows(path))


def subjects_in(paths: Iterable[PathLike], encoding: str | None) -> dict[str, str]:
    """Each record's subject, from those of ``paths`` that are tables with a ``subject`` column."""
    subjects: dict[str, str] = {}
    for sheet in (read_sheet(path, encoding) for path in paths if is_record_table(path)):
        if sheet.find(*SUBJECT_COLUMNS):
            subjects |= zip(
                map(os.fspath, sheet.records(sheet.path.parent)), sheet.column(*SUBJECT_COLUMNS), strict=True
            )
    return subjects
