"""Choosing a recording's reader."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError
from ecgtorch.io.array_reader import read_arrays
from ecgtorch.io.channels import Channel, Hints, assemble
from ecgtorch.io.device_reader import read_device_file
from ecgtorch.io.ecgz import read_ecgz
from ecgtorch.io.edf_reader import read_edf
from ecgtorch.io.record import Record
from ecgtorch.io.tables.reader import read_table
from ecgtorch.io.wfdb.header import parse_header
from ecgtorch.io.wfdb.reader import read_wfdb

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
READERS: dict[str, Callable[[Path, Hints], list[Channel]]] = {
    ".hea": read_wfdb,
    **dict.fromkeys((".edf", ".bdf"), read_edf),
    **dict.fromkeys(TABLE_SUFFIXES, read_table),
    **dict.fromkeys((".npy", ".npz", ".mat"), read_arrays),
    **dict.fromkeys((".dcm", ".xml", ".scp", ".ecg"), read_device_file),
    ".ecgz": read_ecgz,
}
_WFDB_SIGNAL_SUFFIXES = (".dat", ".mat")


def locate(path: PathLike) -> Path:
    """The file that describes a record: a WFDB record may be named by its header, its signal file, or neither."""
    path = Path(path)
    if path.suffix.lower() in _WFDB_SIGNAL_SUFFIXES and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if path.is_file():
        return path
    return header if (header := Path(f"{path}.hea")).is_file() else path


def is_record_name(text: str, folder: Path) -> bool:
    """Whether any text, such as a table's cell, is the path of a recording from ``folder``."""
    try:
        return bool(text) and locate(folder / text).is_file()
    except (OSError, ValueError):
        return False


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


def _channels(name: str, hints: Hints) -> list[Channel]:
    # The search of locate would take a tenth of the time to read a short WFDB record.
    header = name if name.endswith(".hea") else f"{name}.hea"
    if os.path.isfile(header) and (header == name or not os.path.exists(name)):  # noqa: PTH110, PTH113
        return read_wfdb(Path(header), hints)
    path = locate(name)
    if not path.is_file():
        raise EcgError("is a folder, not a record" if path.is_dir() else "no such file")
    suffix = path.suffix.lower()
    if suffix in READERS:
        return READERS[suffix](path, hints)
    if suffix in _WFDB_SIGNAL_SUFFIXES:
        raise EcgError(f"its WFDB header {path.with_suffix('.hea').name} is missing")
    with path.open("rb") as file:
        if file.read(132)[128:] == b"DICM":
            return read_device_file(path, hints)
    raise EcgError(f"is in no format that ecgtorch reads ({', '.join(READERS)})")


def read(
    path: PathLike,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    encoding: str | None = None,
) -> Record:
    """Read the ECG channels of a recording, in mV.

    The keywords supply what the file does not say. Where it does, the file wins, and ``record.notes`` tells.

    Args:
        path: WFDB (with or without ``.hea``), EDF, BDF, CSV, TSV, text, xlsx, NumPy, MATLAB or ``.ecgz``; with the
            ``formats`` extra also DICOM, GE MUSE, HL7 aECG, Philips XML, SCP-ECG and ISHNE.
        fs: Sampling rate in Hz. It is never guessed.
        units: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``. With no word from either side, mV.
        leads: Names for the channels of a file without standard lead names. For any other file, the leads to
            return, as in :meth:`Record.select`.
        encoding: The code page of a text file that is not Unicode, if its units or lead names need one.

    Raises:
        EcgError: With the path and the cause.
    """
    name = os.fspath(path)
    try:
        hints = Hints(fs, units, [leads] if isinstance(leads, str) else leads, encoding)
        return assemble(_channels(name, hints), name, hints)
    except OSError as error:
        raise EcgError(f"{name}: {error.strerror or error}") from error
    except EcgError as error:
        raise EcgError(f"{name}: {cause_of(error, name)}") from error


def cause_of(error: Exception, name: str) -> str:
    """Why the record ``name`` failed, on one line and without repeating its name."""
    text = str(error) if isinstance(error, EcgError) else f"{type(error).__name__}: {error}"
    return " ".join(text.removeprefix(f"{name}: ").split())
