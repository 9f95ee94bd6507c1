"""Models that follow one heart against its own reference beat."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.inference.exporting.plans import MonitorPlan
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.episode_finder import EpisodeFinder
from ecgtorch.inference.monitors.references import ReferenceLike, in_leads_of
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.pooling import mean_over
from ecgtorch.inference.rows import OK, Row
from ecgtorch.inference.sources import Source, as_record
from ecgtorch.io import Record
from ecgtorch.models import Bundle
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.comparing import Rows
from ecgtorch.monitoring.judging import Judge
from ecgtorch.preprocessing import Examples
from ecgtorch.preprocessing.packing import RecordBatch
from ecgtorch.preprocessing.pairs import CHANNELS, Pairing
from ecgtorch.tensors import upload

_OWN_REFERENCE = "compared with its own median beat, so lasting ischemia cannot show; give a reference, or use monitor"


class _OverLeads(nn.Module):
    """(batch, 3 * lead, time) -> (batch, ...): ``per_lead`` of each lead, joined over the leads that have a pair."""

    def __init__(self, per_lead: nn.Module, join: Callable[[Tensor, Tensor], Tensor]) -> None:
        super().__init__()
        self.per_lead, self.join = per_lead, join

    def extra_repr(self) -> str:
        return f"join={self.join.__name__}"

    def forward(self, examples: Tensor) -> Tensor:
        pairs = examples.unflatten(1, (-1, CHANNELS))
        values = self.per_lead(pairs.flatten(0, 1)).unflatten(0, (-1, pairs.shape[1]))
        return self.join(values, (pairs != 0).flatten(2).any(-1))


def _highest(chances: Tensor, has_pair: Tensor) -> Tensor:
    return torch.where(has_pair[..., None], chances, 0.0).amax(1)


def _with_reference_note(row: Row) -> Row:
    return row._replace(notes=[*row.notes, _OWN_REFERENCE]) if row.status == OK else row


class Monitor(Model):
    """A :class:`Model` that finds ischemia as a change from a reference beat. Its main method is :meth:`monitor`.

    It takes any leads. :meth:`predict` and :meth:`pipeline` give the mean probability over a record's windows. They
    judge each window alone against one fixed reference, which is the given record's median beat or else the record's
    own, so they follow neither drift nor axis shifts.
    """

    _title = "ischemia monitor"
    _exported_by = MonitorPlan
    _evaluated_by = "episodes"

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return bundle.preprocessing.get("kind") == "pairs"

    @cached_property
    def _pairing(self) -> Pairing:
        return Pairing(self.preprocessing)

    def _sides(self, rows: Rows) -> tuple[Tensor, Tensor]:
        return self._pairing.side(rows.beats, rows.rr), self._pairing.side(rows.references, rows.reference_rr)

    def _of_pairs(self, rows: Rows) -> Tensor:
        return self.probabilities(self._pairing(*self._sides(rows)).flatten(0, 2))[:, 0].view(rows.weights.shape)

    @property
    def _judge_of_each_row(self) -> Judge:
        return Judge(self._of_pairs, 0)

    @property
    def _judge(self) -> Judge:
        return self._judge_of_each_row

    def monitor(
        self, record: Source, reference: ReferenceLike = None, *, species: str | None = None, **reading: Any
    ) -> Monitored:
        """Find a record's ischemic episodes with this model. See :func:`ecgtorch.monitor` for the arguments."""
        return EpisodeFinder(self._judge, self.device)(record, reference, species=species, **reading)

    def _head(self) -> nn.Module:
        return _OverLeads(super()._head(), _highest)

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
        return _OverLeads(super()._embedding(), mean_over)

    def _inputs_of(self, record: Record, reference: Source | None) -> tuple[Examples, Tensor]:
        return super()._inputs_of(record, None if reference is None else in_leads_of(record, as_record(reference)))

    def _shown_rows(self, channels: int) -> Sequence[int]:
        return range(0, channels, CHANNELS)

    def _output_for(self, label: str) -> Callable[..., Tensor]:
        per_lead = super()._output_for(label)
        return lambda x: per_lead(x.unflatten(1, (-1, CHANNELS)).flatten(0, 1)).view(len(x), -1).amax(1)
