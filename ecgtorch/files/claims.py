"""Claiming a command's outputs before it starts: no other command writes them, and nobody's file is replaced."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import staging_folder
from ecgtorch.files.ledger import refuse_to_lose
from ecgtorch.files.locks import lock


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
def claim(folder: Path, names: Sequence[str]) -> Iterator[None]:
    """Lock these names in ``folder``, and refuse any that must not be replaced."""
    if folder.is_file():
        raise EcgError(f"{folder}: is a file; give a folder")
    with lock(folder, names):
        for name in names:
            refuse_to_lose(folder / name)
        # A folder that cannot be written to must come to light before the work.
        with staging_folder(folder):
            pass
        yield


@contextmanager
def claim_file(out: Path, inputs: Iterable[str] = ()) -> Iterator[None]:
    if out.is_dir():
        raise EcgError(f"{out}: is a folder; give a file name")
    refuse_inputs([out], inputs)
    with claim(out.parent, [out.name]):
        yield


def record_files(name: str) -> list[str]:
    return [f"{name}.hea", f"{name}.dat"]
