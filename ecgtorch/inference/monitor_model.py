"""Models that follow one heart against its own reference beat."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.beats.series import BeatSeries, beat_series
from ecgtorch.beats.species import check_species
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import upload
from ecgtorch.inference.model import Model
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.references import ReferenceLike, Span, in_leads_of, opened, resolved
from ecgtorch.inference.rows import OK, Row
from ecgtorch.inference.sources import Source
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.io.reading import cause_of
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.following import Given, check_has_beats, follow
from ecgtorch.monitoring.result import ROW_SECONDS, clock
from ecgtorch.monitoring.trend import Judge
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import RecordBatch
from ecgtorch.preprocessing.guard import RATE
from ecgtorch.preprocessing.pairs import CHANNELS, Pairing
from ecgtorch.preprocessing.settings import shared_stage

#: The name by which the plain rule is chosen in place of a model.
ST_RULE = "st-rule"
# A shorter record cannot serve as its own reference.
_LEAST_OWN_SECONDS = 30
_OWN_REFERENCE = "compared with its own median beat, so lasting ischemia cannot show; give a reference, or use monitor"


class _HighestLead(nn.Module):
    """(batch, 3 * lead, time) -> (batch, label): the highest probability among the leads that have a pair."""

    def __init__(self, per_lead: nn.Module) -> None:
        super().__init__()
        self.per_lead = per_lead

    def forward(self, examples: Tensor) -> Tensor:
        pairs = examples.unflatten(1, (-1, CHANNELS))
        chances = self.per_lead(pairs.flatten(0, 1)).unflatten(0, (-1, pairs.shape[1]))
        return torch.where((pairs != 0).flatten(2).any(-1, keepdim=True), chances, 0.0).amax(1)


def _series(record: AnyRecord, species: str | None, device: torch.device) -> BeatSeries:
    check_millivolts(record if isinstance(record, Record) else record.digest)
    try:
        series = beat_series(record, ROW_SECONDS, species, device)
    except EcgError as error:
        raise EcgError(f"{record.name}: {cause_of(error, record.name)}") from None
    check_has_beats(series, record.name)
    return series


def _scale_notes(record: AnyRecord, species: str) -> list[str]:
    """ST levels are judged in mV. An animal's size is not known, and a doubt is no reason to give up a whole day."""
    whole = record if isinstance(record, Record) else record.digest
    if species != "human":
        return []
    settings = Preprocessing(RATE, whole.leads[:1], kind="strips", needs_beats=False, guard=["scale"])
    guard = shared_stage(settings, whole.fs, whole.leads, whole.signal.device).guard
    assert guard is not None
    verdict = guard(whole.signal[None], None, judges_noise=False).verdict
    return [verdict.words(0, whole.duration, ())] if verdict.status[0] else []


def followed(
    record: AnyRecord, reference: Record | Span | None, judge: Judge | None, species: str | None, device: torch.device
) -> Monitored:
    """Without a ``judge``, by the ST rule."""
    if reference is None and record.duration < _LEAST_OWN_SECONDS:
        cause = f"{record.duration:.3g} s is too short to be its own reference, which takes {_LEAST_OWN_SECONDS} s"
        raise EcgError(f"{record.name}: {cause}; give a recording of the same heart as reference= (--reference)")
    if isinstance(reference, tuple) and reference[0] >= record.duration:
        cause = f"ends at {clock(record.duration)}, before its reference at {clock(reference[0])}"
        raise EcgError(f"{record.name}: {cause}")
    if not isinstance(reference, Record):
        series = _series(record, check_species(species), device)
        result = follow(record, series, reference, judge, device, bool(species))
        return replace(result, notes=[*_scale_notes(record, series.species), *result.notes])
    # The species is told from the reference, since ischemia may slow an animal's heart and widen its complexes.
    usual = _series(in_leads_of(record, reference), check_species(species), device)
    given: Given = (reference.name, usual.means)
    result = follow(record, _series(record, usual.species, device), given, judge, device, bool(species))
    on_reference = (f"the reference: {note}" for note in (*reference.notes, *_scale_notes(reference, usual.species)))
    return replace(result, notes=[*_scale_notes(record, usual.species), *result.notes, *on_reference])


def _with_reference_note(row: Row) -> Row:
    return row._replace(notes=[*row.notes, _OWN_REFERENCE]) if row.status == OK else row


class Monitor(Model):
    """A :class:`Model` that finds ischemia as a change from a reference beat. Its main method is :meth:`monitor`.

    It takes any leads. :meth:`predict` and :meth:`pipeline` give the mean probability over a record's windows. They
    compare with one fixed reference, which is the given record's median beat or else the record's own, so they follow
    neither drift nor axis shifts.
    """

    @cached_property
    def _pairing(self) -> Pairing:
        return Pairing(self.preprocessing)

    def _judge(self, beats: Tensor, rr: Tensor, references: Tensor, reference_rr: Tensor) -> Tensor:
        pairs = self._pairing(self._pairing.side(beats, rr), self._pairing.side(references, reference_rr))
        return self.probabilities(pairs.flatten(0, 1))[:, 0].view(beats.shape[:2])

    def monitor(
        self, record: Source, reference: ReferenceLike = None, *, species: str | None = None, **reading: Any
    ) -> Monitored:
        """Find a record's ischemic episodes with this model. See :func:`ecgtorch.monitor` for the arguments."""
        return followed(opened(record, **reading), resolved(reference, **reading), self._judge, species, self.device)

    def _head(self) -> nn.Module:
        return _HighestLead(super()._head())

    def _reference(self, record: Record) -> Any:
        """Its beat depends on the leads of the records that it will meet."""
        return partial(self._beat_for, record, {})

    def _beat_for(self, reference: Record, known: dict[tuple[str, ...], Tensor], record: Record) -> Tensor:
        if record.leads not in known:
            known[record.leads] = upload(self.preprocessing.reference_beat(in_leads_of(record, reference)), self.device)
        return known[record.leads]

    def _findings(self, batch: RecordBatch, reference: Any, head: nn.Module | None = None) -> Findings:
        beat = None if reference is None else reference(batch.records[0])
        return super()._findings(batch, beat, head)

    def _rows(self, records: Sequence[Record], found: Findings, per: str, reference: Any) -> list[list[Row]]:
        tables = super()._rows(records, found, per, reference)
        if reference is not None:
            return tables
        return [[_with_reference_note(row) for row in rows] for rows in tables]

    def _embedding(self) -> nn.Module:
        raise EcgError("a monitor compares a beat with a reference, and has no embedding of a record")
