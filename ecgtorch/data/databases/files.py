"""What DataModules over files have in common."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ecgtorch.data.databases.physionet import DATABASES, default_root
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record, read
from ecgtorch.io.channels.sidecars import own_sidecar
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


class _FileReader:
    """Far smaller than a partial, which counts at a million records."""

    __slots__ = ("path", "reading")

    def __init__(self, path: str, reading: dict[str, Any]) -> None:
        self.path, self.reading = path, reading

    def __call__(self) -> Record:
        return read(self.path, **self.reading)

    def files(self) -> list[str]:
        files = files_of(self.path)
        # A table or an array may yet get a JSON file that describes it.
        to_come = [own_sidecar(file) for file in files[:1] if file.suffix != ".hea"]
        return list(dict.fromkeys(str(file.absolute()) for file in files + to_come))


class FileEntries:
    """Lists recordings, and touches none of them. ``reading`` holds the keywords of :func:`ecgtorch.read`."""

    def __init__(self, **reading: Any) -> None:
        self._reading, self._stamp = reading, repr(reading)
        self._real_folder = cache(os.path.realpath)

    def key(self, path: str) -> str:
        """The path from the real place of its folder."""
        folder, _, file = path.rpartition(os.sep)
        key = f"{self._real_folder(folder or path[: path.startswith(os.sep)])}{os.sep}{file}"
        return path if key == path else key

    def __call__(self, path: PathLike, subject: str, labels: Any, split: str | None = None, **others: Any) -> Entry:
        name = os.fspath(path)
        load = _FileReader(name, self._reading)
        return Entry(name, subject, labels, load, self._stamp, split, key=self.key(name), **others)
