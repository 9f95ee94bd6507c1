"""Figures of merit for predicted values."""

from typing import Any

import numpy as np

from ecgtorch.metrics.intervals import TOO_FEW, between, subject_weights, widened_tail

FIGURES = ("mae", "rmse", "bias", "r2")
# Errors have no largest size, so nothing can stand in for those that a few subjects do not show.
_FEWEST_SUBJECTS = 20


def _figures(truth: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(resample, figure) for ``weights`` (resample, item)."""
    shares = weights / weights.sum(1, keepdims=True)
    errors = values - truth
    centred = truth - truth.mean()
    squared = shares @ errors**2
    variance = shares @ centred**2 - (shares @ centred) ** 2
    explained = 1 - squared / variance if np.ptp(truth) else np.full(len(shares), np.nan)
    return np.stack([shares @ np.abs(errors), np.sqrt(squared), shares @ errors, explained], 1)


def regression_figures(truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
    """Mean absolute error, root mean square error, mean error and R², over the items whose truth is not NaN."""
    known = np.isfinite(truth)
    if not known.any():
        return dict.fromkeys(FIGURES, np.nan)
    figures = _figures(truth[known].astype(float), values[known], np.ones((1, known.sum())))[0]
    return dict(zip(FIGURES, figures.tolist(), strict=True))


def regression_metrics(truth: np.ndarray, values: np.ndarray, subjects: np.ndarray) -> dict[str, Any]:
    """:func:`regression_figures` and the counts. Each figure has a 95 % interval, which is NaN under 20 subjects."""
    known = np.isfinite(truth)
    names, subject = np.unique(subjects[known], return_inverse=True)
    count = len(names)
    figures = regression_figures(truth, values)
    result: dict[str, Any] = {"count": int(known.sum()), "subjects": count} | figures
    if count < _FEWEST_SUBJECTS:
        return result | {f"{name}_interval": list(TOO_FEW) for name in FIGURES}
    truth = truth[known].astype(float)
    values = values[known]
    resampled = np.vstack([_figures(truth, values, weights[:, subject]) for weights in subject_weights(count)])
    tail = widened_tail(count)
    for name, column in zip(FIGURES, resampled.T, strict=True):
        result[f"{name}_interval"] = between(figures[name], column, column, tail)
    return result


def weighed_errors(truth: np.ndarray, values: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Each figure (resample,) for ``weights`` (resample, item), over the items whose truth is not NaN."""
    known = np.isfinite(truth)
    if not known.any():
        return {}
    return dict(zip(FIGURES, _figures(truth[known], values[known], weights[:, known]).T, strict=True))
