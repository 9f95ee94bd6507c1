"""Models that mark beats, waves or types of beat."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.beats.detection.pauses import finding_notes, pause_findings
from ecgtorch.beats.detection.quality import quality_per_second
from ecgtorch.beats.frames import FrameNetwork, beat_classifier, shared, shared_classifier
from ecgtorch.beats.species import check_species, species_at
from ecgtorch.beats.waves.delineation import check_t_end
from ecgtorch.errors import EcgError
from ecgtorch.inference.explaining.embedding import embedding_head
from ecgtorch.inference.exporting.plans import MarkingPlan
from ecgtorch.inference.marking.inputs import beat_inputs, strip_inputs
from ecgtorch.inference.marking.levels import Levels, inspected
from ecgtorch.inference.marking.notes import marking_notes
from ecgtorch.inference.marking.pipeline import MarkingPipeline, Networks
from ecgtorch.inference.model import Model
from ecgtorch.inference.rows import OK, Row
from ecgtorch.inference.sources import Source, list_sources
from ecgtorch.inference.wording.sentences import BeatWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.io.reading import cause_of
from ecgtorch.io.record import Record, as_leads
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.models import Bundle
from ecgtorch.models.networks.beat_classifier import VIEWS
from ecgtorch.preprocessing import Examples
from ecgtorch.preprocessing.batching import Outcome, RecordBatch, Work, packed
from ecgtorch.preprocessing.guard.inspection import Inspection
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.targets import Frames, target_named
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.targets.frames import WAVE_LABELS
from ecgtorch.tensors import download

SUMMARY_COLUMNS = tuple(Frames().columns(WAVE_LABELS))


class Marked(NamedTuple):
    """All that a model finds in one record.

    Attributes:
        beats: A row per beat, with the columns of :func:`ecgtorch.beats.summary.beat_marks`.
        figures: The record's row of :meth:`BeatMarkingModel.predict`.
        quality: (lead, second).
        notes: On these results. The record's own are not among them.
        findings: Its time without beats.
        levels: Measures its beats as the guard allows.
    """

    beats: pd.DataFrame
    figures: dict[str, float]
    quality: np.ndarray
    notes: list[str]
    findings: Sequence[str] = ()
    levels: Levels = Levels()

    def all_notes(self, record: Record) -> list[str]:
        """For the record's row of a table."""
        return [*finding_notes(self.findings), *record.notes, *self.levels.notes, *self.notes]


class _Summary(NamedTuple):
    figures: dict[str, float]
    notes: list[str]
    findings: list[str]


class BeatMarkingModel(Model):
    """A :class:`Model` that marks beats: a detector of beats, a delineator of their waves, or a classifier of types.

    :meth:`predict` gives each record's beat count and heart rate. A delineator adds the median intervals of the beats
    that are neither ectopic nor noisy, and a classifier the count of each type.
    """

    _title = "detector, delineator or beat classifier"
    _exported_by = MarkingPlan
    _evaluated_by = "marks"
    _species: str | None = None
    _t_end = "combined"

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return target_named(bundle.target).gives_marks

    @cached_property
    def _networks(self) -> Networks:
        """The shipped networks do the steps that this one does not."""
        if tuple(self.labels) == BEAT_TYPES:
            return Networks(shared("detector", self.device), None, beat_classifier(self.bundle))
        if self.finds_waves:
            return Networks(shared("detector", self.device), FrameNetwork(self.bundle), shared_classifier(self.device))
        return Networks(FrameNetwork(self.bundle))

    @property
    def finds_waves(self) -> bool:
        """Whether the model is a delineator, which marks where the P wave, the QRS complex and the T wave lie."""
        return tuple(self.labels) == WAVE_LABELS

    def using(self, *, species: str | None = None, t_end: str | None = None) -> Self:
        """Return a copy of the model whose methods all use these keywords of :func:`ecgtorch.delineate`.

        >>> import ecgtorch
        >>> model = ecgtorch.load_model("delineator").using(species="rabbit", t_end="tangent")
        >>> int(model.predict(ecgtorch.simulate(species="rabbit", heart_rate=180).record)["beats"][0])
        30
        """
        if t_end not in (None, BeatMarkingModel._t_end) and not self.finds_waves:
            raise EcgError("t_end is for a delineator, and this model finds no waves")
        model = copy.copy(self)
        model._networks = self._networks
        model._species = self._species if species is None else check_species(species)
        model._t_end = self._t_end if t_end is None else check_t_end(t_end)
        return model

    def predict(
        self,
        records: Source | Iterable[Source],
        *,
        species: str | None = None,
        t_end: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Measure records as :meth:`Model.predict` scores them. This also takes the keywords of :meth:`using`."""
        return Model.predict(self.using(species=species, t_end=t_end), records, **options)

    def _wording(self, has_reference: bool = False) -> Wording:
        return BeatWording(self)

    def _pipeline(self, fs: float, leads: Sequence[str], head: nn.Module | None = None) -> MarkingPipeline:
        return MarkingPipeline(fs, leads, self.columns, self._networks, self._species, self._t_end)

    def _summaries(
        self, records: Sequence[Record], verdict: Verdict, figures: dict[str, np.ndarray]
    ) -> Iterator[_Summary | str]:
        columns = self.columns
        for row, values in enumerate(np.concatenate(list(figures.values()), 1, dtype=float).tolist()):
            own = dict(zip(figures, values, strict=True))
            if verdict.status[row]:
                yield verdict.words(row, records[row].duration, ())
            else:
                notes = marking_notes(own, self._species is not None)
                yield _Summary({name: own[name] for name in columns}, notes, pause_findings(verdict.pauses[row]))

    def _findings(self, batch: RecordBatch, reference: Tensor | None, head: nn.Module | None = None) -> Any:
        _, _, figures, verdict = self._pipeline(*batch.layout).marks(batch.signals, batch.lengths)
        return verdict, figures

    def _rows(self, records: Sequence[Record], found: Any, per: str, reference: Tensor | None) -> list[list[Row]]:
        return [[_row_of(summary)] for summary in self._summaries(records, *found)]

    def _marks(self, batch: RecordBatch, inspection: Inspection) -> Any:
        """``_marked`` gets the result once it is on the host."""
        detection, beats, figures, verdict = self._pipeline(*batch.layout).marks(batch.signals, batch.lengths)
        return verdict, figures, beats, quality_per_second(detection), inspection.verdict

    def _marked(self, records: Sequence[Record], found: Any, may_be_empty: bool = False) -> list[Marked | str]:
        verdict, figures, beats, quality, guarded = found
        results: list[Marked | str] = []
        for row, summary in enumerate(self._summaries(records, verdict, figures)):
            if may_be_empty and verdict.status[row] == Status.NO_BEATS:
                summary = _Summary(dict.fromkeys(self.columns, np.nan) | {"beats": 0}, [], [])
            if isinstance(summary, str):
                results.append(summary)
                continue
            own_figures, notes, findings = summary
            count = int(own_figures["beats"])
            table = _beat_table({name: column[row, :count] for name, column in beats.items()})
            table.attrs["species"] = species_at(float(figures["time_scale"][row, 0]))
            seconds = int(np.ceil(records[row].duration - 1e-9))
            # The guard knows human hearts alone.
            levels = Levels.of(guarded, row, records[row].duration) if table.attrs["species"] == "human" else Levels()
            results.append(Marked(table, own_figures, quality[row, :, :seconds].copy(), notes, findings, levels))
        return results

    @torch.no_grad()
    def _mark_record(self, record: Record, guard: bool = False) -> Marked:
        batch = packed([record], self.device)
        (result,) = self._marked([record], download(self._marks(batch, inspected(batch, guard))), may_be_empty=True)
        if isinstance(result, str):
            raise EcgError(result)
        return result

    def mark(self, signal: Any, fs: float) -> pd.DataFrame:
        """Mark the beats of one signal with this model.

        Args:
            signal: The ECG in mV, as (lead, time) or (time,).
            fs: Its sampling rate in Hz.

        Returns:
            A row per beat, with places in samples. A delineator gives the columns of :func:`ecgtorch.delineate`, a
            detector gives the column ``r`` alone, and a classifier gives ``r`` and ``type``.
        """
        leads = as_leads(signal)
        table = self._mark_record(Record(leads, fs, [f"ECG {number + 1}" for number in range(len(leads))])).beats
        return table[list(WAVE_COLUMNS)] if self.finds_waves else table.filter(["r", "type"])

    def _stream_marks(self, paths: Iterable[str], reading: dict[str, Any], guard: bool) -> Iterator[Outcome]:
        """A :class:`Marked` for each of many records, in batches."""
        work = Work(lambda batch: self._marks(batch, inspected(batch, guard)), self._marked)
        for outcomes in self._run(work, paths, reading):
            yield from outcomes

    def _inputs_of(self, record: Record, reference: Source | None) -> tuple[Examples, Tensor]:
        if self.target_kind.is_exclusive:
            examples = beat_inputs(record, self.preprocessing, self._species)
        else:
            examples = strip_inputs(record, self.preprocessing)
        return examples, torch.zeros(len(examples.times), 0)

    def _example_shape(self) -> Sequence[int]:
        shape = super()._example_shape()
        return (VIEWS + 1, shape[-1]) if self.target_kind.is_exclusive else shape

    def _shown_rows(self, channels: int) -> Sequence[int]:
        """A beat is the second of each lead's views."""
        return range(1, channels - 1, VIEWS) if self.target_kind.is_exclusive else range(channels)

    def _stream_embeddings(self, records: Any, reading: dict[str, Any], **options: Any) -> Iterator[Outcome]:
        head = embedding_head(self.network)

        def mean_of(record: Record) -> Tensor | str:
            try:
                return self._in_batches(head, self._inputs_of(record, None)[0].signals).mean(0).cpu()
            except EcgError as error:
                return cause_of(error, record.name)

        work = Work(lambda batch: batch.signals.new_zeros(1), lambda some, _: list(map(mean_of, some)))
        return chain.from_iterable(self._run(work, list_sources(records, reading.get("encoding")), reading, **options))

    @property
    def _example_unit(self) -> str | None:
        """Its preprocessing describes only how it was trained. It predicts for whole records."""
        return None


def _row_of(summary: _Summary | str) -> Row:
    if isinstance(summary, str):
        return Row(summary)
    return Row(OK, np.nan, np.array(list(summary.figures.values())), summary.notes, findings=summary.findings)


def _beat_table(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    table = pd.DataFrame(columns).astype({name: np.float64 for name in columns if name in WAVE_COLUMNS})
    table["r"] = table["r"].round().astype(np.int64)
    return table.assign(type=np.array(BEAT_TYPES)[columns["type"]]) if "type" in columns else table
