"""Databases in which people marked the beats or the waves."""

import logging
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch

from ecgtorch._files import PathLike
from ecgtorch.data.files import reading_database
from ecgtorch.errors import EcgError
from ecgtorch.io import Record, find_records, read
from ecgtorch.io.reading import locate
from ecgtorch.io.wfdb.annotations import read_beats, read_waves
from ecgtorch.io.wfdb.header import parse_header

log = logging.getLogger(__name__)

_NOISES = {"bw": "baseline wander", "em": "electrode motion", "ma": "muscle"}


@dataclass(frozen=True)
class Annotated:
    """A record with its true marks, in samples.

    Attributes:
        record: The ECG.
        subject: Whose it is.
        beats: A row per beat: ``r`` and, at will, ``ventricular``.
        waves: For each lead that has them, a row per beat with the columns of :func:`ecgtorch.delineate`.
        span: The first and last sample between which the marks are complete; by default the whole record.
    """

    record: Record
    subject: str
    beats: pd.DataFrame
    waves: dict[str, pd.DataFrame] = field(default_factory=dict)
    span: tuple[float, float] = (-np.inf, np.inf)


def read_ludb(path: PathLike) -> Annotated:
    """One LUDB record in true mV, with the cardiologists' bounds for each lead.

    The headers' gains stretch every lead to a range of 1 mV. They are undone here: the stored counts are µV.
    """
    record = read(path)
    header = parse_header(locate(path))
    gains, baselines = torch.tensor([[spec.gain, spec.baseline] for spec in header.signals]).T[..., None]
    record = Record((record.signal * gains + baselines) / 1000, record.fs, record.leads, record.name)
    waves = {lead: read_waves(header.path.with_suffix(f".{lead.lower()}")) for lead in record.leads}
    beats = waves["II"][["r"]].dropna()
    margin = 0.15 * record.fs
    return Annotated(record, header.path.stem, beats, waves, (beats["r"].min() - margin, beats["r"].max() + margin))


def ludb_records(root: PathLike | None = None) -> list[Annotated]:
    """The Lobachevsky University Database, in the order of its numbers."""
    with reading_database(root, "ludb") as folder:
        items = [read_ludb(path) for path in find_records(folder)]
    # Such a record would pass for one without beats.
    if unmarked := [item.subject for item in items if item.beats.empty]:
        log.warning("Left out LUDB records with no marked beat in lead II: %s", ", ".join(unmarked))
    marked = (item for item in items if not item.beats.empty)
    return sorted(marked, key=lambda item: (len(item.subject), item.subject))


def mitdb_records(root: PathLike | None = None) -> list[Annotated]:
    """The MIT-BIH Arrhythmia Database with its reference beats."""
    with reading_database(root, "mitdb") as folder:
        headers = sorted(folder.glob("*.hea"))
        if not headers:
            raise EcgError(f"{folder}: holds no WFDB records")
        # Records 201 and 202 are of one man.
        return [
            Annotated(read(path), path.stem.replace("202", "201"), read_beats(path.with_suffix(".atr")))
            for path in headers
        ]


def recorded_noise(root: PathLike | None, split: str) -> dict[str, Record]:
    """The noises of the MIT-BIH Noise Stress Test Database: the first half of each for training, else the second."""
    with reading_database(root, "nstdb") as folder:
        records = {kind: read(folder / f"{name}.hea") for name, kind in _NOISES.items()}
    halves = {}
    for kind, record in records.items():
        halves[kind] = record.crop(0, record.duration / 2) if split == "train" else record.crop(record.duration / 2)
    return halves
