"""The digests of what was written, by which a file may be replaced only if nobody has changed it since.

They lie in a hidden folder beside the files, one under each file's own name, so that commands never share one.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ecgtorch.errors import EcgError

LEDGER = ".ecgtorch"
FORMAT_VERSION = 1


class Writer(NamedTuple):
    """The ``command`` that is running, or none in Python, and whether it may ``overwrite`` anything."""

    command: str = ""
    overwrite: bool = False


_writer = ContextVar("writer", default=Writer())  # noqa: B039


@contextmanager
def writing_as(command: str, overwrite: bool) -> Iterator[None]:
    token = _writer.set(Writer(command, overwrite))
    try:
        yield
    finally:
        _writer.reset(token)


def _digest(path: Path) -> str:
    """Of a file, or of a folder's names and contents. Anything else, such as a pipe, is not opened."""
    if path.is_dir() and not path.is_symlink():
        inside = [(item.name, _digest(item)) for item in sorted(path.iterdir())]
        return hashlib.sha256(json.dumps(inside).encode()).hexdigest()
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _entry_of(path: Path) -> Path:
    return path.absolute().parent / LEDGER / path.absolute().name


def _writers(path: Path) -> dict[str, str]:
    """The command that wrote each content that ``path`` may have, by its digest."""
    try:
        entry = json.loads(_entry_of(path).read_bytes())
        return dict(entry["sha256"]) if entry["format_version"] == FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def is_empty(path: Path) -> bool:
    return not any(path.iterdir()) if path.is_dir() else path.is_file() and path.stat().st_size == 0


def is_listed(path: Path) -> bool:
    return _entry_of(path).is_file()


def other_writer(path: Path) -> str:
    """The command that wrote what is at ``path``, if that is not the one which is running."""
    latest = list(_writers(path).values())[-1:] if path.exists() else []
    return "" if _writer.get().command in latest else "".join(latest)


def why_kept(path: Path, overwrite: bool = False, new: Path | None = None) -> str:
    """Why ``path`` must not be replaced, by what is at ``new`` if that is known; or an empty string."""
    command, may_overwrite = _writer.get()
    if overwrite or may_overwrite or not os.path.lexists(path) or is_empty(path):
        return ""
    digest, writers = _digest(path), _writers(path)
    if new is not None and digest == _digest(new):
        return ""
    if digest not in writers:
        return "has changed since ecgtorch wrote it" if writers else "exists, and ecgtorch has no record of writing it"
    if command and writers[digest] != command:
        return f"was written by {f'ecgtorch {writers[digest]}' if writers[digest] else 'a Python program'}"
    return ""


def refuse_to_lose(path: Path, overwrite: bool = False, new: Path | None = None) -> None:
    if cause := why_kept(path, overwrite, new):
        ways = {"": "pass overwrite=True to replace it", "train": "start again with overwrite=true"}
        way = ways.get(_writer.get().command, "add --overwrite to replace it")
        raise EcgError(f"{path}: {cause}; move it, write somewhere else, or {way}")


def make_ledger(ledger: Path) -> None:
    with suppress(FileExistsError):
        ledger.mkdir(parents=True)
        # Whoever may write to a shared folder must be able to write here.
        shutil.copymode(ledger.parent, ledger)


def note_written(path: Path, new: Path | None = None) -> None:
    """Call it before ``new`` takes the place of ``path``. Both contents are listed, so a kill between loses nothing."""
    writers = dict(list(_writers(path).items())[-1:]) | {_digest(new or path): _writer.get().command}
    entry = _entry_of(path)
    # Without its entry a file is only kept more carefully, which must not stop the work.
    with suppress(OSError):
        make_ledger(entry.parent)
        entry.unlink(missing_ok=True)
        entry.write_text(json.dumps({"format_version": FORMAT_VERSION, "sha256": writers}), encoding="ascii")
