"""The guard before the levels of ST and T. Unlike beats and intervals, they depend on the electrodes and the gain."""

from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.beats.waves.intervals import measure_intervals
from ecgtorch.io import Record
from ecgtorch.io.electrodes import STRETCH_SECONDS, placement_notes
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import Piece, in_memory, is_long, pieces_of, sample_of
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.preprocessing.checks import is_live
from ecgtorch.preprocessing.guard.inspection import Inspection
from ecgtorch.preprocessing.guard.placement import Correction
from ecgtorch.preprocessing.packing import RecordBatch
from ecgtorch.preprocessing.settings import shared_guard
from ecgtorch.preprocessing.status import Verdict

_CHECKS = ("layout", "scale", "electrodes")


def inspected(batch: RecordBatch, guard: bool) -> Inspection:
    if not guard:
        return Inspection(batch.signals, Verdict.passing(batch.signals, 1), None)
    return shared_guard(_CHECKS, *batch.layout, batch.signals.device)(batch.signals, batch.lengths, judges_noise=False)


def flat_leads(record: AnyRecord) -> list[str]:
    """They have no levels, though these would measure as 0."""
    return list(compress(record.leads, (~is_live(sample_of(record).signal[None].cpu())[0]).tolist()))


def flat_notes(leads: list[str]) -> list[str]:
    return [f"flat or empty in lead {', '.join(leads)}"] if leads else []


class Levels(NamedTuple):
    """What the guard found in a record: the ``placements`` through time, and a ``fault`` that it cannot put right."""

    placements: np.ndarray = np.zeros(1, np.int64)
    fault: str = ""

    @classmethod
    def of(cls, verdict: Verdict, row: int, duration: float) -> "Levels":
        """From the verdict of :func:`inspected`, once it is on the host."""
        fault = verdict.words(row, duration, ()) if verdict.status[row] else ""
        return cls(verdict.changes[row].copy(), fault)

    @property
    def notes(self) -> list[str]:
        return [f"no ST or T levels: {self.fault}"] if self.fault else placement_notes(self.placements)

    def _measure(
        self, record: Record, waves: pd.DataFrame, species: str | None, placements: np.ndarray
    ) -> pd.DataFrame:
        if placements.any():
            correction = Correction(record.fs, record.leads)
            signal = correction(record.signal[None].cpu(), torch.from_numpy(placements[None]))[0]
            record = Record(signal, record.fs, record.leads)
        return measure_intervals(record, waves, species)

    def _of_piece(self, record: AnyRecord, waves: pd.DataFrame, species: str | None, piece: Piece) -> pd.DataFrame:
        own = waves[(waves["r"] / record.fs).between(piece.offset, piece.end, "left")].copy()
        own[own.columns.intersection(WAVE_COLUMNS)] -= round(piece.offset * record.fs)
        placements = self.placements[min(round(piece.offset / STRETCH_SECONDS), len(self.placements) - 1) :]
        table = self._measure(piece.of(record), own, species, placements)
        return table.assign(time_s=waves["r"] / record.fs)[piece.holds(table["time_s"])]

    def measure(self, record: AnyRecord, waves: pd.DataFrame, species: str | None = None) -> pd.DataFrame:
        """:func:`measure_intervals`, with the levels of the true leads, or with none."""
        if is_long(record) and len(waves):
            times = waves["r"] / record.fs
            pieces = [piece for piece in pieces_of(record) if times.between(piece.start, piece.stop, "left").any()]
            table = pd.concat(self._of_piece(record, waves, species, piece) for piece in pieces)
        else:
            table = self._measure(in_memory(record), waves, species, self.placements)
        return table.assign(**dict.fromkeys(table.filter(regex="_mv$"), np.nan)) if self.fault else table
