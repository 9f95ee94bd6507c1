"""Databases in which people marked the beats or the waves."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from ecgtorch.data.databases.files import reading_database
from ecgtorch.data.entry import Entry
from ecgtorch.data.identity import record_hash
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record, find_records, read
from ecgtorch.io.reading import locate
from ecgtorch.io.wfdb.annotations import read_beat_types, read_beats, read_flutter, read_waves
from ecgtorch.io.wfdb.header import parse_header
from ecgtorch.io.wfdb.intervals import Interval, read_rhythms

log = logging.getLogger(__name__)

_NOISES = {"bw": "baseline wander", "em": "electrode motion", "ma": "muscle"}
# LUDB leaves beats at a record's ends unmarked, so its marks count as complete only this far beyond the outer ones.
_MARGIN_SECONDS = 0.15
# ANSI/AAMI EC57 scores neither the start of a record, in which a device may learn, nor flutter and fibrillation.
_LEARNING_SECONDS = 300
_SAME_PATIENT = {"sele0122": "sele0121"}
_FROM_MITDB = re.compile(r"sel[128]\d\d")


@dataclass(frozen=True)
class Annotated:
    """A record with its true marks, in samples.

    Attributes:
        record: The ECG.
        subject: The name of the person that it is from.
        beats: A table with a row per beat. It has the column ``r``, and may have ``ventricular`` and the AAMI ``type``.
        waves: For each lead that has them, a row per beat with the columns of :func:`ecgtorch.delineate`.
        span: The first and last sample between which the marks are complete; by default the whole record.
        are_waves_shared: Whether the bounds were set on all leads at once, and perhaps on some of the beats alone.
        unscored: The first and last sample of each stretch in which the beats' types are not scored.
        rhythms: The start and the end in seconds of each rhythm, and its WFDB name. That is empty where it is unknown.
    """

    record: Record
    subject: str
    beats: pd.DataFrame
    waves: dict[str, pd.DataFrame] = field(default_factory=dict)
    span: tuple[float, float] = (-np.inf, np.inf)
    are_waves_shared: bool = False
    unscored: tuple[tuple[float, float], ...] = ()
    rhythms: Sequence[Interval] = ()

    @property
    def name(self) -> str:
        """The record's name."""
        return self.record.name

    @property
    def hash(self) -> str:
        """A short hash of the record's samples."""
        return record_hash(self.record)


def annotated_entries(items: list[Annotated], database: str) -> list[Entry]:
    """Their subjects are named after the ``database``, since others have the same numbers."""
    return [Entry.of_annotated(item, f"{database} {item.subject}") for item in items]


def read_ludb(path: PathLike) -> Annotated:
    """Read one LUDB record in true mV, with the cardiologists' bounds for each lead.

    The headers' gains stretch every lead to a range of 1 mV. They are undone here: the stored counts are µV.
    """
    record = read(path)
    header = parse_header(locate(path))
    gains, baselines = torch.tensor([header.gains, header.baselines])[..., None]
    record = Record((record.signal * gains + baselines) / 1000, record.fs, record.leads, record.name)
    waves = {lead: read_waves(header.path.with_suffix(f".{lead.lower()}")) for lead in record.leads}
    beats = waves["II"][["r"]].dropna()
    margin = _MARGIN_SECONDS * record.fs
    span = (beats["r"].min() - margin, beats["r"].max() + margin)
    return Annotated(record, header.path.stem, beats, waves, span)


def ludb_records(root: PathLike | None = None) -> list[Annotated]:
    """Read the Lobachevsky University Database (LUDB) with its wave bounds, in the order of its record numbers.

    ``root`` is its folder; by default ``ludb`` under ``ECGTORCH_DATA``.
    """
    with reading_database(root, "ludb") as folder:
        items = [read_ludb(path) for path in find_records(folder)]
    # Such a record would pass for one without beats.
    if unmarked := [item.subject for item in items if item.beats.empty]:
        log.warning("Left out LUDB records with no marked beat in lead II: %s", ", ".join(unmarked))
    marked = (item for item in items if not item.beats.empty)
    return sorted(marked, key=lambda item: (len(item.subject), item.subject))


def mitdb_records(root: PathLike | None = None) -> list[Annotated]:
    """Read the MIT-BIH Arrhythmia Database with its reference beats.

    ``root`` is its folder; by default ``mitdb`` under ``ECGTORCH_DATA``.
    """
    return _holter_records(root, "mitdb")


def svdb_records(root: PathLike | None = None) -> list[Annotated]:
    """Read the MIT-BIH Supraventricular Arrhythmia Database, which has beats and no rhythms.

    ``root`` is its folder; by default ``svdb`` under ``ECGTORCH_DATA``.
    """
    return _holter_records(root, "svdb")


def vfdb_records(root: PathLike | None = None) -> list[Annotated]:
    """Read the MIT-BIH Malignant Ventricular Ectopy Database, which has rhythms and no beats.

    ``root`` is its folder; by default ``vfdb`` under ``ECGTORCH_DATA``.
    """
    return _holter_records(root, "vfdb")


def _holter_records(root: PathLike | None, database: str) -> list[Annotated]:
    with reading_database(root, database) as folder:
        headers = sorted(folder.glob("*.hea"))
        if not headers:
            raise EcgError(f"{folder}: holds no WFDB records")
        return list(map(_holter_record, headers))


def _holter_record(header: Path) -> Annotated:
    record, marks = read(header), header.with_suffix(".atr")
    unscored = ((0, _LEARNING_SECONDS * record.fs), *read_flutter(marks))
    # Records 201 and 202 are of one man.
    subject = header.stem.replace("202", "201")
    return Annotated(record, subject, _typed_beats(header), unscored=unscored, rhythms=read_rhythms(marks))


def _typed_beats(header: Path) -> pd.DataFrame:
    marks = header.with_suffix(".atr")
    return read_beats(marks).assign(type=read_beat_types(marks))


def qtdb_records(root: PathLike | None = None) -> list[Annotated]:
    """Read the QT Database, with the first cardiologist's wave bounds, which were set on both leads at once.

    Those cover 30 or more beats of a record. ``beats`` holds all beats, or none where the database has no such file.
    ``root`` is its folder; by default ``qtdb`` under ``ECGTORCH_DATA``.
    """
    with reading_database(root, "qtdb") as folder:
        headers = sorted(path.with_suffix(".hea") for path in folder.glob("*.q1c"))
        if not headers:
            raise EcgError(f"{folder}: holds no .q1c annotations")
        items = []
        for path in headers:
            record = read(path)
            waves = read_waves(path.with_suffix(".q1c"))
            beats = _typed_beats(path) if path.with_suffix(".atr").exists() else pd.DataFrame({"r": np.zeros(0)})
            subject = _SAME_PATIENT.get(path.stem, path.stem)
            items.append(Annotated(record, subject, beats, dict.fromkeys(record.leads, waves), are_waves_shared=True))
    return items


def qtdb_beats(root: PathLike | None = None) -> list[Annotated]:
    """Its records with marked beats, without the excerpts of MIT-BIH's databases, whose subjects may be held out."""
    return [item for item in qtdb_records(root) if len(item.beats) and not _FROM_MITDB.fullmatch(item.subject)]


def recorded_noise(root: PathLike | None, split: str) -> dict[str, Record]:
    """The noises of the MIT-BIH Noise Stress Test Database: the first half of each for training, else the second."""
    with reading_database(root, "nstdb") as folder:
        records = {kind: read(folder / f"{name}.hea") for name, kind in _NOISES.items()}
    halves = {}
    for kind, record in records.items():
        halves[kind] = record.crop(0, record.duration / 2) if split == "train" else record.crop(record.duration / 2)
    return halves
