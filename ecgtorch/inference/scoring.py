"""The steps from a stream of records to the rows of a table, which kinds of model override."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.beats.detection.one_record import SHORTEST_STRIP
from ecgtorch.beats.rhythm.finder import shared_rhythm_finder
from ecgtorch.beats.rhythm.findings import refusal
from ecgtorch.devices import choose_runtime
from ecgtorch.errors import EcgError
from ecgtorch.inference.animals import unless_an_animal
from ecgtorch.inference.given_covariates import Covariates, GivenCovariates
from ecgtorch.inference.joining import joined_findings, own_examples
from ecgtorch.inference.parts import with_parts
from ecgtorch.inference.pipeline import Findings, Pipeline, ScoringPipeline
from ecgtorch.inference.pooling import LIKELY, Pooling
from ecgtorch.inference.read_ahead import Ahead, Stamps, read_ahead
from ecgtorch.inference.rows import UNKNOWN, Row, batch_rows, table_of
from ecgtorch.inference.sources import Source, as_record
from ecgtorch.inference.time_course import CourseFinder
from ecgtorch.inference.wording.label_names import plain_names
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import Piece, pieces_of
from ecgtorch.io.record import Record, check_leads, check_rate
from ecgtorch.models import Bundle
from ecgtorch.models.covariates import CovariateEncoder, TakingNumbers, covariates_from
from ecgtorch.models.lead_sets import checked_sets, set_for
from ecgtorch.models.readout import Readout, Scorer
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import Batcher, Outcome, Work
from ecgtorch.preprocessing.packing import RecordBatch, on_piece
from ecgtorch.preprocessing.settings import shared_stage
from ecgtorch.preprocessing.status import in_words
from ecgtorch.targets import target_named
from ecgtorch.targets.names import NOISE_NAMES, place_of
from ecgtorch.tensors import upload

log = logging.getLogger(__name__)


class RecordScoring:
    """The base of :class:`Model`, which adds what users call."""

    _pipeline_class: ClassVar[type[ScoringPipeline]] = ScoringPipeline

    def __init__(self, bundle: Bundle, device: str | torch.device = "cpu", precision: str | int = "32") -> None:
        self.bundle = bundle
        self.labels = list(bundle.labels)
        self.target_kind = target_named(bundle.target)
        self.runtime = choose_runtime(device, precision)
        self.device = self.runtime.device
        log.info("Running on %s", self.runtime)
        self.network = bundle.network.eval().to(self.device)
        try:
            self.preprocessing = Preprocessing(**bundle.preprocessing)._for_use()
        except TypeError as error:
            raise EcgError(f"the model's preprocessing is not one that this version knows: {error}") from error
        leads = self.preprocessing.leads
        self._lead_sets = checked_sets(bundle.lead_sets, leads, self.labels)
        self._readout = Readout(bundle.target, **bundle.calibration, lead_sets=self._lead_sets, leads=leads)
        self._readout.to(self.device)
        self.covariates = covariates_from(bundle.covariates)
        # A guard shows that a model is one for human ECGs, which alone the network of rhythms knows.
        self._is_for_humans = bool(self.preprocessing.checks)
        self._encoder = CovariateEncoder(self.covariates).to(self.device)

    @property
    def columns(self) -> list[str]:
        """The result columns of :meth:`predict`."""
        return self.target_kind.columns(self.labels)

    def thresholds(self, leads: Sequence[str] | None = None) -> dict[str, dict[str, float]]:
        """Return each label's decision thresholds for a record with these of the model's leads, by default all."""
        chosen = set_for(leads, self._lead_sets, self.preprocessing.leads)
        return self.bundle.thresholds if chosen is None else chosen.thresholds

    def _head(self) -> nn.Module:
        """Return the module from prepared examples to the numeric columns."""
        return Scorer(self.network, self._readout)

    def _taking_numbers(self, head: nn.Module) -> nn.Module:
        """Return the ``head`` as one that takes the covariates' own values. An exported network does so already."""
        is_encoded = self.covariates and not getattr(self.network, "encodes_covariates", False)
        return TakingNumbers(head, self._encoder) if is_encoded else head

    def _given(self, source: Covariates, encoding: str | None = None) -> GivenCovariates | None:
        wanted = [x for x in self.covariates if x.name not in self.preprocessing.stage_class.covariates]
        if source is not None and not wanted:
            raise EcgError("this model takes no covariates")
        return GivenCovariates(wanted, source, encoding) if wanted else None

    def _pipeline(self, fs: float, leads: Sequence[str], head: nn.Module | None = None) -> Pipeline:
        stage = shared_stage(self.preprocessing, check_rate(fs), check_leads(leads), self.device)
        pooling, head = (self._pooling, self._head()) if head is None else (getattr(head, "pooling", None), head)
        parts = (self._taking_numbers(head), self._numeric_columns(), self.runtime.mixed_type, pooling)
        return self._pipeline_class(stage, *parts, [covariate.name for covariate in self.covariates])

    @cached_property
    def _pooling(self) -> Pooling | None:
        """Only for probabilities."""
        if not self.target_kind.has_classes or self._numeric_columns() != self.labels:
            return None
        return Pooling(self.labels, self.target_kind.is_exclusive, self.preprocessing)

    @property
    def _normal_label(self) -> str | None:
        """The label that says that nothing is wrong, which only a record that was judged throughout can get."""
        return None if self._pooling is None or self._pooling.normal is None else self.labels[self._pooling.normal]

    @property
    def _judges_rhythm(self) -> bool:
        return self._is_for_humans and self._pooling is not None

    def _numeric_columns(self) -> list[str]:
        return self.labels if self.columns == [*self.labels, "decision"] else self.columns

    def _stream_rows(
        self,
        sources: Iterable[AnyRecord | str],
        per: str = "record",
        reference: Source | None = None,
        workers: int = 0,
        stamps: Stamps | None = None,
        covariates: Covariates = None,
        **reading: Any,
    ) -> Iterator[list[Outcome]]:
        self._check_per(per)
        if reference is not None and not self._takes_reference():
            raise EcgError("this model uses no reference record")
        beat = None if reference is None else self._reference(as_record(reference, **reading))
        work = Work(
            partial(self._with_rhythms, reference=beat),
            partial(self._rows, per=per, reference=beat),
            partial(self._rows_of_long, per=per, reference=beat),
        )
        if self._pooling is not None and self._example_unit is None:
            work = with_parts(work, self.device, self._shown_by)
        return self._run(work, sources, reading, workers, stamps, covariates)

    def _shown_by(self, row: Row) -> list[str]:
        """The plain names of the likely findings in a row that has probabilities."""
        assert row.values is not None
        names = self._course_of.findable(self._beyond_leads(row.leads))
        return [name for place, name in names.items() if row.values[place] > LIKELY]

    @property
    def _course_of(self) -> CourseFinder:
        return CourseFinder(self._pooling, plain_names(self.labels, self.bundle.provenance.get("data")))

    def _takes_reference(self) -> bool:
        return self.preprocessing.reference

    def _reference(self, record: Record) -> Any:
        """Return what ``_findings`` needs of a reference record."""
        return upload(self.preprocessing.reference_beat(record), self.device)

    def _run(
        self,
        work: Work,
        sources: Iterable[AnyRecord | str],
        reading: dict[str, Any],
        workers: int = 0,
        stamps: Stamps | None = None,
        covariates: Covariates = None,
    ) -> Iterator[list[Outcome]]:
        """Each of the ``sources`` is one record, as :func:`list_sources` gives them."""
        batcher = Batcher(work, self.device)
        ahead = Ahead(workers, batcher.most_records, batcher.most_samples)
        given, items = (
            self._given(covariates, reading.get("encoding")),
            read_ahead(iter(sources), reading, ahead, stamps),
        )
        return batcher.run(items if given is None else given.describe_all(items))

    @property
    def _example_unit(self) -> str | None:
        """What ``per`` may name in place of a whole record."""
        return self.preprocessing.example_unit

    def _check_per(self, per: str) -> None:
        choices = ["record", "auto"]
        if self._example_unit is not None:
            choices.append(self._example_unit)
        if per not in choices:
            raise EcgError(f"for this model per must be one of {', '.join(choices)}; got {per!r}")

    def _findings(self, batch: RecordBatch, reference: Tensor | None, head: nn.Module | None = None) -> Any:
        """Run the pipeline on a batch. ``_rows`` gets the result once it is on the host."""
        pipeline = self._pipeline(*batch.layout, head)
        given = [torch.tensor([record.numbers for record in batch.records])] if pipeline.covariates else []  # type: ignore[attr-defined]
        return pipeline._examine(batch.signals, batch.lengths, reference, *given)

    def _with_rhythms(self, batch: RecordBatch, reference: Any) -> Any:
        found = self._findings(batch, reference)
        if not self._judges_rhythm or batch.signals.shape[-1] < SHORTEST_STRIP * batch.layout[0]:
            return found
        return found._replace(rhythms=shared_rhythm_finder(*batch.layout, self.device)(batch.signals, batch.lengths))

    def _pieces_of(self, record: AnyRecord) -> list[Piece]:
        has_windows = self.preprocessing.example_unit == "window"
        return list(pieces_of(record, self.preprocessing.window) if has_windows else pieces_of(record))

    def _findings_of_long(
        self, record: AnyRecord, find: Callable[..., Findings], reference: Any, pooling: Any
    ) -> Findings:
        """What ``find`` would give for the whole record, on the host. Its own reference is that of its first piece."""
        pieces, settings = self._pieces_of(record), self.preprocessing
        if reference is None and settings.reference:
            reference = self._reference(pieces[0].of(record))
        work = partial(find, reference=reference)
        parts = [own_examples(piece, on_piece(work, record, piece, self.device), settings) for piece in pieces]
        return joined_findings(pieces, parts, pooling, self._example_unit is not None)

    def _rows_of_long(self, record: AnyRecord, per: str, reference: Any) -> Any:
        found = self._findings_of_long(record, self._with_rhythms, reference, self._pooling)
        return self._rows([record], found, per, reference)[0]  # type: ignore[list-item]

    def _cause(self, found: Findings, row: int, duration: float) -> str:
        if found.verdict.status[row]:
            return found.verdict.words(row, duration, self.preprocessing.leads)
        return in_words(found.status[row])

    def _rows(self, records: Sequence[Record], found: Any, per: str, reference: Any) -> list[list[Row]]:
        tables = batch_rows(found, records, self.preprocessing, per, self._course_of, self._cause, self._beyond_leads)
        is_guarded = bool(self.preprocessing.checks)
        return [unless_an_animal(rows, record, is_guarded) for rows, record in zip(tables, records, strict=True)]

    def _cells(self, row: Row) -> list[Any]:
        """Return the result columns of a row that has values."""
        assert row.values is not None
        if "decision" in self.columns:
            best = self.labels[row.values.argmax()]
            is_denied = best == self._normal_label and not row.is_judged
            is_grave = place_of(NOISE_NAMES, [best]) is not None and bool(refusal([*row.findings, *row.notes]))
            return [*row.values.tolist(), UNKNOWN if is_denied or is_grave else best]
        return row.values.tolist()

    def _beyond_leads(self, leads: Sequence[str] | None) -> list[str]:
        """The labels that these leads cannot support."""
        chosen = set_for(leads, self._lead_sets, self.preprocessing.leads)
        return chosen.unsupported if chosen else []

    def _unsupported(self, row: Row) -> str:
        labels = self._beyond_leads(row.leads)
        is_withheld = not row.is_judged and self._normal_label not in (None, *labels)
        return ", ".join([str(self._normal_label), *labels] if is_withheld else labels)

    def _table(self, outcomes: list[Outcome]) -> pd.DataFrame:
        may_withhold = self._normal_label and self.target_kind.has_thresholds and "unsupported" not in self.labels
        unsupported = self._unsupported if self._lead_sets or may_withhold else None
        return table_of(outcomes, self.columns, self._cells, unsupported)
