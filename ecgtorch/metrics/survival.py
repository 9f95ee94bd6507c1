"""Harrell's C-index and Cox's model, for times that are negative where they are censored.

torchsurv and lifelines give only the index. Its interval over subjects needs each record's own share of the pairs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ecgtorch.metrics.intervals import FEWEST_SUBJECTS, TOO_FEW, between, subject_weights, wilson

# Within a block all pairs are compared, and across blocks a sorted list is searched.
_BLOCK = 512
# Per standard deviation of the outputs. A slope must stay positive, or calibrating would reverse the ranking.
_SLOPES = (0.02, 10.0)


def _later_and_lower(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(2, item) for two sets of rows (time, risk): how many others come later, and how many of those are lower."""
    times, risks = others[np.argsort(-others[:, 0])].T
    later, lower = np.searchsorted(-times, -own[:, 0]), np.zeros(len(own))
    for start in range(0, len(times) + 1, _BLOCK):
        rows = np.flatnonzero(later // _BLOCK == start // _BLOCK)
        passed, block, risk = np.sort(risks[:start]), risks[start : start + _BLOCK], own[rows, 1]
        is_later = start + np.arange(len(block)) < later[rows, None]
        # An equal risk counts as half.
        in_block = ((np.sign(risk[:, None] - block) + 1) * is_later).sum(1)
        lower[rows] = (np.searchsorted(passed, risk) + np.searchsorted(passed, risk, "right") + in_block) / 2
    return np.stack([later, lower])


def _pairs(times: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """(2, item): in how many pairs of a known order each item is, and in how many of those the risks agree with it."""
    has_event = times > 0
    # Who is censored at the time of an event has outlived it.
    rows = np.stack([2 * np.unique(np.abs(times), return_inverse=True)[1] + ~has_event, risks], 1)
    counts = _later_and_lower(-rows, -rows[has_event])
    counts[:, has_event] += _later_and_lower(rows[has_event], rows)
    return counts


def c_index(times: np.ndarray, risks: np.ndarray) -> float:
    """Of the pairs whose order is known, the share in which the earlier event has the higher risk."""
    known = np.isfinite(times)
    comparable, concordant = _pairs(times[known], risks[known]).sum(1)
    return concordant / comparable if comparable else np.nan


def weighed_c_index(
    times: np.ndarray, risks: np.ndarray, subject: np.ndarray
) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """What gives the index (resample,) for weights (resample, subject), and the number of pairs that it rests on."""
    known = np.isfinite(times)
    comparable, concordant = _pairs(times[known], risks[known])

    def index(weights: np.ndarray) -> np.ndarray:
        items = weights[:, subject[known]]
        with np.errstate(invalid="ignore"):
            # Both members of a pair are reweighted, which moves the index twice as far.
            return 2 * (items @ concordant) / (items @ comparable) - concordant.sum() / comparable.sum()

    return index, comparable.sum() / 2


def survival_metrics(times: np.ndarray, risks: np.ndarray, subjects: np.ndarray) -> dict[str, Any]:
    """The counts, and :func:`c_index` with its 95 % interval."""
    known = np.isfinite(times)
    names, subject = np.unique(subjects[known], return_inverse=True)
    value, with_events = c_index(times, risks), len(np.unique(subjects[times > 0]))
    result = {"count": int(known.sum()), "positives": int((times > 0).sum()), "subjects": len(names), "c_index": value}
    if with_events < FEWEST_SUBJECTS or np.isnan(value):
        return result | {"c_index_interval": list(TOO_FEW)}
    index, pairs = weighed_c_index(times[known], risks[known], subject)
    draws = np.concatenate(list(map(index, subject_weights(len(names))))).clip(0, 1)
    low, high = between(value, draws, draws)
    # With few errors the bootstrap shrinks to a point. It must be at least as wide as if pairs were independent.
    least, most = wilson(value, pairs)
    return result | {"c_index_interval": [float(min(low, least)), float(max(high, most))]}


def _log_risk_sets(times: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """For each event, the log of the summed hazards of all who were still followed then."""
    order = np.argsort(-np.abs(times))
    last = np.searchsorted(-np.abs(times[order]), -times[times > 0], "right") - 1
    return np.logaddexp.accumulate(outputs[order])[last]


def cox_line(times: np.ndarray, outputs: np.ndarray, horizon: float) -> tuple[float, float]:
    """The slope and intercept that make ``outputs`` the log of the hazard up to ``horizon``, by Breslow's method."""
    from scipy.optimize import minimize_scalar
    from scipy.special import logsumexp

    if not len(times):
        return 1.0, 0.0
    has_event, mean, spread = times > 0, outputs.mean(), outputs.std() or 1.0
    if not (is_counted := times[has_event] <= horizon).any():
        # Half an event stands in for none.
        return float(_SLOPES[0] / spread), float(-_SLOPES[0] / spread * mean - np.log(2 * len(times)))
    scores = (outputs - mean) / spread

    def loss(slope: float) -> float:
        return float((_log_risk_sets(times, slope * scores) - slope * scores[has_event]).sum())

    slope = minimize_scalar(loss, bounds=_SLOPES).x
    baseline = logsumexp(-_log_risk_sets(times, slope * scores)[is_counted])
    return float(slope / spread), float(baseline - slope / spread * mean)
