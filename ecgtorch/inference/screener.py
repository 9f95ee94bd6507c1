"""The screener's decisions, and the arcs behind them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.inference.model import Model
from ecgtorch.inference.sources import Source, in_millivolts
from ecgtorch.metrics.calibration import decide
from ecgtorch.models import CssScreen


class Explanation(NamedTuple):
    """Why a record got its decision.

    Attributes:
        beat: (lead, time), its median beat.
        template: The number of the nearest normal template.
        moves: A row per step of the best match: ``lead``; ``time_s`` from R and ``sigma_s`` of the beat's arc;
            ``template_time_s`` and ``template_sigma_s``; and the ``cost``. An arc that did not match has NaN opposite.
    """

    beat: Tensor
    template: int
    moves: pd.DataFrame


class Screener(Model):
    """A :class:`Model` whose table also has a ``decision``: ``normal``, ``abnormal`` or ``unknown``."""

    network: CssScreen

    @property
    def columns(self) -> list[str]:
        return [*self.labels, "decision"]

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        thresholds = self.bundle.thresholds.get(self.labels[0], {})
        if None in (thresholds.get("normal_below"), thresholds.get("abnormal_above")):
            raise EcgError(f"the model has no thresholds normal_below and abnormal_above for {self.labels[0]!r}")
        return decide(probabilities, thresholds)

    def _cells(self, values: np.ndarray) -> list[Any]:
        return [float(values[0]), str(self.decide(values.astype(np.float64))[0])]

    @torch.no_grad()
    def explain(self, record: Source) -> Explanation:
        """The nearest template, and which arcs matched it."""
        beat, network = self.preprocessing(in_millivolts(record)).signals[:1], self.network
        arcs = network.arcs(beat.to(self.device))
        template = int(network.template_distances(arcs).argmin())
        pairing, own_skip, model_skip = network.move_costs(arcs)
        costs = pairing[0, template], own_skip[0], model_skip[template]
        lengths = (arcs[0, ..., 1] > 0).sum(-1), network.present[template]
        paths = F.alignment_path(F.alignment_matrix(costs[0], 0, costs[1], costs[2], *lengths))
        origin, absent, rows = np.array([self.preprocessing.before, 0]), (np.nan, np.nan), []
        own_tops = arcs[0, ..., :2].cpu().numpy() / network.fs - origin
        model_tops = network.tops_in_seconds(network.templates[template]).cpu().numpy() - origin
        for k, (lead, path) in enumerate(zip(self.preprocessing.leads, paths, strict=True)):
            partner = dict(path.tolist())
            for i in range(lengths[0][k]):
                j = partner.get(i)
                other, cost = (absent, costs[1][k, i]) if j is None else (model_tops[k, j], costs[0][k, i, j])
                rows.append((lead, *own_tops[k, i], *other, float(cost)))
            unmatched = (j for j in range(lengths[1][k]) if j not in partner.values())
            rows += [(lead, *absent, *model_tops[k, j], float(costs[2][k, j])) for j in unmatched]
        columns = ["lead", "time_s", "sigma_s", "template_time_s", "template_sigma_s", "cost"]
        return Explanation(beat[0], template, pd.DataFrame(rows, columns=columns))
