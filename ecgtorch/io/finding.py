"""From folders, patterns and lists to the recordings that they name."""

import glob
import io
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.file_kinds import first_rows, is_no_recording, lists_records
from ecgtorch.io.reading import READERS, TABLE_SUFFIXES, faults_of, locate
from ecgtorch.io.subjects import is_missing_subject
from ecgtorch.io.tables.sheet import SUBJECT_COLUMNS, read_sheet
from ecgtorch.io.text import suffix_of, table_text

log = logging.getLogger(__name__)

# A file counts as a list of paths if one of its first lines names a recording.
_LINES_TRIED = 10
# File systems refuse names of over 255 bytes, as a row of samples would make.
_LONGEST_NAME = 250


def _parts_of_records(files: list[Path]) -> set[str]:
    """Names of the files that belong to a WFDB record: segments' headers, and MATLAB signal files."""
    parts: set[str] = set()
    for header in (file for file in files if file.name.endswith(".hea")):
        parts.add(f"{header.name.removesuffix('.hea')}.mat")
        try:
            with io.FileIO(header) as file:
                lines = (line.split() for line in file.readall().split(b"\n") if line.strip() and line[:1] != b"#")
            if b"/" in next(lines, [b""])[0]:
                parts.update(f"{os.fsdecode(line[0])}.hea" for line in lines)
        except OSError:
            continue  # Reading it as a record will report the cause.
    return parts


def _recordings_among(files: list[Path], encoding: str | None) -> Iterator[Path]:
    parts = _parts_of_records(files)
    for file in files:
        if suffix_of(file) in READERS and file.name not in parts:
            if is_no_recording(file, encoding):
                log.info("%s is no recording, and is passed over", file)
            else:
                yield file


def _records_under(folder: Path, encoding: str | None) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        here, suffixes = Path(parent), tuple(READERS)
        files = [here / name for name in sorted(names) if name[0] != "." and name.lower().endswith(suffixes)]
        yield from _recordings_among(files, encoding)


def _listed_in(path: Path, encoding: str | None) -> list[Path] | None:
    """The records of a manifest: a table with a ``record`` column, or a path on each line."""
    if not path.is_file() or suffix_of(path) not in (*TABLE_SUFFIXES, ".lst", ""):
        return None
    rows = first_rows(path, encoding)
    if lists_records(rows):
        return read_sheet(path, encoding).records(path.parent)
    first_lines = (",".join(cells) for cells in rows[:_LINES_TRIED])
    if not any(locate(path.parent / line).is_file() for line in first_lines if len(line) < _LONGEST_NAME):
        return None
    with faults_of(str(path)):
        lines = (line.strip().strip('"') for line in table_text(path, encoding).splitlines())
    return [path.parent / line for line in lines if line and not line.startswith("#")]


def _named_by(path: PathLike, encoding: str | None) -> Iterable[PathLike]:
    if Path(path).is_dir():
        return _records_under(Path(path), encoding)
    if re.search(r"[*?\[]", os.fspath(path)) and not locate(path).exists():
        matches = [Path(match) for match in sorted(glob.glob(os.fspath(path), recursive=True))]  # noqa: PTH207
        folders = (record for match in matches if match.is_dir() for record in _records_under(match, encoding))
        return [*_recordings_among([locate(match) for match in matches if match.is_file()], encoding), *folders]
    return _listed_in(Path(path), encoding) or [path]


def _is_one_record(path: PathLike) -> bool:
    """Whether ``path`` is plainly one recording, and no folder, pattern or manifest. It is quick, and opens nothing."""
    suffix = os.path.splitext(path)[1].lower()  # noqa: PTH122
    if suffix in READERS:
        return suffix not in TABLE_SUFFIXES and os.path.isfile(path)  # noqa: PTH113
    return not os.path.exists(path) and os.path.isfile(f"{os.fspath(path)}.hea")  # noqa: PTH110, PTH113


def _real_path(record: PathLike, real_folder: Callable[[str], str]) -> str:
    """The same for all ways to name a record. Each folder's links are followed only once, since that is slow."""
    folder, name = os.path.split(record if os.fspath(record).endswith(".hea") else locate(record))
    path = os.path.join(real_folder(folder), name)  # noqa: PTH118
    return os.path.realpath(path) if os.path.islink(path) else path  # noqa: PTH114


def find_records(paths: PathLike | Iterable[PathLike], encoding: str | None = None) -> list[str]:
    """List every recording that ``paths`` names, once each.

    Args:
        paths: One path or several. Each may be a file, a folder (searched at any depth, in sorted order), a pattern
            such as ``"ecgs/**/*.edf"``, or a manifest. A manifest is a table with a ``record`` column, or a list with
            a path on each line, and its paths start at its own folder.
        encoding: The encoding of tables and manifests, if that is not UTF-8, UTF-16 or cp1252.

    Returns:
        The paths of the recordings. A file that does not exist is kept, so that it is reported with the others.
    """
    if isinstance(paths, str | os.PathLike):
        if _is_one_record(paths):  # Prediction asks this for each of its records.
            return [os.fspath(paths)]
        paths = [paths]
    found: dict[str, str] = {}
    real_folder = cache(os.path.realpath)
    for path in paths:
        records = list(_named_by(path, encoding))
        if not records:
            raise EcgError(f"{path}: holds no recordings ({', '.join(READERS)})")
        for record in records:
            found.setdefault(_real_path(record, real_folder), os.fspath(record))
    return list(found.values())


def is_record_table(path: PathLike, encoding: str | None = None) -> bool:
    """Whether ``path`` is a table with a ``record`` column."""
    path = Path(path)
    return path.is_file() and suffix_of(path) in TABLE_SUFFIXES and lists_records(first_rows(path, encoding))


def subjects_in(paths: Iterable[PathLike], encoding: str | None) -> dict[str, str]:
    """Each record's subject, from those of ``paths`` that are tables with a ``subject`` column."""
    subjects: dict[str, str] = {}
    for sheet in (read_sheet(path, encoding) for path in paths if is_record_table(path, encoding)):
        if sheet.find(*SUBJECT_COLUMNS):
            records = map(os.fspath, sheet.records(sheet.path.parent))
            subjects |= zip(records, sheet.column(*SUBJECT_COLUMNS), strict=True)
    return {record: name for record, name in subjects.items() if not is_missing_subject(name)}
