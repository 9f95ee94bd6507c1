"""What DataModules over files have in common."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ecgtorch._files import PathLike
from ecgtorch.data.cache import Entry
from ecgtorch.errors import EcgError
from ecgtorch.io import read
from ecgtorch.io.reading import files_of


def data_folder(root: PathLike | None, database: str | None = None, can_download: bool = True) -> Path:
    """``root``, or else the folder of ``database`` under ``ECGTORCH_DATA``."""
    if root is None:
        if database is None or not os.environ.get("ECGTORCH_DATA"):
            hint = f", or get it with: ecgtorch download {database}" if database and can_download else ""
            raise EcgError(f"name the data's folder with data.root=DIR{hint}")
        root = Path(os.environ["ECGTORCH_DATA"], database)
    folder = Path(str(root)).expanduser()
    if not folder.is_dir():
        raise EcgError(f"{folder}: no such folder")
    return folder


def file_entry(path: Path, subject: str, labels: Sequence[float], split: str | None = None, **reading: Any) -> Entry:
    """``reading`` holds the keywords of :func:`ecgtorch.read`."""
    stats = [
        (os.path.realpath(file), stat.st_size, stat.st_mtime_ns) for file in files_of(path) for stat in [file.stat()]
    ]
    return Entry(str(path), subject, labels, partial(read, path, **reading), repr((stats, reading)), split)
