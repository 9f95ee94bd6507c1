"""A trained network with its preprocessing: records in, a table out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.inference.prefetch import prefetched
from ecgtorch.inference.runtime import choose_device, choose_precision, to_device
from ecgtorch.inference.sources import Source, as_record, list_sources, name_of
from ecgtorch.io import Record
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.io.reading import cause_of
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Examples, Preprocessing

OK = "ok"
LONG_RECORD_SECONDS = 300.0
# Columns that a table has only where some row needs them.
OPTIONAL_COLUMNS = ("time_s", "note")
_SAMPLES_PER_BATCH = 1 << 19
_RECORDS_PER_CHUNK = 128


class Outcome(NamedTuple):
    """A record's examples, or the reason why it has none."""

    name: str
    status: str
    examples: Examples | None = None
    note: str = ""
    duration: float = 0.0

    @property
    def size(self) -> int:
        return 0 if self.examples is None else self.examples.signals.numel()


def without_unused_columns(table: pd.DataFrame, per: str) -> pd.DataFrame:
    unused = [name for name in OPTIONAL_COLUMNS if (table[name].isna() | (table[name] == "")).all()]
    return table.drop(columns=[name for name in unused if name != "time_s" or per in ("record", "auto")])


class Model:
    """What :func:`ecgtorch.load_model` returns for a classifier, and the base of the other kinds.

    Attributes:
        bundle: The stored form, with thresholds and provenance.
        network: The torch module.
        preprocessing: Turns a record into the network's inputs.
        labels: Names of the outputs.
    """

    def __init__(self, bundle: Bundle, device: str | torch.device = "cpu", precision: str | int = "32") -> None:
        self.bundle, self.labels = bundle, list(bundle.labels)
        self.device, self._dtype = choose_device(device), choose_precision(precision)
        self.network = bundle.network.eval().to(self.device)
        try:
            self.preprocessing = Preprocessing(**bundle.preprocessing)
        except TypeError as error:
            raise EcgError(f"the model's preprocessing is not one that this version knows: {error}") from error

    @property
    def columns(self) -> list[str]:
        """The result columns of :meth:`predict`."""
        return self.labels

    @torch.no_grad()
    def _in_batches(self, function: Callable[[Tensor], Tensor], signals: Tensor) -> Tensor:
        size = max(1, _SAMPLES_PER_BATCH * (1 if self.device.type == "cpu" else 32) // signals.shape[1:].numel())
        with torch.autocast(self.device.type, self._dtype, enabled=self._dtype is not None):
            return torch.cat([function(to_device(batch, self.device)).float() for batch in signals.split(size)]).cpu()

    def probabilities(self, signals: Tensor) -> Tensor:
        """Prepared examples (example, channel, time) -> (example, label), on the CPU."""
        return self._in_batches(self.network, signals).sigmoid()

    def predict(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        workers: int = 0,
        fs: float | None = None,
        units: str | None = None,
        leads: Sequence[str] | None = None,
        encoding: str | None = None,
    ) -> pd.DataFrame:
        """Score records. One that fails gets a row with its reason, and the others go on.

        Args:
            records: Paths, folders, patterns or Records.
            per: ``"record"`` for the mean over its beats or windows; ``"beat"`` or ``"window"``, whichever the model
                scores; or ``"auto"``, for windows in recordings of over five minutes.
            reference: For a model that compares with a reference beat, the subject's baseline record.
            workers: Threads that read and prepare records ahead.
            fs: As in :func:`ecgtorch.read`.
            units: Likewise.
            leads: Likewise.
            encoding: Likewise.

        Returns:
            The columns ``record``, ``status`` (``ok``, or why there is no result) and a probability per label. Where
            rows need them, also ``time_s`` of the beat or the window's start, and a ``note`` on doubts about the file.
        """
        reading = {"fs": fs, "units": units, "leads": leads, "encoding": encoding}
        tables = list(self.stream(records, per=per, reference=reference, workers=workers, **reading))
        return without_unused_columns(pd.concat(tables, ignore_index=True) if tables else self.empty_table(per), per)

    def stream(
        self,
        records: Source | Iterable[Source],
        *,
        per: str = "record",
        reference: Source | None = None,
        workers: int = 0,
        **reading: Any,
    ) -> Iterator[pd.DataFrame]:
        """:meth:`predict` in pieces of whole records, in bounded memory. Every piece has all the columns."""
        self._check_per(per)
        if reference is not None and not self.preprocessing.reference:
            raise EcgError("this model uses no reference record")
        beat = None if reference is None else self.preprocessing.reference_beat(as_record(reference, **reading))
        prepare = partial(self._outcome, reference_beat=beat, reading=reading)
        chunk, samples = [], 0
        for outcome in prefetched(
            prepare, list_sources(records, reading.get("encoding")), lambda outcome: outcome.size, workers
        ):
            chunk.append(outcome)
            samples += outcome.size
            if samples >= 4 * _SAMPLES_PER_BATCH or len(chunk) == _RECORDS_PER_CHUNK:
                yield self._table(chunk, per)
                chunk, samples = [], 0
        if chunk:
            yield self._table(chunk, per)

    def _check_per(self, per: str) -> None:
        choices = ("record", "auto", *self._finer_rows())
        if per not in choices:
            raise EcgError(f"for this model per must be one of {', '.join(choices)}; got {per!r}")

    def _finer_rows(self) -> list[str]:
        return {"beats": ["beat"], "strips": ["window"]}.get(self.preprocessing.kind, [])

    def empty_table(self, per: str = "record") -> pd.DataFrame:
        """A piece of :meth:`stream` with no rows."""
        self._check_per(per)
        return self._table([], per)

    def _examples(self, record: Record, reference_beat: Tensor | None) -> Examples:
        if self.preprocessing.kind == "strips":
            examples = self.preprocessing.cut_strips(record)
        else:
            examples = self.preprocessing(record, reference_beat)
        check_millivolts(record)
        return examples

    def _outcome(self, source: Source, reference_beat: Tensor | None, reading: dict[str, Any]) -> Outcome:
        name = name_of(source)
        try:
            record = as_record(source, **reading)
            return Outcome(name, OK, self._examples(record, reference_beat), "; ".join(record.notes), record.duration)
        except Exception as error:  # Whatever a record does, the batch goes on.
            return Outcome(name, cause_of(error, name))

    def _score(self, signals: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """Each example's values and status."""
        if self.preprocessing.kind != "strips":
            return self.probabilities(signals).double().numpy(), np.full(len(signals), OK, object)
        values, causes = [], []
        for strips in signals.split(_RECORDS_PER_CHUNK):
            causes += self.preprocessing.judge_strips(strips)
            values.append(self.probabilities(self.preprocessing.finish_strips(strips)))
        return torch.cat(values).double().numpy(), np.array([cause or OK for cause in causes], object)

    def _cells(self, values: np.ndarray) -> list[Any]:
        """A row's result columns, from its values."""
        return values.tolist()

    def _rows(self, outcome: Outcome, values: np.ndarray, statuses: np.ndarray, per: str) -> Iterator[tuple[Any, ...]]:
        """Status, time and result cells."""
        assert outcome.examples is not None
        statuses[(statuses == OK) & ~np.isfinite(values).any(1)] = "the model gives no finite result"
        is_long = "window" in self._finer_rows() and outcome.duration > LONG_RECORD_SECONDS
        if per in ("beat", "window") or (per == "auto" and is_long):
            for time, row, status in zip(outcome.examples.times.tolist(), values, statuses, strict=True):
                yield status, time, self._cells(row) if status == OK else None
        elif (good := statuses == OK).any():
            yield OK, np.nan, self._cells(values[good].mean(0))
        else:
            yield statuses[0], np.nan, None

    def _table(self, outcomes: list[Outcome], per: str) -> pd.DataFrame:
        usable = [outcome.examples.signals for outcome in outcomes if outcome.examples is not None]
        if usable:
            values, statuses = self._score(torch.cat(usable) if len(usable) > 1 else usable[0])
        rows, done, blank = [], 0, [np.nan] * len(self.columns)
        for outcome in outcomes:
            own = slice(done, done := done + (0 if outcome.examples is None else len(outcome.examples.times)))
            failure = [(outcome.status, np.nan, None)]
            results = failure if outcome.examples is None else self._rows(outcome, values[own], statuses[own], per)
            rows += [(outcome.name, status, time, *(cells or blank), outcome.note) for status, time, cells in results]
        return pd.DataFrame(rows, columns=["record", "status", "time_s", *self.columns, "note"])
