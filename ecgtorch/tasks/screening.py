"""Training and calibrating the curvature-scale-space screener."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.special import expit
from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.data.augmentation.augment import drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.errors import EcgError
from ecgtorch.metrics.calibration import calibration_line, operating_points, screening_thresholds, varies
from ecgtorch.models.networks.css_screen import OWN_TEMPLATE, CssScreen
from ecgtorch.targets.target import Thresholds
from ecgtorch.tasks.replayed_step import Losses
from ecgtorch.tasks.supervised import Supervised
from ecgtorch.tensors import upload

# Of each kind: the fewest pairs of one subject's records on which the own template is calibrated.
_FEWEST_PAIRS = 10
_PAIRS_AT_ONCE = 128
# The beats that stand for the templates in drawings are chosen among this many normal ones.
_NORMAL_BEATS = 2000
# A few leads' mean cost swings more than that of all, so their logits are damped by this factor in training.
_SUBSET_DAMPING = 0.3


def own_pairs(data: EcgData, split: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the split's examples: a subject's first normal one as a template, and each of their other ones."""
    examples = data.examples(split)
    subjects = [data.entries[entry].subject for entry in examples.entry]
    table = pd.DataFrame({"subject": subjects, "entry": examples.entry, "truth": examples.targets[:, 0]}).dropna()
    table = table.reset_index(names="row").drop_duplicates("entry")
    pairs = table[table["truth"] == 0].drop_duplicates("subject").merge(table, on="subject", suffixes=("_own", ""))
    pairs = pairs[pairs["row_own"] != pairs["row"]]
    return pairs["row_own"].to_numpy(), pairs["row"].to_numpy()


class Screening(Supervised):
    """Learns a :class:`ecgtorch.models.CssScreen` through the soft matcher, then sets its two thresholds.

    Where enough training subjects have a normal record and another one, it also calibrates the comparison with a
    subject's own template.

    Args:
        network: The screener to train.
        missed: The share of the abnormal validation records that may be called normal.
        false_alarms: The share of the normal validation records that may be called abnormal.
        jitter: The standard deviation of the log gain in training. Arcs also move by this many tenths of a second.
        subset_weight: The weight of a second loss, in which each example has only some of the twelve leads.
        **optimization: The keywords of :class:`Task`.
    """

    network: CssScreen

    def __init__(
        self,
        network: CssScreen,
        missed: float = 0.02,
        false_alarms: float = 0.05,
        jitter: float = 0.1,
        subset_weight: float = 0.0,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        if self.target != "binary":
            raise EcgError(f"a screener's target is binary, not {self.target}")
        self.missed, self.false_alarms, self.jitter, self.subset_weight = missed, false_alarms, jitter, subset_weight
        self._arcs: dict[tuple[bool, int], Tensor] = {}
        self._own_costs = pd.DataFrame()

    def setup(self, stage: str) -> None:
        super().setup(stage)
        # The next call of a Trainer may bring other data.
        self._arcs.clear()

    def _arcs_of(self, batch: Batch) -> Tensor:
        """A beat's arcs never change, and take far longer to find than to match."""
        keys = [(self.training, index) for index in batch["index"].tolist()]
        if not all(key in self._arcs for key in keys):
            self._arcs |= zip(keys, self.network.arcs(batch["signal"]), strict=True)
        return torch.stack([self._arcs[key] for key in keys])

    def batch_losses(self, batch: Batch) -> Losses:
        arcs, target = self._arcs_of(batch), batch["target"]
        # Tops follow a shift and ignore a gain, so both can be applied to the arcs themselves.
        draws = self.jitter * torch.randn(3, *arcs.shape[:2], 1, 1, device=arcs.device)
        arcs[..., 2:] *= (draws[0, :, :1] + draws[1] / 2).exp()
        arcs[..., :1] += 0.1 * self.network.fs * draws[2, :, :1]
        costs = self.network.lead_costs(arcs)
        present = self.network.leads_in(arcs)
        loss = self.mean_over_known(*self.objective(self.network.logits_from(costs, present), target))
        if not self.subset_weight:
            return loss, loss
        logits = _SUBSET_DAMPING * self.network.logits_from(costs, drop_leads(present[..., None], 1.0)[..., 0])
        return loss + self.subset_weight * self.mean_over_known(*self.objective(logits, target)), loss

    def validation_step(self, batch: Batch) -> None:
        self.keep(batch["index"], self.network.logits(self._arcs_of(batch)), batch["target"])

    def _measure_own_pairs(self, data: EcgData) -> pd.DataFrame:
        """A row per pair, whose index is its truth, with each lead's cost or NaN."""
        examples = data.examples("train")
        rows = own_pairs(data, "train")
        truth = examples.targets[rows[1], 0] == 1
        if min(truth.sum(), (~truth).sum()) < _FEWEST_PAIRS:
            return pd.DataFrame()
        parts = []
        for start in range(0, len(truth), _PAIRS_AT_ONCE):
            beats = (examples[side[start : start + _PAIRS_AT_ONCE]]["signal"] for side in rows)
            own, arcs = (self.network.arcs(upload(side, self.device)) for side in beats)
            shared = self.network.leads_in(own) & self.network.leads_in(arcs)
            parts.append(self.network.costs_from_own(arcs, own).masked_fill(~shared, torch.nan).cpu())
        return pd.DataFrame(torch.cat(parts).double().numpy(), truth, list(data.preprocessing.leads))

    def _points(self, truth: np.ndarray, scores: np.ndarray) -> dict[str, float]:
        return operating_points(truth, scores) | screening_thresholds(truth, scores, self.missed, self.false_alarms)

    def _own_template(self, leads: list[str]) -> Thresholds:
        costs = self._own_costs.reindex(columns=leads).mean(axis=1).dropna()
        truth = costs.index.to_numpy(bool)
        if truth.all() or not truth.any():
            return {}
        line = dict(zip(("slope", "intercept"), calibration_line(truth, costs.to_numpy()), strict=True))
        return {OWN_TEMPLATE: line | self._points(truth, expit(line["slope"] * costs.to_numpy() + line["intercept"]))}

    def _thresholds(self, labels: list[str], truth: np.ndarray, scores: np.ndarray, leads: list[str]) -> Thresholds:
        known = np.isfinite(truth[:, 0])
        is_abnormal = truth[known, 0] == 1
        if is_abnormal.all() or not is_abnormal.any():
            return {}
        return {labels[0]: self._points(is_abnormal, scores[known, 0])} | self._own_template(leads)

    def _set_template_beats(self, data: EcgData) -> None:
        examples = data.examples("train")
        normal = np.flatnonzero(examples.targets[:, 0] == 0)[:_NORMAL_BEATS]
        if len(normal):
            self.network.set_template_beats(upload(examples[normal]["signal"], self.device))

    @torch.no_grad()
    def calibrate(self, data: EcgData) -> Thresholds:
        """Fit the probabilities on the validation set, and return the thresholds."""
        self.network.slope.fill_(1)
        self.network.intercept.zero_()
        logits, targets = self._validation_rows(data)
        if not varies(targets[:, 0]):
            raise EcgError("the validation set has a single class, so the screener's thresholds cannot be set")
        slope, intercept = calibration_line(targets[:, 0], logits[:, 0])
        self.network.slope.fill_(slope)
        self.network.intercept.fill_(intercept)
        self.is_calibrated = True
        self._own_costs = self._measure_own_pairs(data)
        self._set_template_beats(data)
        return self._thresholds(data.labels, targets, expit(slope * logits + intercept), list(data.preprocessing.leads))
