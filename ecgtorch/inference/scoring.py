"""The steps from a stream of records to the rows of a table, which kinds of model override."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.devices import choose_runtime
from ecgtorch.errors import EcgError
from ecgtorch.inference.given_covariates import Covariates, GivenCovariates
from ecgtorch.inference.parts import with_parts
from ecgtorch.inference.pipeline import Findings, Pipeline, ScoringPipeline
from ecgtorch.inference.pooling import LIKELY, Pooling
from ecgtorch.inference.read_ahead import Ahead, Stamps, read_ahead
from ecgtorch.inference.rows import UNKNOWN, Row, batch_rows, table_of
from ecgtorch.inference.sources import Source, as_record
from ecgtorch.inference.time_course import CourseFinder
from ecgtorch.inference.wording.label_names import plain_names
from ecgtorch.io.record import Record, check_leads, check_rate
from ecgtorch.models import Bundle
from ecgtorch.models.covariates import CovariateEncoder, TakingNumbers, covariates_from
from ecgtorch.models.lead_sets import checked_sets, set_for
from ecgtorch.models.readout import Readout, Scorer
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import Batcher, Outcome, RecordBatch, Work
from ecgtorch.preprocessing.settings import shared_stage
from ecgtorch.preprocessing.status import in_words
from ecgtorch.targets import target_named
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

    def _numeric_columns(self) -> list[str]:
        return self.labels if self.columns == [*self.labels, "decision"] else self.columns

    def _stream_rows(
        self,
        sources: Iterable[Record | str],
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
        work = Work(partial(self._findings, reference=beat), partial(self._rows, per=per, reference=beat))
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
        sources: Iterable[Record | str],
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

    def _cause(self, found: Findings, row: int, duration: float) -> str:
        if found.verdict.status[row]:
            return found.verdict.words(row, duration, self.preprocessing.leads)
        return in_words(found.status[row])

    def _rows(self, records: Sequence[Record], found: Any, per: str, reference: Any) -> list[list[Row]]:
        return batch_rows(found, records, self.preprocessing, per, self._course_of, self._cause, self._beyond_leads)

    def _cells(self, row: Row) -> list[Any]:
        """Return the result columns of a row that has values."""
        assert row.values is not None
        if "decision" in self.columns:
            best = self.labels[row.values.argmax()]
            return [*row.values.tolist(), UNKNOWN if best == self._normal_label and not row.is_judged else best]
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
