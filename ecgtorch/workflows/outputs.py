"""Claiming a command's outputs before it starts: no other command writes them, and nobody's file is replaced."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ecgtorch._files import staging_folder
from ecgtorch._locks import lock
from ecgtorch.errors import EcgError
from ecgtorch.io import Record, write_wfdb
from ecgtorch.workflows.own_files import Check


def is_empty_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size == 0


def is_own(path: Path, check: Check) -> bool:
    try:
        # Opening a pipe would wait for ever.
        return (path.is_file() or path.is_dir()) and check(path)
    except Exception:  # It may hold anything, and what cannot be read as ours is not ours.
        return False


def may_replace(path: Path, check: Check) -> bool:
    return not os.path.lexists(path) or is_empty_file(path) or is_own(path, check)


def refuse_foreign(folder: Path, outputs: Mapping[str, Check], option: str = "--out") -> None:
    for name, check in outputs.items():
        if not may_replace(folder / name, check):
            cause = "is a folder with files that" if (folder / name).is_dir() else "is a file that"
            raise EcgError(f"{folder / name}: {cause} this command did not write; move it, or give another {option}")


def _identity(path: str | Path) -> tuple[int, int] | None:
    try:
        stat = Path(path).stat()
    except (OSError, ValueError):
        return None
    return stat.st_dev, stat.st_ino


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """Even a command's own output must not be replaced while it is being read."""
    existing = {_identity(path): path for path in outputs if path.exists()}
    for identity in map(_identity, inputs if existing else ()):
        if identity in existing:
            raise EcgError(f"{existing[identity]}: is one of the inputs; give another --out")


@contextmanager
def claim(folder: Path, outputs: Mapping[str, Check], option: str = "--out") -> Iterator[None]:
    """Lock the ``outputs``, which map names in ``folder`` to the check that knows an earlier one of each."""
    if folder.is_file():
        raise EcgError(f"{folder}: is a file; give a folder")
    with lock(folder, outputs):
        refuse_foreign(folder, outputs, option)
        # A folder that cannot be written to must come to light before the work.
        with staging_folder(folder):
            pass
        yield


@contextmanager
def claim_file(out: Path, check: Check, inputs: Iterable[str] = ()) -> Iterator[None]:
    if out.is_dir():
        raise EcgError(f"{out}: is a folder; give a file name")
    refuse_inputs([out], inputs)
    with claim(out.parent, {out.name: check}):
        yield


def record_files(name: str) -> list[str]:
    return [f"{name}.hea", f"{name}.dat"]


def write_record(record: Record, path: Path, comments: Sequence[str], bits: int = 16) -> None:
    """WFDB, the header first: after a kill, a signal file without its header could not be known as ours."""
    with staging_folder(path.parent) as staging:
        try:
            header = write_wfdb(record, staging / path.name, comments, bits)
        except EcgError as error:
            raise EcgError(str(error).replace(str(staging / path.name), str(path))) from error
        for name in record_files(header.stem):
            (staging / name).replace(path.parent / name)
