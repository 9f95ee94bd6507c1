"""The screener's decisions, and the arcs behind them."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import upload
from ecgtorch.inference.model import Model
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.rows import OK, Row
from ecgtorch.inference.sources import Source, in_millivolts
from ecgtorch.io import Record
from ecgtorch.metrics.calibration import decide
from ecgtorch.models import CssScreen
from ecgtorch.models.arcs import count_arcs
from ecgtorch.models.css_screen import OWN_TEMPLATE
from ecgtorch.preprocessing.batching import RecordBatch
from ecgtorch.preprocessing.status import Status


class Explanation(NamedTuple):
    """Why a record got its decision.

    Attributes:
        beat: (lead, time), its median beat.
        template: The number of the nearest normal template, or −1 for the subject's own.
        moves: A row per step of the best match: ``lead``; ``time_s`` from R and ``sigma_s`` of the beat's arc;
            ``template_time_s`` and ``template_sigma_s``; and the ``cost``. An arc that did not match has NaN opposite.
    """

    beat: Tensor
    template: int
    moves: pd.DataFrame


class _Own(NamedTuple):
    """A subject's template: its ``arcs`` (1, lead, slot, attribute), its ``leads``, and the ``notes`` on it."""

    arcs: Tensor
    leads: list[str]
    notes: list[str]


class _CostFromOwn(nn.Module):
    """(batch, 1): the mean edit distance over the leads that a beat shares with the template; NaN if there are none."""

    def __init__(self, network: CssScreen, own: Tensor) -> None:
        super().__init__()
        self.network, self.own = network, own

    def forward(self, beats: Tensor) -> Tensor:
        arcs = self.network.arcs(beats)
        shared = self.network.leads_in(arcs) & self.network.leads_in(self.own)
        return (self.network.costs_from_own(arcs, self.own) * shared).sum(-1, True) / shared.sum(-1, True)


class Screener(Model):
    """A :class:`Model` whose table also has a ``decision``: ``normal``, ``abnormal`` or ``unknown``.

    Given a ``reference``, :meth:`predict` compares with that record's median beat in place of the normal templates.
    Then ``normal`` means as usual for this subject, and ``abnormal`` means changed.
    """

    network: CssScreen

    @property
    def columns(self) -> list[str]:
        return [*self.labels, "decision"]

    def decide(self, probabilities: np.ndarray, leads: Sequence[str] | None = None) -> np.ndarray:
        """By the thresholds for these of the model's ``leads``; by default for all."""
        thresholds = self.thresholds(leads).get(self.labels[0], {})
        if None in (thresholds.get("normal_below"), thresholds.get("abnormal_above")):
            raise EcgError(f"the model has no thresholds normal_below and abnormal_above for {self.labels[0]!r}")
        return decide(probabilities, thresholds)

    def _cells(self, row: Row) -> list[Any]:
        assert row.values is not None
        return [float(row.values[0]), row.decision or str(self.decide(row.values.astype(np.float64), row.leads)[0])]

    def _takes_reference(self) -> bool:
        return True

    @torch.no_grad()
    def _reference(self, record: Record) -> _Own:
        if OWN_TEMPLATE not in self.bundle.thresholds:
            raise EcgError("this screener takes no template: too few of its training subjects had several records")
        beat = self.preprocessing(in_millivolts(record)).signals[:1]
        leads = list(compress(self.preprocessing.leads, beat[0].any(-1).tolist()))
        note = self.predict(record).iloc[0].get("note", "")
        return _Own(self.network.arcs(upload(beat, self.device)), leads, [f"the template: {note}"] * bool(note))

    def _findings(self, batch: RecordBatch, reference: Any, head: nn.Module | None = None) -> Findings:
        return super()._findings(batch, None, head if reference is None else _CostFromOwn(self.network, reference.arcs))

    def _cause(self, found: Findings, row: int, duration: float) -> str:
        cause = super()._cause(found, row, duration)
        return f"{cause}; does it share no lead with its template?" if found.status[row] == Status.NOT_FINITE else cause

    def _against_own(self, row: Row, own: _Own) -> Row:
        """From a row whose value is its cost."""
        assert row.values is not None and row.leads is not None
        leads = [lead for lead in row.leads if lead in own.leads]
        points = self.thresholds(leads).get(OWN_TEMPLATE, self.bundle.thresholds[OWN_TEMPLATE])
        logits = torch.from_numpy(row.values.astype(np.float64)) * points["slope"] + points["intercept"]
        values = logits.sigmoid().numpy()
        return Row(OK, row.time, values, [*row.notes, *own.notes], leads, str(decide(values, points)[0]))

    def _rows(self, batch: RecordBatch, per: str, reference: Any) -> list[list[Row]]:
        tables = super()._rows(batch, per, reference)
        if reference is None:
            return tables
        return [[self._against_own(row, reference) if row.status == OK else row for row in rows] for rows in tables]

    @torch.no_grad()
    def explain(self, record: Source, reference: Source | None = None) -> Explanation:
        """The nearest template or else the ``reference``, and which arcs matched it."""
        beat, network = self.preprocessing(in_millivolts(record)).signals[:1], self.network
        arcs = network.arcs(beat.to(self.device))
        if reference is None:
            template = int(network.template_distances(arcs).argmin())
            model, model_lengths = network.templates[template], network.present[template]
        else:
            own = self._reference(in_millivolts(reference)).arcs[0]
            template, model, model_lengths = -1, network.scaled(own), count_arcs(own)
        pairing, own_skip, model_skip = network.move_costs(arcs, model[None])
        costs, lengths = (pairing[0, 0], own_skip[0], model_skip[0]), (count_arcs(arcs[0]), model_lengths)
        paths = F.alignment_path(F.alignment_matrix(costs[0], 0, costs[1], costs[2], *lengths))
        origin, absent, rows = np.array([self.preprocessing.before, 0]), (np.nan, np.nan), []
        own_tops = arcs[0, ..., :2].cpu().numpy() / network.fs - origin
        model_tops = network.tops_in_seconds(model).cpu().numpy() - origin
        for k, (lead, path) in enumerate(zip(self.preprocessing.leads, paths, strict=True)):
            if not (lengths[0][k] and lengths[1][k]):
                continue
            partner = dict(path.tolist())
            for i in range(lengths[0][k]):
                j = partner.get(i)
                other, cost = (absent, costs[1][k, i]) if j is None else (model_tops[k, j], costs[0][k, i, j])
                rows.append((lead, *own_tops[k, i], *other, float(cost)))
            unmatched = (j for j in range(lengths[1][k]) if j not in partner.values())
            rows += [(lead, *absent, *model_tops[k, j], float(costs[2][k, j])) for j in unmatched]
        columns = ["lead", "time_s", "sigma_s", "template_time_s", "template_sigma_s", "cost"]
        return Explanation(beat[0], template, pd.DataFrame(rows, columns=columns))
