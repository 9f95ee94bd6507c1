"""What DataModules over files have in common."""

import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ecgtorch.data.databases.physionet import DATABASES, default_root
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import read
from ecgtorch.io.reading import files_of


def _download_advice(folder: Path, database: str) -> str:
    """The command after which :func:`data_folder` finds the database, given the same root."""
    out = folder.parent if folder.name == database else folder
    option = "" if out == default_root() else f" --out {shlex.quote(str(out))}"
    return f"To fetch or repair it, run: ecgtorch download {database}{option}"


def data_folder(root: PathLike | None, database: str | None = None) -> Path:
    """``root``, or else the folder of ``database`` where ``download`` puts it by default.

    ``root`` may also be the folder that a database was downloaded into.
    """
    if root is None and database is None:
        raise EcgError("name the data's folder with data.root=DIR")
    folder = default_root() / str(database) if root is None else Path(str(root)).expanduser()
    if folder.is_file():
        raise EcgError(f"{folder}: is a file; give the data's folder")
    if database in DATABASES and folder.name != database and (folder / database).is_dir():
        return folder / database
    if folder.is_dir():
        return folder
    if database in DATABASES:
        raise EcgError(f"{folder}: no such folder. {_download_advice(folder, database)}")
    advice = "; put the database there, or name its folder with data.root=DIR" if root is None else ""
    raise EcgError(f"{folder}: no such folder{advice}")


@contextmanager
def reading_database(root: PathLike | None, database: str) -> Iterator[Path]:
    """Yield its :func:`data_folder`. An error in the block gains the command that fetches what is missing."""
    folder = data_folder(root, database)
    try:
        yield folder
    except EcgError as error:
        raise EcgError(f"{error}. {_download_advice(folder, database)}") from error


def file_entry(path: Path, subject: str, labels: Sequence[float], split: str | None = None, **reading: Any) -> Entry:
    """``reading`` holds the keywords of :func:`ecgtorch.read`."""
    stats = [
        (os.path.realpath(file), stat.st_size, stat.st_mtime_ns) for file in files_of(path) for stat in [file.stat()]
    ]
    return Entry(str(path), subject, labels, partial(read, path, **reading), repr((stats, reading)), split)
