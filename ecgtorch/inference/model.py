"""A trained network with its preprocessing: records in, a table out."""

import copy
import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.devices import choose_runtime
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import upload
from ecgtorch.functional._padded import step_for
from ecgtorch.inference.embedding import embedding_head
from ecgtorch.inference.pipeline import Findings, Pipeline, ScoringPipeline
from ecgtorch.inference.rows import OK, Row, example_rows, stand_in_notes, window_notes, without_unused_columns
from ecgtorch.inference.sources import Source, as_record, read_ahead
from ecgtorch.io.channels import Columns
from ecgtorch.io.record import Record, check_leads, check_rate
from ecgtorch.models import Bundle
from ecgtorch.models.lead_sets import checked_sets, set_for
from ecgtorch.models.readout import Readout, Scorer
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import Batcher, Outcome, RecordBatch, Work, download, download_verdict
from ecgtorch.preprocessing.settings import shared_stage
from ecgtorch.preprocessing.status import in_words

log = logging.getLogger(__name__)

LONG_RECORD_SECONDS = 300.0


class Model:
    """What :func:`ecgtorch.load_model` returns for a classifier or a regressor, and the base of the other kinds.

    Attributes:
        bundle: The stored form, with thresholds and provenance.
        network: The torch module.
        preprocessing: Turns a record into the network's inputs.
        labels: Names of the outputs.
        device: Where all the work is done.
        runtime: That device and the precision. As text it describes them.
    """

    def __init__(self, bundle: Bundle, device: str | torch.device = "cpu", precision: str | int = "32") -> None:
        self.bundle, self.labels = bundle, list(bundle.labels)
        self.runtime = choose_runtime(device, precision)
        self.device = self.runtime.device
        log.info("Running on %s", self.runtime)
        self.network = bundle.network.eval().to(self.device)
        try:
            self.preprocessing = Preprocessing(**bundle.preprocessing)
        except TypeError as error:
            raise EcgError(f"the model's preprocessing is not one that this version knows: {error}") from error
        leads = self.preprocessing.leads
        self._lead_sets = checked_sets(bundle.lead_sets, leads, self.labels)
        self._readout = Readout(bundle.target, **bundle.calibration, lead_sets=self._lead_sets, leads=leads)
        self._readout.to(self.device)

    @property
    def columns(self) -> list[str]:
        """The result columns of :meth:`predict`."""
        return [*self.labels, "decision"] if self.bundle.target == "multiclass" else self.labels

    def thresholds(self, leads: Sequence[str] | None = None) -> dict[str, dict[str, float]]:
        """The operating points of each label, for a record that has these of the model's leads; by default all."""
        chosen = set_for(leads, self._lead_sets, self.preprocessing.leads)
        return self.bundle.thresholds if chosen is None else chosen.thresholds

    def _weights_digest(self) -> str:
        digest = hashlib.sha256()
        for array in download(*self.network.state_dict().values()):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def _head(self) -> nn.Module:
        """From prepared examples to the numeric columns."""
        return Scorer(self.network, self._readout)

    def _pipeline(self, fs: float, leads: Sequence[str], head: nn.Module | None = None) -> Pipeline:
        stage = shared_stage(self.preprocessing, check_rate(fs), check_leads(leads), self.device)
        return ScoringPipeline(
            stage, self._head() if head is None else head, self._numeric_columns(), self.runtime.mixed_type
        )

    def _numeric_columns(self) -> list[str]:
        return self.labels if self.columns == [*self.labels, "decision"] else self.columns

    def pipeline(self, fs: float, leads: Sequence[str]) -> Pipeline:
        """All that :meth:`predict` does after reading, as an ``nn.Module`` with its own copy of the weights.

        Args:
            fs: The rate of the signals that it will get, in Hz.
            leads: Their leads, in their order.

        Returns:
            A :class:`Pipeline`, called as ``values, status = pipeline(signals, lengths=None)``.

        >>> import ecgtorch
        >>> record = ecgtorch.simulate().record
        >>> pipeline = ecgtorch.load_model("diagnostic").pipeline(record.fs, record.leads)
        >>> values, status = pipeline(torch.stack([record.signal, 0 * record.signal]))
        >>> values.shape, status.tolist()
        (torch.Size([2, 7]), [0, 4])
        """
        return copy.deepcopy(self._pipeline(fs, leads)).eval()

    @torch.no_grad()
    def _in_batches(self, function: Callable[[Tensor], Tensor], signals: Tensor) -> Tensor:
        """On the model's device."""
        size, mixed = step_for(self.device, signals.shape[1:].numel()), self.runtime.mixed_type
        with torch.autocast(self.device.type, mixed, enabled=mixed is not None):
            return torch.cat([function(upload(batch, self.device)).float() for batch in signals.split(size)])

    def probabilities(self, signals: Tensor) -> Tensor:
        """Prepared examples (example, channel, time) -> (example, label), on the CPU. A regressor gives values."""
        return self._in_batches(Scorer(self.network, self._readout), signals).cpu()

    def embed(self, record: Source) -> Tensor:
        """(feature,): the network's last features, averaged over the record's windows or beats.

        They are what its method ``embed`` gives, if it has one, and otherwise the input of its last layer.
        """
        return self._mean_of(self._embedding(), record)

    def _embedding(self) -> nn.Module:
        return embedding_head(self.network)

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
        gain: float | None = None,
        columns: Columns | None = None,
    ) -> pd.DataFrame:
        """Score records. One that fails gets a row with its reason, and the others go on.

        Args:
            records: Paths, folders, patterns or Records.
            per: ``"record"`` for the mean over its beats or windows; ``"beat"`` or ``"window"``, whichever the model
                scores; or ``"auto"``, for windows in recordings of over five minutes.
            reference: The subject's baseline record, for a model that compares with a reference beat. A screener takes
                it as its template.
            workers: Threads that read records ahead.
            fs: The sampling rate of files that give none. It and the rest are the keywords of :func:`ecgtorch.read`.
            units: The unit of files that give none.
            leads: Names for the unnamed leads of files, or the leads to use of named ones.
            encoding: The code page of text files that are not Unicode.
            gain: The counts per mV of files that hold a converter's raw counts.
            columns: The columns or channels to read, by title or by number from 1.

        Returns:
            The columns ``record``, ``status`` (``ok``, or why there is no result) and a probability or value per
            label. A multiclass model adds the likeliest class as ``decision``. Where rows need them, there are also
            ``time_s`` of the beat or the window's start, the labels that are ``unsupported`` by the leads that the
            record has, and a ``note`` on doubts about the file or the result.
        """
        reading = {"fs": fs, "units": units, "leads": leads, "encoding": encoding, "gain": gain, "columns": columns}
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
        if reference is not None and not self._takes_reference():
            raise EcgError("this model uses no reference record")
        beat = None if reference is None else self._reference(as_record(reference, **reading))
        work = partial(self._rows, per=per, reference=beat)
        for outcomes in self._run(work, records, reading, workers):
            yield self._table(outcomes)

    def _takes_reference(self) -> bool:
        return self.preprocessing.reference

    def _reference(self, record: Record) -> Any:
        """What ``_findings`` needs of a reference record."""
        return upload(self.preprocessing.reference_beat(record), self.device)

    def _run(
        self, work: Work, records: Source | Iterable[Source], reading: dict[str, Any], workers: int = 0
    ) -> Iterator[list[Outcome]]:
        return Batcher(work, self.device).run(read_ahead(records, reading, workers))

    def _check_per(self, per: str) -> None:
        choices = ("record", "auto", *self._finer_rows())
        if per not in choices:
            raise EcgError(f"for this model per must be one of {', '.join(choices)}; got {per!r}")

    def _finer_rows(self) -> list[str]:
        return {"beats": ["beat"], "strips": ["window"]}.get(self.preprocessing.kind, [])

    def empty_table(self, per: str = "record") -> pd.DataFrame:
        """A piece of :meth:`stream` with no rows."""
        self._check_per(per)
        return self._table([])

    def _findings(self, batch: RecordBatch, reference: Tensor | None, head: nn.Module | None = None) -> Findings:
        """On the host."""
        found = self._pipeline(*batch.layout, head)._examine(batch.signals, batch.lengths, reference)
        verdict, arrays = download_verdict(found.verdict, *found[:-1])
        return Findings._make([*arrays, verdict])

    def _cause(self, found: Findings, row: int, duration: float) -> str:
        if found.verdict.status[row]:
            return found.verdict.words(row, duration, self.preprocessing.leads)
        return in_words(found.status[row])

    def _leads_and_notes(self, found: Findings, row: int) -> tuple[list[str], list[str]]:
        """The leads that a record's result comes from, and what the guard says of them."""
        leads = list(compress(self.preprocessing.leads, found.present[row].tolist()))
        return leads, found.verdict.notes(row, leads)

    def _rows(self, batch: RecordBatch, per: str, reference: Any) -> list[list[Row]]:
        found, tables, settings = self._findings(batch, reference), list[list[Row]](), self.preprocessing
        has_windows, classes = "window" in self._finer_rows(), self.labels * (self.bundle.target == "multiclass")
        shared_notes = stand_in_notes(settings, batch.layout[1])
        for row, record in enumerate(batch.records):
            is_long = has_windows and record.duration > LONG_RECORD_SECONDS
            leads, notes = self._leads_and_notes(found, row)
            if (per in ("beat", "window") or (per == "auto" and is_long)) and not found.verdict.status[row]:
                tables.append(example_rows(found, row, settings.fs, notes + shared_notes, leads))
            elif found.status[row]:
                tables.append([Row(self._cause(found, row, record.duration))])
            else:
                on_windows = window_notes(found, row, settings, classes) if has_windows else []
                tables.append([Row(OK, np.nan, found.values[row], notes + shared_notes + on_windows, leads)])
        return tables

    def _stream_means(
        self, head: nn.Module, records: Source | Iterable[Source], reading: dict[str, Any]
    ) -> Iterator[Outcome]:
        """Each record's mean over its examples of what ``head`` gives, on the CPU. The guard's notes join its own."""

        def means(batch: RecordBatch) -> list[tuple[Tensor, list[str]] | str]:
            found = self._findings(batch, None, head)
            return [
                self._cause(found, row, record.duration)
                if found.status[row]
                else (torch.from_numpy(found.values[row].copy()), self._leads_and_notes(found, row)[1])
                for row, record in enumerate(batch.records)
            ]

        for outcome in chain.from_iterable(self._run(means, records, reading)):
            if outcome.record is None or outcome.cause:
                yield outcome
                continue
            mean, notes = outcome.result
            yield outcome._replace(record=replace(outcome.record, notes=(*outcome.record.notes, *notes)), result=mean)

    def _mean_of(self, head: nn.Module, source: Source) -> Tensor:
        record = as_record(source)
        (outcome,) = self._stream_means(head, record, {})
        if outcome.record is None or outcome.cause:
            raise EcgError(f"{outcome.name}: {outcome.cause}")
        for note in outcome.record.notes[len(record.notes) :]:
            log.warning("%s: %s", outcome.name, note)
        return outcome.result

    def _cells(self, row: Row) -> list[Any]:
        """The result columns of a row that has values."""
        assert row.values is not None
        if self.bundle.target == "multiclass":
            return [*row.values.tolist(), self.labels[row.values.argmax()]]
        return row.values.tolist()

    def _table(self, outcomes: list[Outcome]) -> pd.DataFrame:
        lines, blank = [], [np.nan] * len(self.columns)
        for name, record, cause, result in outcomes:
            for row in [Row(cause)] if cause else result:
                chosen = set_for(row.leads, self._lead_sets, self.preprocessing.leads)
                unsupported = [", ".join(chosen.unsupported if chosen else ())] * bool(self._lead_sets)
                note = "; ".join([*(() if record is None else record.notes), *row.notes])
                cells = blank if row.values is None else self._cells(row)
                lines.append((name, row.status, row.time, *cells, *unsupported, note))
        after = ["unsupported", "note"] if self._lead_sets else ["note"]
        return pd.DataFrame(lines, columns=["record", "status", "time_s", *self.columns, *after])
