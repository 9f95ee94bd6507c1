"""Calibrating a model of binary labels again for each common subset of its leads."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import rankdata
from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.metrics.calibration import platt_scaling
from ecgtorch.models.lead_sets import LeadSet, subsets_of

# Leads support a label if they keep this share of the margin by which all leads together beat chance in AUC, and if
# the validation set has this many records of each class to show it.
_LEAST_KEPT_MARGIN, _FEWEST_RECORDS = 0.8, 5
# Weak evidence comes largely from what goes with a disease in one hospital's patients, and carries over badly to other
# people. So where the leads cannot support a label, its log odds move by only this share.
_TRUSTED_SHARE = 0.65
_CERTAIN_LOGIT, _DECIMALS = 750, 4

Thresholds = dict[str, dict[str, float]]


def _auc(truth: np.ndarray, scores: np.ndarray) -> float | None:
    positives, negatives = int((truth == 1).sum()), int((truth == 0).sum())
    if not positives or not negatives:
        return None
    ranks = rankdata(scores[np.isfinite(truth)])[truth[np.isfinite(truth)] == 1]
    return round(float(ranks.sum() - positives * (positives + 1) / 2) / (positives * negatives), _DECIMALS)


def _is_supported(truth: np.ndarray, auc: float | None, with_all: float | None) -> bool:
    if auc is None or with_all is None or min((truth == 1).sum(), (truth == 0).sum()) < _FEWEST_RECORDS:
        return False
    return auc - 0.5 >= _LEAST_KEPT_MARGIN * (with_all - 0.5)


def _line(truth: np.ndarray, outputs: np.ndarray, is_supported: bool) -> tuple[float, float]:
    truth, outputs = truth[np.isfinite(truth)], outputs[np.isfinite(truth)]
    if len(np.unique(truth)) < 2:
        return 1.0, 0.0
    slope, intercept = platt_scaling(truth, outputs)
    if is_supported:
        return slope, intercept
    # The mean probability stays as it was.
    mean, damped = expit(slope * outputs + intercept).mean(), _TRUSTED_SHARE * slope * outputs
    bound = np.abs(damped).max() + _CERTAIN_LOGIT
    return _TRUSTED_SHARE * slope, brentq(lambda shift: expit(damped + shift).mean() - mean, -bound, bound)


def _subsets(data: EcgData) -> Iterator[tuple[list[str], Tensor, np.ndarray]]:
    """Each subset's leads, its mask (channel, 1), and which validation examples have all of them."""
    leads, (channels, _) = data.preprocessing.leads, data.preprocessing.shape
    present = torch.cat([batch["signal"][:, : len(leads)].any(-1) for batch in data.batches("val")])
    for subset in subsets_of(leads):
        kept = torch.tensor([lead in subset for lead in leads])
        usable = present[:, kept].all(-1)
        if present[usable][:, ~kept].any():
            # A reference beat loses the same leads, and tracks stay.
            others = kept if data.preprocessing.reference else torch.ones(channels - len(leads), dtype=torch.bool)
            yield subset, torch.cat([kept, others])[:, None], usable.numpy()


def calibrate_lead_sets(
    data: EcgData,
    outputs_with: Callable[[Tensor | None], np.ndarray],
    thresholds_of: Callable[[np.ndarray, np.ndarray, list[str]], Thresholds],
) -> list[LeadSet]:
    """The sets that the validation data can judge.

    Args:
        data: Whose validation examples lose the other leads.
        outputs_with: The network's outputs for these examples under a mask of their channels.
        thresholds_of: The operating points, from the truth, the probabilities and the set's leads.
    """
    sets, full = [], None
    for leads, mask, usable in _subsets(data):
        full = outputs_with(None) if full is None else full
        truth, outputs = data.examples("val").targets[usable], outputs_with(mask)[usable]
        if not np.isfinite(outputs).all():
            continue
        aucs, full_aucs = ([*map(_auc, truth.T, scores.T)] for scores in (outputs, full[usable]))
        supported = [*map(_is_supported, truth.T, aucs, full_aucs)]
        slope, intercept = np.round([*map(_line, truth.T, outputs.T, supported)], _DECIMALS).T
        unsupported = [label for label, is_supported in zip(data.labels, supported, strict=True) if not is_supported]
        thresholds = thresholds_of(truth, expit(outputs * slope + intercept), leads)
        sets.append(LeadSet(leads, slope.tolist(), intercept.tolist(), aucs, unsupported, thresholds))
    return sets
