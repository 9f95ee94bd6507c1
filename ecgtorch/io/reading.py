"""Finding recordings and choosing their reader."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, assemble
from ecgtorch.io.record import Record
from ecgtorch.io.wfdb_header import parse_header
from ecgtorch.io.wfdb_reader import read_wfdb

_READERS: dict[str, Callable[[Path], list[Channel]]] = {".hea": read_wfdb}
_WFDB_SIGNAL_SUFFIXES = (".dat", ".mat")


def locate(path: PathLike) -> Path:
    """The file that describes a record: a WFDB record may be named by its header, its signal file, or neither."""
    path = Path(path)
    if path.suffix.lower() in _WFDB_SIGNAL_SUFFIXES and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if path.is_file():
        return path
    return next((named for suffix in _READERS if (named := Path(f"{path}{suffix}")).is_file()), path)


def files_of(path: PathLike) -> list[Path]:
    """The existing files that a record is read from."""
    files = [locate(path)]
    if files[0].suffix == ".hea":
        # A header that cannot be parsed fails with its cause when the record is read.
        with suppress(EcgError, OSError):
            header = parse_header(files[0])
            files += header.signal_files()
            for segment in (header.path.with_name(f"{name}.hea") for name, _ in header.segments if name != "~"):
                files += [segment, *parse_header(segment).signal_files()]
    return [file for file in files if file.is_file()]


def _channels(path: Path) -> list[Channel]:
    if not path.is_file():
        raise EcgError("is a folder, not a record" if path.is_dir() else "no such file")
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return _READERS[suffix](path)
    if suffix in _WFDB_SIGNAL_SUFFIXES:
        raise EcgError(f"its WFDB header {path.with_suffix('.hea').name} is missing")
    raise EcgError(f"is in no format that ecgtorch reads ({', '.join(_READERS)})")


def read(
    path: PathLike, fs: float | None = None, units: str | None = None, leads: Sequence[str] | None = None
) -> Record:
    """Read the ECG channels of a recording, in mV.

    The keywords supply what the file does not say. Where it does, the file wins, and ``record.notes`` tells.

    Args:
        path: A WFDB record, with or without ``.hea``.
        fs: Sampling rate in Hz. It is never guessed.
        units: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``. With no word from either side, mV.
        leads: Names for the channels of a file without standard lead names. For any other file, the leads to
            return, as in :meth:`Record.select`.

    Raises:
        EcgError: With the path and the cause.
    """
    name = os.fspath(path)
    try:
        return assemble(_channels(locate(path)), name, fs, units, [leads] if isinstance(leads, str) else leads)
    except OSError as error:
        raise EcgError(f"{name}: {error.strerror or error}") from error
    except EcgError as error:
        raise EcgError(f"{name}: {cause_of(error, name)}") from error


def cause_of(error: Exception, name: str) -> str:
    """Why the record ``name`` failed, on one line and without repeating its name."""
    text = str(error) if isinstance(error, EcgError) else f"{type(error).__name__}: {error}"
    return " ".join(text.removeprefix(f"{name}: ").split())


def _segment_headers(headers: Iterable[Path]) -> set[str]:
    """Names of headers that are segments of another record, and so not records of their own."""
    segments: set[str] = set()
    for header in headers:
        try:
            with header.open("rb") as file:
                lines = (line.split() for line in file if line.strip() and not line.startswith(b"#"))
                if b"/" in next(lines, [b""])[0]:
                    segments.update(f"{os.fsdecode(line[0])}.hea" for line in lines)
        except OSError:
            continue  # Reading it as a record will report the cause.
    return segments


def _records_under(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files = [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
        segments = _segment_headers(file for file in files if file.suffix == ".hea")
        yield from (file for file in files if file.suffix.lower() in _READERS and file.name not in segments)


def find_records(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """Every recording that ``paths`` names, once each; folders are searched at any depth, in sorted order.

    A path that does not exist is kept, so that it is reported with the others.
    """
    found: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        records: list[PathLike] = list(_records_under(Path(path))) if Path(path).is_dir() else [path]
        if not records:
            raise EcgError(f"{path}: holds no recordings ({', '.join(_READERS)})")
        for record in records:
            found.setdefault(os.path.realpath(locate(record)), os.fspath(record))
    return list(found.values())
