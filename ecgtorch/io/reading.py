"""Choosing a recording's reader."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.arrays.reader import LOADERS, read_arrays
from ecgtorch.io.channels.assembly import assemble
from ecgtorch.io.channels.description import Columns, Hints, Recording, checked_hints
from ecgtorch.io.channels.sidecars import sidecars_of
from ecgtorch.io.devices.reader import HEADER_BYTES, is_dicom, read_device_file
from ecgtorch.io.ecgz import read_ecgz
from ecgtorch.io.edf_reader import read_edf
from ecgtorch.io.record import Record
from ecgtorch.io.tables.parquet import read_parquet
from ecgtorch.io.tables.reader import read_table
from ecgtorch.io.text import suffix_of
from ecgtorch.io.wfdb.header import ABSENT, parse_header
from ecgtorch.io.wfdb.reader import read_wfdb

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".csv.gz", ".tsv.gz", ".txt.gz")
READERS: dict[str, Callable[[Path, Hints], Recording]] = {
    ".hea": read_wfdb,
    **dict.fromkeys((".edf", ".bdf"), read_edf),
    **dict.fromkeys(TABLE_SUFFIXES, read_table),
    ".parquet": read_parquet,
    **dict.fromkeys(LOADERS, read_arrays),
    **dict.fromkeys((".dcm", ".xml", ".scp", ".ecg"), read_device_file),
    ".ecgz": read_ecgz,
}
_WITH_SIDECARS = (*TABLE_SUFFIXES, ".parquet", ".npy", ".npz", ".mat", ".h5", ".hdf5")
_WFDB_SIGNAL_SUFFIXES = (".dat", ".mat")


def locate(path: PathLike) -> Path:
    """The file that describes a record: a WFDB record may be named by its header, its signal file, or neither."""
    path = Path(path)
    if path.suffix.lower() in _WFDB_SIGNAL_SUFFIXES and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if path.is_file():
        return path
    header = Path(f"{path}.hea")
    return header if header.is_file() else path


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
            for segment in (header.segment_header(name) for name, _ in header.segments if name != ABSENT):
                files += [segment, *parse_header(segment).signal_files()]
    elif files[0].name and suffix_of(files[0]) in _WITH_SIDECARS:
        files += sidecars_of(files[0])
    return [file for file in files if file.is_file()]


def stamp_of(path: PathLike) -> list[list[str | int]]:
    """The name, size and time of each file that a record is read from."""
    try:
        stats = {file.name: file.stat() for file in files_of(path)}
    except (OSError, ValueError):
        return []  # Reading it will report the cause.
    return [[name, stat.st_size, stat.st_mtime_ns] for name, stat in stats.items()]


def open_recording(name: str, hints: Hints) -> Recording:
    # The search of locate would take a tenth of the time to read a short WFDB record.
    header = name if name.endswith(".hea") else f"{name}.hea"
    if os.path.isfile(header) and (header == name or not os.path.exists(name)):  # noqa: PTH110, PTH113
        return read_wfdb(Path(header), hints)
    path = locate(name)
    if not path.is_file():
        raise EcgError("is a folder, not a record" if path.is_dir() else "no such file")
    suffix = suffix_of(path)
    if suffix in READERS:
        return READERS[suffix](path, hints)
    if suffix in _WFDB_SIGNAL_SUFFIXES:
        raise EcgError(f"its WFDB header {path.with_suffix('.hea').name} is missing")
    with path.open("rb") as file:
        if is_dicom(file.read(HEADER_BYTES)):
            return read_device_file(path, hints)
    raise EcgError(f"is in no format that ecgtorch reads ({', '.join(READERS)})")


def read(
    path: PathLike,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    encoding: str | None = None,
    gain: float | None = None,
    columns: Columns | None = None,
) -> Record:
    """Read the ECG channels of a recording, in mV.

    Other channels are left out, and ``record.notes`` lists them. The keywords supply what the file does not say, and
    the notes also tell where the two disagree.

    Args:
        path: A file in WFDB (with or without ``.hea``), EDF, BDF, CSV, TSV, text, xlsx, Parquet, JSON, NumPy, MATLAB,
            HDF5 or ``.ecgz`` format; with the ``formats`` extra also DICOM, GE MUSE, HL7 aECG, Philips XML, SCP-ECG and
            ISHNE.
        fs: The sampling rate in Hz, which is never guessed. It outranks what a table or an array gives, but not the
            header of a format such as WFDB or EDF, unless that rate is impossible.
        units: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``. If neither you nor the file names a unit, it is mV. A unit that
            the file names is kept, unless the amplitudes are impossible in it.
        leads: Names for the channels of a file without standard lead names. For any other file, the leads to
            return, as in :meth:`Record.select`.
        encoding: The encoding of a table or of EDF labels, if that is not UTF-8, UTF-16 or cp1252.
        gain: For a converter's raw counts, how many make one mV, or one of ``units``.
        columns: The columns or channels to read, whatever they look like, by title or by number from 1. A mapping
            such as ``{"A2": "II"}``, or text such as ``"A2=II"``, also names each one's lead.

    Raises:
        EcgError: If the file cannot be read. The message gives the path and the cause.
    """
    name = os.fspath(path)
    with faults_of(name):
        hints = checked_hints(fs, units, leads, encoding, gain, columns)
        return assemble(open_recording(name, hints), name, hints)


@contextmanager
def faults_of(name: str) -> Iterator[None]:
    """Whatever goes wrong in reading the file ``name`` becomes an error that names it."""
    try:
        # A number that is too large becomes a gap.
        with np.errstate(all="ignore"):
            yield
    except MemoryError as error:
        raise EcgError(f"{name}: is too large for the memory of this computer") from error
    except OSError as error:
        raise EcgError(f"{name}: {error.strerror or error}") from error
    except EcgError as error:
        raise EcgError(f"{name}: {cause_of(error, name)}") from error


def cause_of(error: Exception, name: str) -> str:
    """Why the record ``name`` failed, on one line and without repeating its name."""
    text = str(error) if isinstance(error, EcgError) else f"{type(error).__name__}: {error}"
    return " ".join(text.removeprefix(f"{name}: ").split())
