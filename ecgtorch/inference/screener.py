"""The screener's decisions, and the arcs behind them."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.inference.exporting.plans import ScreeningPlan
from ecgtorch.inference.model import Model
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.rows import OK, UNKNOWN, Row
from ecgtorch.inference.sources import Source, in_millivolts
from ecgtorch.inference.wording.sentences import ScreeningWording
from ecgtorch.inference.wording.summaries import Wording
from ecgtorch.io import Record
from ecgtorch.metrics.calibration import decide
from ecgtorch.models import Bundle, CssScreen
from ecgtorch.models.network import has_method
from ecgtorch.models.networks.arcs import count_arcs
from ecgtorch.models.networks.css_screen import OWN_TEMPLATE
from ecgtorch.preprocessing.packing import RecordBatch
from ecgtorch.preprocessing.status import Status
from ecgtorch.tensors import upload


class Explanation(NamedTuple):
    """Why a record got its decision.

    Attributes:
        beat: The record's median beat (lead, time) in mV.
        template: The number of the nearest normal template, or −1 for the subject's own.
        moves: A row for each step of the best match. It has the ``lead``, the time from R and the scale of the beat's
            arc (``time_s``, ``sigma_s``), the same of the template's arc (``template_time_s``, ``template_sigma_s``),
            and the step's ``cost``. Where an arc has no partner, the partner's columns are NaN.
    """

    beat: Tensor
    template: int
    moves: pd.DataFrame


class _Own(NamedTuple):
    """A subject's template: its ``arcs`` (1, lead, slot, attribute), its ``leads``, and the ``notes`` on it."""

    arcs: Tensor
    leads: list[str]
    notes: list[str]


class _Side(NamedTuple):
    """One lead's arcs: their ``tops`` (arc, 2) in seconds, and the cost of leaving each unmatched."""

    tops: np.ndarray
    skips: Tensor


def _moves(path: Tensor, pairing: Tensor, side: _Side, template: _Side) -> Iterator[tuple[float, ...]]:
    """The rows of :attr:`Explanation.moves` for one lead."""
    partners, absent = dict(path.tolist()), (np.nan, np.nan)
    for arc, top in enumerate(side.tops):
        if arc in partners:
            yield *top, *template.tops[partners[arc]], float(pairing[arc, partners[arc]])
        else:
            yield *top, *absent, float(side.skips[arc])
    for arc, top in enumerate(template.tops):
        if arc not in partners.values():
            yield *absent, *top, float(template.skips[arc])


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
    _title = "screener"
    _exported_by = ScreeningPlan

    @classmethod
    def _serves(cls, bundle: Bundle) -> bool:
        return has_method(bundle.network, "template_distances")

    @property
    def columns(self) -> list[str]:
        return [*self.labels, "decision"]

    def decide(self, probabilities: np.ndarray, leads: Sequence[str] | None = None) -> np.ndarray:
        """Turn probabilities into decisions, by the thresholds for these ``leads`` or by default for all leads.

        Leads that cannot support the label always give ``unknown``.
        """
        thresholds = self.thresholds(leads).get(self.labels[0], {})
        if None in (thresholds.get("normal_below"), thresholds.get("abnormal_above")):
            raise EcgError(f"the model has no thresholds normal_below and abnormal_above for {self.labels[0]!r}")
        return np.where(bool(self._beyond_leads(leads)), UNKNOWN, decide(probabilities, thresholds))

    def _wording(self, has_reference: bool = False) -> Wording:
        return ScreeningWording(self, has_reference)

    def _decision(self, row: Row) -> str:
        assert row.values is not None
        return row.decision or str(self.decide(row.values.astype(np.float64), row.leads)[0])

    def _shown_by(self, row: Row) -> list[str]:
        return ["an abnormal shape of the beat"] if self._decision(row) == "abnormal" else []

    def _cells(self, row: Row) -> list[Any]:
        assert row.values is not None
        decision = self._decision(row)
        return [float(row.values[0]), UNKNOWN if decision == "normal" and not row.is_judged else decision]

    def _decision_figures(self, values: np.ndarray, truth: np.ndarray, leads: Sequence[str]) -> dict[str, float]:
        decisions = self.decide(values[:, 0], leads)
        return {
            "unknown": float((decisions == UNKNOWN).mean()),
            "abnormal_called_normal": pd.Series(decisions[truth[:, 0] == 1] == "normal").mean(),
            "normal_called_abnormal": pd.Series(decisions[truth[:, 0] == 0] == "abnormal").mean(),
        }

    def _takes_reference(self) -> bool:
        return True

    @torch.no_grad()
    def _reference(self, record: Record) -> _Own:
        if OWN_TEMPLATE not in self.bundle.thresholds:
            raise EcgError("this screener takes no template: too few of its training subjects had several records")
        beat = self.preprocessing(in_millivolts(record)).signals[:1]
        leads = list(compress(self.preprocessing.leads, beat[0].any(-1).tolist()))
        note = self.predict(record).iloc[0].get("note", "")
        notes = [f"the template: {note}"] if note else []
        return _Own(self.network.arcs(upload(beat, self.device)), leads, notes)

    def _findings(self, batch: RecordBatch, reference: Any, head: nn.Module | None = None) -> Findings:
        if reference is not None:
            head = _CostFromOwn(self.network, reference.arcs)
        return super()._findings(batch, None, head)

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
        decision = str(decide(values, points)[0])
        return row._replace(values=values, notes=[*row.notes, *own.notes], leads=leads, decision=decision)

    def _rows(self, records: Sequence[Record], found: Findings, per: str, reference: Any) -> list[list[Row]]:
        tables = super()._rows(records, found, per, reference)
        if reference is None:
            return tables
        return [[self._against_own(row, reference) if row.status == OK else row for row in rows] for rows in tables]

    def template_beat(self, template: int, reference: Source | None = None) -> Tensor | None:
        """Return the beat (lead, time) in mV that an :class:`Explanation` compares with, or None if none is stored.

        Given a ``reference``, it is that record's median beat. A normal template is a set of arcs, so its beat is the
        mean of the normal training beats that match it best.
        """
        if reference is not None:
            return self.preprocessing(in_millivolts(reference)).signals[0]
        if template < 0:
            raise EcgError("the template is the subject's own; pass the same reference as to explain")
        beats = self.network.template_beats
        return None if beats is None else beats[template].cpu()

    @torch.no_grad()
    def explain(self, record: Source, reference: Source | None = None) -> Explanation:
        """Match the record's arcs with those of the nearest normal template, or else of the ``reference``."""
        network = self.network
        beat = self.preprocessing(in_millivolts(record)).signals[0]
        arcs = network.arcs(beat[None].to(self.device))
        if reference is None:
            template = int(network.template_distances(arcs).argmin())
            template_arcs, template_counts = network.templates[template], network.present[template]
        else:
            template = -1
            own = self._reference(in_millivolts(reference)).arcs[0]
            template_arcs = network.scaled(own)
            template_counts = count_arcs(own)
        pairing, skips, template_skips = network.move_costs(arcs, template_arcs[None])
        pairing = pairing[0, 0]
        skips = skips[0]
        template_skips = template_skips[0]
        counts = count_arcs(arcs[0])
        paths = F.alignment_path(F.alignment_matrix(pairing, 0, skips, template_skips, counts, template_counts))
        origin = np.array([self.preprocessing.before, 0])
        tops = arcs[0, ..., :2].cpu().numpy() / network.fs - origin
        template_tops = network.tops_in_seconds(template_arcs).cpu().numpy() - origin
        rows = []
        for row, lead in enumerate(self.preprocessing.leads):
            if counts[row] and template_counts[row]:
                side = _Side(tops[row, : counts[row]], skips[row])
                template_side = _Side(template_tops[row, : template_counts[row]], template_skips[row])
                rows += [(lead, *move) for move in _moves(paths[row], pairing[row], side, template_side)]
        columns = ["lead", "time_s", "sigma_s", "template_time_s", "template_sigma_s", "cost"]
        return Explanation(beat, template, pd.DataFrame(rows, columns=columns))
