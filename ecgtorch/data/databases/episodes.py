"""Databases in which people marked ischemic episodes."""

import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.finder import LOWEST_RATE
from ecgtorch.beats.detection.one_record import SHORTEST_STRIP
from ecgtorch.data.databases.files import data_folder, reading_database
from ecgtorch.data.identity import record_hash
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record, read
from ecgtorch.io.reading import faults_of
from ecgtorch.io.wfdb.episodes import LONG_TERM_SUFFIXES, read_episodes
from ecgtorch.io.wfdb.header import parse_header

# The European database's records of one person, as its documentation lists them.
_SAME_PERSON = (
    ("e0118", "e0119", "e0121", "e0122"),
    ("e0123", "e0124", "e0125", "e0126"),
    ("e0129", "e0133"),
    ("e0136", "e0139"),
    ("e0147", "e0148"),
    ("e0154", "e0155"),
    ("e0162", "e0163"),
)
_FIRST_RECORD = {name: names[0] for names in _SAME_PERSON for name in names}
# Ten people of the Long-Term ST Database, by their number, and the European database's excerpt of the same recording.
_IN_BOTH = {
    "002": "e0113",
    "015": "e0103",
    "016": "e0105",
    "017": "e0127",
    "018": "e0162",
    "029": "e0104",
    "030": "e0125",
    "031": "e0129",
    "058": "e0603",
    "059": "e0604",
}
# In the QT Database: the excerpts of the European database, and those of people in normal sinus rhythm.
_WITH_EPISODES = re.compile(r"sel(e\d{4}|1[67]\d{3})")
#: What ``benchmarks/extract_ltstdb.py`` writes into the Long-Term ST Database's folder.
WINDOWS_FILE, STRETCHES_FOLDER = "windows.npz", "stretches"


@dataclass(frozen=True)
class EpisodeRecord:
    """A long record with its ST episodes. It is read when needed, since a database of them would not fit in memory.

    Attributes:
        name: Its path, or any unique name.
        subject: The name of the person that it is from.
        load: A function without arguments that returns the record and its episodes, as a table like that of
            :func:`ecgtorch.io.read_episodes`.
    """

    name: str
    subject: str
    load: Callable[[], tuple[Record, pd.DataFrame]]

    @property
    def record(self) -> Record:
        """The record alone, which is read anew each time."""
        return self.load()[0]

    @cached_property
    def _hash_and_spans(self) -> tuple[str, np.ndarray]:
        record, episodes = self.load()
        return record_hash(record), episodes.loc[episodes["kind"] == "ischemic", ["start_s", "end_s"]].to_numpy()

    @property
    def hash(self) -> str:
        """A short hash of the record's samples. Asking for it reads the record."""
        return self._hash_and_spans[0]

    @property
    def spans(self) -> np.ndarray:
        """The start and the end (episode, 2) in seconds of each ischemic episode."""
        return self._hash_and_spans[1]


@dataclass(frozen=True)
class SubjectWindows:
    """Short windows of one person, in order of time: ``signals`` (window, time) in mV, and which are ``ischemic``."""

    name: str
    subject: str
    signals: np.ndarray
    ischemic: np.ndarray
    fs: float
    spans: ClassVar[np.ndarray] = np.zeros((0, 2))

    @property
    def record(self) -> Record:
        return Record(self.signals.reshape(1, -1), self.fs, ["ECG"])

    @property
    def hash(self) -> str:
        return record_hash(self.record)


def _marked(marks: Path, subject: str, first_signal: int = 0, is_all_ecg: bool = True) -> EpisodeRecord:
    def load() -> tuple[Record, pd.DataFrame]:
        header = marks.with_suffix(".hea")
        # If a noisy signal were left out, the next would take its number.
        with faults_of(str(header)):
            columns = range(1, len(parse_header(header).signals) + 1) if is_all_ecg else None
        record = read(header, columns=columns)
        if record.fs < LOWEST_RATE or record.duration < SHORTEST_STRIP:
            raise EcgError(f"{header}: is too short, or its rate too low, to find beats in")
        episodes = read_episodes(marks, record.fs, record.duration, first_signal)
        # An excerpt of the Long-Term ST Database may keep the marks of leads whose signals it lacks.
        if marks.suffix not in LONG_TERM_SUFFIXES and not episodes["signal"].between(0, len(record.leads) - 1).all():
            leads = f"the record's {len(record.leads)} ECG leads, counted from {first_signal}"
            raise EcgError(f"{marks}: names a signal that is not among {leads} (data.first_signal sets that)")
        return record, episodes

    return EpisodeRecord(str(marks.with_suffix(".hea")), subject, load)


def _annotation_files(folder: Path, suffix: str) -> list[Path]:
    paths = sorted(path for path in folder.glob(f"*{suffix}") if path.with_suffix(".hea").is_file())
    if not paths:
        raise EcgError(f"{folder}: holds no WFDB records with {suffix} annotations")
    return paths


def _european(name: str) -> str:
    return f"edb {_FIRST_RECORD.get(name, name)}"


def _long_term(number: str) -> str:
    return _european(_IN_BOTH[number]) if number in _IN_BOTH else f"ltstdb {number}"


def edb_records(root: PathLike | None = None) -> list[EpisodeRecord]:
    """List the European ST-T Database, which has 90 records of two hours from 79 people.

    ``root`` is its folder; by default ``edb`` under ``ECGTORCH_DATA``.
    """
    with reading_database(root, "edb") as folder:
        return [_marked(path, _european(path.stem)) for path in _annotation_files(folder, ".atr")]


def ltstdb_records(root: PathLike | None = None, annotations: str = "stb") -> list[EpisodeRecord]:
    """List the Long-Term ST Database, which has 86 records of a day from 80 people.

    Args:
        root: Its folder; by default ``ltstdb`` under ``ECGTORCH_DATA``.
        annotations: Its definition of an episode: ``"sta"`` is 75 µV for 30 s, ``"stb"`` 100 µV for 30 s, and
            ``"stc"`` 100 µV for 60 s.
    """
    if f".{annotations}" not in LONG_TERM_SUFFIXES:
        raise EcgError(f"annotations must be sta, stb or stc; got {annotations!r}")
    with reading_database(root, "ltstdb") as folder:
        # A record's name is s, its number of leads, three digits for the person, and one for the recording.
        return [_marked(path, _long_term(path.stem[2:5])) for path in _annotation_files(folder, f".{annotations}")]


def qtdb_episode_records(root: PathLike | None = None) -> list[EpisodeRecord]:
    """The QT Database's excerpts of the European database, and its normal-sinus records, which have no episodes."""
    with reading_database(root, "qtdb") as folder:
        paths = [path for path in _annotation_files(folder, ".atr") if _WITH_EPISODES.fullmatch(path.stem)]
        if not paths:
            raise EcgError(f"{folder}: holds no record whose name starts with sele")
    subjects = (_european(x.stem[3:]) if x.stem.startswith("sele") else f"nsrdb {x.stem[3:]}" for x in paths)
    return [_marked(path, subject, first_signal=1) for path, subject in zip(paths, subjects, strict=True)]


def own_episode_records(root: PathLike | None, annotations: str, first_signal: int) -> list[EpisodeRecord]:
    """Any WFDB records. Those whose names agree up to the first underscore are of one subject."""
    paths = _annotation_files(data_folder(root), f".{annotations.lstrip('.')}")
    return [_marked(path, path.stem.partition("_")[0], first_signal, is_all_ecg=False) for path in paths]


def ltstdb_windows(path: PathLike) -> list[SubjectWindows]:
    """The file that ``benchmarks/extract_ltstdb.py`` writes."""
    try:
        with np.load(Path(path).expanduser()) as file:
            signals, ischemic, subjects, times = (file[x] for x in ("signal_uV", "ischemic", "subject", "start_s"))
            fs = float(file["fs"])
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise EcgError(
            f"{path}: holds no Long-Term ST windows ({getattr(error, 'strerror', None) or error})"
        ) from error
    items = []
    for subject in np.unique(subjects):
        rows = np.flatnonzero(subjects == subject)
        rows = rows[times[rows].argsort(kind="stable")]
        millivolts = signals[rows].astype(np.float32) / 1000
        person = _long_term(str(subject).zfill(3))
        items.append(SubjectWindows(f"windows of {subject}", person, millivolts, ischemic[rows], fs))
    return items
