"""Using a model that labels stretches of time."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.inference.model import Model
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.rows import OK, Row, leads_and_notes, stand_in_notes
from ecgtorch.inference.timed.stitching import IntervalPipeline, PerSample, stitched
from ecgtorch.inference.timed.wording import IntervalWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.io import Record, write_intervals
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import pieces_of
from ecgtorch.metrics.spans import union
from ecgtorch.models import Bundle
from ecgtorch.models.decoding import Decoding
from ecgtorch.preprocessing.packing import on_piece
from ecgtorch.targets import target_named


def _joined(intervals: np.ndarray) -> np.ndarray:
    """Rows of a label, a start, an end and a mean probability, with those of one label that meet as one."""
    tables = [np.zeros((0, 4))]
    for label in np.unique(intervals[:, 0]):
        own = intervals[intervals[:, 0] == label]
        spans = union(own[:, 1:3])
        sums = np.bincount(np.searchsorted(spans[:, 0], own[:, 1], "right") - 1, own[:, 3] * (own[:, 2] - own[:, 1]))
        tables.append(np.c_[np.full(len(spans), label), spans, sums / np.diff(spans)[:, 0]])
    found = np.concatenate(tables)
    return found[np.argsort(found[:, 1], kind="stable")]


class IntervalModel(Model):
    """A :class:`Model` whose table has a row for each interval that it finds.

    The columns are ``label``, ``start_s``, ``end_s`` and the mean ``probability``. A record without any interval gets
    one row in which they are empty. The :meth:`pipeline` gives each label's probability (batch, label, time) at the
    model's rate.
    """

    _title = "model of intervals"
    _evaluated_by = "intervals"
    _pipeline_class = IntervalPipeline
    _pooling = None

    def __init__(self, bundle: Bundle, *options: Any) -> None:
        super().__init__(bundle, *options)
        try:
            self._decoding = msgspec.convert(bundle.decoding, Decoding)
        except msgspec.ValidationError as error:
            raise EcgError(f"the model's decoding is damaged: {error}") from error

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return target_named(bundle.target).reads == "intervals"

    @property
    def columns(self) -> list[str]:
        return ["label", "start_s", "end_s", "probability"]

    @property
    def _example_unit(self) -> str | None:
        return None

    def _numeric_columns(self) -> list[str]:
        return self.labels

    def _wording(self, has_reference: bool = False) -> Wording:
        return IntervalWording(self)

    def _head(self) -> nn.Module:
        return PerSample(super()._head())

    @staticmethod
    def _annotate(rows: pd.DataFrame, fs: float, path: Path) -> None:  # type: ignore[override]
        write_intervals(rows[rows["label"] != ""], fs, path)

    def _probabilities_through(self, signal: Tensor, *numbers: Tensor) -> np.ndarray:
        """(label, time) for a prepared recording (channel, time), and the numbers (covariate,) of any covariates."""
        head = self._taking_numbers(self._head())

        def score(windows: Tensor, counts: Tensor) -> Tensor:
            return self._in_batches(head, windows[0], *(x.expand(windows.shape[1], -1) for x in numbers))[None].cpu()

        return stitched(signal[None], self.preprocessing.shape[1], score)[0].numpy()

    def _intervals(self, probabilities: np.ndarray, seconds: float) -> np.ndarray:
        """Rows of a label's place, a start, an end and a mean probability, in the order of their starts."""
        fs, points = self.preprocessing.fs, self.thresholds()
        thresholds = [points.get(label, {}).get("default", 0.5) for label in self.labels]
        tables = []
        for label, spans in enumerate(self._decoding.spans(probabilities, thresholds, fs)):
            sums = np.r_[0, np.nan_to_num(probabilities[label]).cumsum(dtype=float)]
            means = np.diff(sums[spans]) / np.diff(spans)
            tables.append(np.c_[np.full(len(spans), label), (spans / fs).clip(max=seconds), means])
        found = np.concatenate(tables)
        return found[np.argsort(found[:, 1], kind="stable")]

    def _rows(self, records: Sequence[Record], found: Findings, per: str, reference: Any) -> list[list[Row]]:
        tables = []
        for row, record in enumerate(records):
            if found.status[row]:
                tables.append([Row(self._cause(found, row, record.duration))])
                continue
            leads, notes = leads_and_notes(found, row, self.preprocessing)
            notes += stand_in_notes(self.preprocessing, record.leads)
            own = found.values[row, :, : int(np.ceil(record.duration * self.preprocessing.fs - 1e-6))]
            intervals = list(self._intervals(own, record.duration)) or [np.zeros(0)]
            tables.append([Row(OK, np.nan, values, notes, leads) for values in intervals])
        return tables

    def _rows_of_long(self, record: AnyRecord, per: str, reference: Any) -> list[Row]:
        """Each piece is decoded alone, since a day's probabilities would be as large as its signal."""
        rows, pieces = [], list(pieces_of(record, self.preprocessing.window))
        for piece in pieces:
            found = on_piece(partial(self._findings, reference=None), record, piece, self.device)
            if found.status[0]:
                rows.append(Row(self._cause(found, 0, record.duration), piece.start))
                continue
            leads, notes = leads_and_notes(found, 0, self.preprocessing)
            intervals = self._intervals(found.values[0], piece.end - piece.offset)
            intervals[:, 1:3] = (intervals[:, 1:3] + piece.offset).clip(piece.start, piece.stop)
            rows.append(Row(OK, piece.start, intervals[intervals[:, 2] > intervals[:, 1]], notes, leads))
        scored, refused = ([row for row in rows if (row.status == OK) is wanted] for wanted in (True, False))
        if not scored:
            return [Row(rows[0].status)]
        notes = [*scored[0].notes, *stand_in_notes(self.preprocessing, record.leads)]
        notes += [f"no result for {len(refused)} of its {len(rows)} parts: {row.status}" for row in refused[:1]]
        joined = list(_joined(np.concatenate([row.values for row in scored]))) or [np.zeros(0)]
        return [Row(OK, np.nan, values, notes, scored[0].leads) for values in joined]

    def _cells(self, row: Row) -> list[Any]:
        assert row.values is not None
        if not len(row.values):
            return ["", np.nan, np.nan, np.nan]
        return [self.labels[int(row.values[0])], *row.values[1:].tolist()]
