"""Writing results so that a reader never sees half of one, and nobody's file is lost."""

import errno
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgtorch.errors import EcgError
from ecgtorch.files.ledger import note_written, refuse_to_lose

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_ROWS_AT_ONCE = 20_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_STAGING_PREFIX = ".partial-"
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder inside ``parent``, so on the same file system, removed on exit."""
    folder = parent / f"{_STAGING_PREFIX}{secrets.token_hex(6)}"
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise EcgError(f"{parent}: cannot write here ({error.strerror})") from error
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_staging_folders(parent: Path) -> None:
    """Remove what killed commands left. Only for a folder that no other command can be writing to."""
    for folder in parent.glob(f"{_STAGING_PREFIX}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _sync(path: Path) -> None:
    """Without this, a power cut can leave the new name on a file whose content never reached the disk."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise


@contextmanager
def named_in_errors(path: Path) -> Iterator[None]:
    """A full disk gives an error without a name, and others name a scratch file."""
    try:
        yield
    except OSError as error:
        if error.filename and _STAGING_PREFIX not in str(error.filename):
            raise
        raise OSError(error.errno, f"cannot be written ({error.strerror or error})", str(path)) from error


def _move_folder(new: Path, path: Path) -> None:
    # Outside the staging folder, which is removed whatever happens.
    old = path.with_name(f"{path.name}.old-{secrets.token_hex(6)}")
    try:
        if path.exists():
            path.replace(old)
        new.replace(path)
    finally:
        if old.exists():
            old.replace(path if new.exists() else new)


@contextmanager
def staged(*paths: Path, overwrite: bool = False, is_result: bool = True) -> Iterator[list[Path]]:
    """Yield scratch paths for files or folders of one parent, which take their places if the block succeeds.

    A result replaces only what is unchanged since it was written, unless told to ``overwrite``. Caches and checkpoints
    are no results.
    """
    with named_in_errors(paths[0]), staging_folder(paths[0].parent) as staging:
        moves = {path: staging / path.name for path in paths}
        yield list(moves.values())
        for path, new in moves.items():
            if path.is_dir() and not new.is_dir():
                raise EcgError(f"{path}: is a folder; give a file name")
            if is_result:
                refuse_to_lose(path, overwrite, new)
            for file in filter(Path.is_file, [new, *new.rglob("*")]):
                _sync(file)
        for path, new in moves.items():
            if is_result:
                note_written(path, new)
            _move_folder(new, path) if new.is_dir() else new.replace(path)


@contextmanager
def atomic_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """:func:`staged` for one result."""
    with staged(Path(path), overwrite=overwrite) as (scratch,):
        yield scratch


@contextmanager
def atomic_folder(path: PathLike, overwrite: bool = False, is_result: bool = True) -> Iterator[Path]:
    """:func:`staged` for one folder."""
    with staged(Path(path), overwrite=overwrite, is_result=is_result) as (scratch,):
        scratch.mkdir()
        yield scratch


def valid_text(text: str) -> str:
    """With escapes for the bytes of a file's name that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def write_text(path: PathLike, text: str, overwrite: bool = False) -> None:
    with atomic_file(path, overwrite) as scratch:
        scratch.write_bytes(valid_text(text).encode())


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(content: Any) -> str:
    """Strict JSON: arrays become lists and NaN becomes null."""
    return valid_text(json.dumps(_plain(content), indent=2, ensure_ascii=False)) + "\n"


def write_json(path: PathLike, content: Any, overwrite: bool = False) -> None:
    write_text(path, json_text(content), overwrite)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def csv_text(table: "pd.DataFrame", header: bool = True) -> str:
    """CSV in which text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(_as_text)
    table = table.rename(columns=_as_text)
    return table.to_csv(index=False, header=header, float_format="%.8g", lineterminator="\n")


def write_csv(path: PathLike, table: "pd.DataFrame") -> None:
    """It goes in parts, since the text of a million rows at once would take several times their memory."""
    with atomic_file(path) as scratch, scratch.open("wb") as file:
        for start in range(0, max(len(table), 1), _ROWS_AT_ONCE):
            file.write(valid_text(csv_text(table.iloc[start : start + _ROWS_AT_ONCE], header=start == 0)).encode())
