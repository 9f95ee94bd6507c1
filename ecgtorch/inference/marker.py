"""Models that mark beats or waves."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.beats.delineation import find_waves
from ecgtorch.beats.detection import SHORTEST_STRIP, BeatFinder
from ecgtorch.beats.frames import FrameNetwork, shared
from ecgtorch.beats.intervals import intervals_ms
from ecgtorch.beats.table import BeatTable
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import widest_float
from ecgtorch.functional._padded import quantiles
from ecgtorch.inference.model import Model
from ecgtorch.inference.pipeline import Findings, Pipeline
from ecgtorch.inference.sources import Source
from ecgtorch.io.record import Record, as_leads, check_leads, check_rate
from ecgtorch.models import Delineator
from ecgtorch.preprocessing.batching import Outcome, RecordBatch, download, packed
from ecgtorch.preprocessing.checks import admitted
from ecgtorch.preprocessing.status import Status, Verdict

_INTERVALS = ["rr_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms"]


class MarkingPipeline(Pipeline):
    """Finds beats and, given a ``delineator``, their waves. Marks have no gradients."""

    def __init__(
        self,
        fs: float,
        leads: Sequence[str],
        columns: Sequence[str],
        detector: FrameNetwork,
        delineator: FrameNetwork | None,
    ) -> None:
        super().__init__(check_rate(fs), check_leads(leads), columns)
        self.finder, self.delineator = BeatFinder(self.fs, detector), delineator

    def marks(self, signals: Tensor, lengths: Tensor | None) -> tuple[BeatTable, dict[str, Tensor], Verdict]:
        """The beats, and their wave bounds (batch, slot) in samples."""
        signals = signals.detach().to(next(self.parameters()).dtype)
        signals, lengths, verdict = admitted(signals, lengths, self.fs, SHORTEST_STRIP, 1)
        beats = self.finder(signals, lengths)
        waves = {} if self.delineator is None else find_waves(self.delineator, signals, lengths, self.fs, beats)
        return beats, waves, verdict.refusing(beats.counts == 0, Status.NO_BEATS)

    def _examine(self, signals: Tensor, lengths: Tensor | None, reference: Tensor | None) -> Findings:
        beats, waves, verdict = self.marks(signals, lengths)
        marks = {"r": beats.samples.to(widest_float(signals))} | waves
        intervals = torch.stack(list(intervals_ms(signals, lengths, self.fs, marks).values()), 1)
        known = intervals.isfinite() & beats.present[:, None]
        medians = quantiles(intervals, known, (0.5,))[0][..., 0].masked_fill(~known.any(-1), torch.nan)
        heart_rate = 60_000 * known[:, 0].sum(-1) / torch.where(known[:, 0], intervals[:, 0], 0.0).sum(-1)
        values = torch.cat([beats.counts[:, None].to(medians.dtype), heart_rate[:, None], medians], -1)
        values = values.masked_fill(verdict.status[:, None] != 0, torch.nan)
        return Findings(values, verdict.status, values[:, None], verdict.status[:, None], beats.samples[:, :1], verdict)

    def forward(self, signals: Tensor, lengths: Any = None, reference: Tensor | None = None) -> tuple[Tensor, Tensor]:
        values, status = super().forward(signals, lengths)
        return values.to(next(self.parameters()).dtype), status


class Marker(Model):
    """A detector or a delineator. :meth:`predict` gives each record's beat count, heart rate and median intervals."""

    @cached_property
    def _frames(self) -> FrameNetwork:
        return FrameNetwork(self.bundle)

    @property
    def finds_waves(self) -> bool:
        return isinstance(self.network, Delineator)

    @property
    def columns(self) -> list[str]:
        return ["beats", "heart_rate_bpm", *(_INTERVALS if self.finds_waves else _INTERVALS[:1])]

    def _pipeline(self, fs: float, leads: Sequence[str], head: nn.Module | None = None) -> MarkingPipeline:
        networks = (shared("detector", self.device), self._frames) if self.finds_waves else (self._frames, None)
        return MarkingPipeline(fs, leads, self.columns, *networks)

    def _tables(self, batch: RecordBatch, may_be_empty: bool = False) -> list[pd.DataFrame | str]:
        beats, waves, verdict = self._pipeline(*batch.layout).marks(batch.signals, batch.lengths)
        status, figure, flat, counts, *marks = download(*verdict, beats.counts, beats.samples, *waves.values())
        tables: list[pd.DataFrame | str] = []
        for row, record in enumerate(batch.records):
            if status[row] == Status.OK or (may_be_empty and status[row] == Status.NO_BEATS):
                peaks, *bounds = (column[row, : counts[row]] for column in marks)
                columns = {name: bound.astype(np.float64) for name, bound in zip(waves, bounds, strict=True)}
                tables.append(pd.DataFrame({"r": peaks} | columns))
            else:
                tables.append(Verdict(status, figure, flat).words(row, record.duration, ()))
        return tables

    @torch.no_grad()
    def mark(self, signal: Any, fs: float) -> pd.DataFrame:
        """The table of :func:`ecgtorch.delineate`, by this model. A detector gives the column ``r`` alone."""
        leads = as_leads(signal)
        record = Record(leads, fs, [f"ECG {number + 1}" for number in range(len(leads))])
        (table,) = self._tables(packed([record], self.device), may_be_empty=True)
        if isinstance(table, str):
            raise EcgError(table)
        return table

    def _stream_marks(self, records: Iterable[Source], reading: dict[str, Any]) -> Iterator[Outcome]:
        """:meth:`mark` for many records, in batches."""
        for outcomes in self._run(self._tables, records, reading):
            yield from outcomes

    def _finer_rows(self) -> list[str]:
        return []
