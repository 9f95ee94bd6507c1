"""Calibrating a model of binary labels again for each common subset of its leads."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import expit
from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.metrics.calibration import calibration_line, varies
from ecgtorch.metrics.scores import roc_area
from ecgtorch.models.lead_sets import LeadSet, subsets_of
from ecgtorch.targets.target import Thresholds

# Leads support a label if they keep this share of the margin by which all leads together beat chance in AUC, and if
# the validation set has this many records of each class to show it.
_LEAST_KEPT_MARGIN, _FEWEST_RECORDS = 0.8, 5
# Weak evidence comes largely from what goes with a disease in one hospital's patients, and carries over badly to other
# people. So where the leads cannot support a label, its log odds move by only this share.
_TRUSTED_SHARE = 0.65
# Beyond this logit, a probability is exactly 0 or 1 in float64.
_CERTAIN_LOGIT = 750
_DECIMALS = 4


def _auc(truth: np.ndarray, scores: np.ndarray) -> float | None:
    if not varies(truth):
        return None
    known = np.isfinite(truth)
    return round(roc_area(truth[known] == 1, scores[known]), _DECIMALS)


def _is_supported(truth: np.ndarray, auc: float | None, with_all: float | None) -> bool:
    if auc is None or with_all is None or min((truth == 1).sum(), (truth == 0).sum()) < _FEWEST_RECORDS:
        return False
    return auc - 0.5 >= _LEAST_KEPT_MARGIN * (with_all - 0.5)


def _line(truth: np.ndarray, outputs: np.ndarray, is_supported: bool) -> tuple[float, float]:
    slope, intercept = calibration_line(truth, outputs)
    if is_supported or not varies(truth):
        return slope, intercept
    # The slope is damped, and the intercept is chosen so that the mean probability stays as it was.
    outputs = outputs[np.isfinite(truth)]
    mean = expit(slope * outputs + intercept).mean()
    damped = _TRUSTED_SHARE * slope * outputs
    bound = np.abs(damped).max() + _CERTAIN_LOGIT
    return _TRUSTED_SHARE * slope, brentq(lambda shift: expit(damped + shift).mean() - mean, -bound, bound)


def _subsets(data: EcgData) -> Iterator[tuple[list[str], Tensor, np.ndarray]]:
    """Each subset's leads, its mask (channel, 1), and which validation examples have all of them."""
    leads = data.preprocessing.leads
    channels, _ = data.preprocessing.shape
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
    sets = []
    full = None
    for leads, mask, usable in _subsets(data):
        if full is None:
            full = outputs_with(None)
        truth = data.examples("val").targets[usable]
        outputs = outputs_with(mask)[usable]
        if not np.isfinite(outputs).all():
            continue
        aucs = list(map(_auc, truth.T, outputs.T))
        full_aucs = list(map(_auc, truth.T, full[usable].T))
        supported = list(map(_is_supported, truth.T, aucs, full_aucs))
        lines = list(map(_line, truth.T, outputs.T, supported))
        slope, intercept = np.array(lines).T
        unsupported = [label for label, is_supported in zip(data.labels, supported, strict=True) if not is_supported]
        thresholds = thresholds_of(truth, expit(outputs * slope + intercept), leads)
        sets.append(LeadSet(leads, slope.tolist(), intercept.tolist(), aucs, unsupported, thresholds))
    return sets
