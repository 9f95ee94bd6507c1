"""Models that mark beats, waves or types of beat."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, Self

import pandas as pd
import torch
from torch import Tensor, nn

from ecgtorch.beats.averaging.series import species_of
from ecgtorch.beats.detection.quality import quality_per_second
from ecgtorch.beats.frames import FrameNetwork, beat_classifier, shared, shared_classifier
from ecgtorch.beats.rhythm.finder import shared_rhythm_network
from ecgtorch.beats.species import check_species
from ecgtorch.beats.waves.delineation import check_t_end
from ecgtorch.errors import EcgError
from ecgtorch.inference.explaining.embedding import embedding_head
from ecgtorch.inference.exporting.plans import MarkingPlan
from ecgtorch.inference.marking.inputs import beat_inputs, strip_inputs
from ecgtorch.inference.marking.joining import Found, joined_marks, own_beats
from ecgtorch.inference.marking.levels import inspected
from ecgtorch.inference.marking.pipeline import MarkingPipeline, Networks
from ecgtorch.inference.marking.results import Marked, Results
from ecgtorch.inference.model import Model
from ecgtorch.inference.rows import Row
from ecgtorch.inference.sources import Source, list_sources
from ecgtorch.inference.wording.sentences import BeatWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import in_memory, is_long, pieces_of
from ecgtorch.io.reading import cause_of
from ecgtorch.io.record import Record, as_leads
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.models import Bundle
from ecgtorch.models.networks.beat_classifier import VIEWS
from ecgtorch.preprocessing import Examples
from ecgtorch.preprocessing.batching import Outcome, Work
from ecgtorch.preprocessing.guard.inspection import Inspection
from ecgtorch.preprocessing.packing import RecordBatch, on_piece, packed
from ecgtorch.targets import Frames, target_named
from ecgtorch.targets.frames import BEAT_LABELS, WAVE_LABELS
from ecgtorch.tensors import download

SUMMARY_COLUMNS = tuple(Frames().columns(WAVE_LABELS))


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
        if tuple(self.labels) == BEAT_LABELS:
            return Networks(FrameNetwork(self.bundle))
        detector, rhythms = shared("detector", self.device), shared_rhythm_network(self.device)
        if self.finds_waves:
            return Networks(detector, FrameNetwork(self.bundle), shared_classifier(self.device), rhythms)
        return Networks(detector, None, beat_classifier(self.bundle), rhythms)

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

    def _results(self, records: Sequence[AnyRecord], found: Found) -> Results:
        return Results(records, found, self.columns, self._species is not None)

    def _findings(self, batch: RecordBatch, reference: Tensor | None, head: nn.Module | None = None) -> Found:
        detection, _, figures, verdict = self._pipeline(*batch.layout).marks(batch.signals, batch.lengths)
        return Found(verdict, figures, detection.rhythms)

    def _rows(self, records: Sequence[AnyRecord], found: Any, per: str, reference: Tensor | None) -> list[list[Row]]:
        return self._results(records, found).rows()

    def _rows_of_long(self, record: AnyRecord, per: str, reference: Any) -> Any:
        return self._results([record], self._marks_of_long(record, False)).rows()[0]

    def _marks(self, batch: RecordBatch, inspection: Inspection) -> Found:
        detection, beats, figures, verdict = self._pipeline(*batch.layout).marks(batch.signals, batch.lengths)
        return Found(verdict, figures, detection.rhythms, beats, quality_per_second(detection), inspection.verdict)

    def _marks_of_long(self, record: AnyRecord, guard: bool) -> Found:
        """On the host. All pieces count as the species that the record seems to be."""
        model, pieces = (
            self.using(species=self._species or species_of([record], self.device)[0]),
            list(pieces_of(record)),
        )

        def marks(batch: RecordBatch) -> Found:
            return model._marks(batch, inspected(batch, guard))

        parts = [own_beats(piece, on_piece(marks, record, piece, self.device), record.fs) for piece in pieces]
        return joined_marks(pieces, parts, record.fs)

    @torch.no_grad()
    def _mark_record(self, record: AnyRecord, guard: bool = False) -> Marked:
        if is_long(record):
            found = self._marks_of_long(record, guard)
        else:
            batch = packed([in_memory(record)], self.device)
            found = download(self._marks(batch, inspected(batch, guard)))
        (result,) = self._results([record], found).marked(may_be_empty=True)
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
        work = Work(
            lambda batch: self._marks(batch, inspected(batch, guard)),
            lambda records, found: self._results(records, found).marked(),
            lambda record: self._results([record], self._marks_of_long(record, guard)).marked()[0],
        )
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
