"""Figures of merit for binary scores, with intervals from a bootstrap over subjects."""

from typing import Any

import numpy as np

_RESAMPLES_AT_ONCE = 50
FIGURES = ("error", "sensitivity", "specificity", "auc")


def _weighted_figures(truth: np.ndarray, scores: np.ndarray, threshold: float, weights: np.ndarray) -> np.ndarray:
    """(resample, figure) for ``weights`` (resample, item) on items sorted by score."""
    positive, negative, called = weights * truth, weights * ~truth, scores >= threshold
    positives, negatives = positive.sum(1), negative.sum(1)
    missed, false_alarms = positive @ ~called, negative @ called
    ties = np.flatnonzero(np.diff(scores, prepend=-np.inf))
    positive, negative = np.add.reduceat(positive, ties, 1), np.add.reduceat(negative, ties, 1)
    ranked_right = (positive * (negative.cumsum(1) - negative / 2)).sum(1)
    with np.errstate(invalid="ignore"):
        error, auc = (missed + false_alarms) / (positives + negatives), ranked_right / (positives * negatives)
        return np.stack([error, 1 - missed / positives, 1 - false_alarms / negatives, auc], 1)


def roc_area(truth: Any, scores: Any) -> float:
    """The area under the ROC curve; NaN with a single class."""
    scores = np.asarray(scores, float)
    order = np.argsort(scores)
    if len(order) == 0:
        return np.nan
    return float(_weighted_figures(np.asarray(truth, bool)[order], scores[order], 0, np.ones((1, len(order))))[0, 3])


def roc_curve(truth: Any, scores: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """False positive rates, sensitivities and their falling thresholds, from (0, 0) to (1, 1)."""
    order = np.argsort(-np.asarray(scores, float))
    truth, scores = np.asarray(truth, bool)[order], np.asarray(scores, float)[order]
    last = np.flatnonzero(np.diff(scores, append=-np.inf))
    false, true = (np.r_[0, side.cumsum()[last]] / max(side.sum(), 1) for side in (~truth, truth))
    return false, true, np.r_[np.inf, scores[last]]


def binary_metrics(
    truth: Any, scores: Any, subjects: Any, threshold: float = 0.5, resamples: int = 1000
) -> dict[str, Any]:
    """Error, sensitivity, specificity and AUC, each with its 95 % interval as ``<figure>_interval``, and the counts.

    Whole subjects are resampled, since the beats and records of one heart are not independent.
    """
    scores = np.asarray(scores, float)
    order = np.argsort(scores)
    truth, scores = np.asarray(truth, bool)[order], scores[order]
    names, subject = np.unique(np.asarray(subjects)[order], return_inverse=True)
    result: dict[str, Any] = {"count": len(truth), "positives": int(truth.sum()), "subjects": len(names)}
    result["threshold"] = threshold
    if len(truth) == 0:
        return result | {
            key: value for name in FIGURES for key, value in ((name, np.nan), (f"{name}_interval", [np.nan] * 2))
        }
    draws = np.random.default_rng(0).multinomial(len(names), np.full(len(names), 1 / len(names)), resamples)
    draws = np.vstack([np.ones(len(names)), draws])
    parts = np.split(draws, range(_RESAMPLES_AT_ONCE, len(draws), _RESAMPLES_AT_ONCE))
    figures = np.vstack([_weighted_figures(truth, scores, threshold, part[:, subject]) for part in parts])
    for name, column in zip(FIGURES, figures.T, strict=True):
        defined = column[1:][np.isfinite(column[1:])]
        result[name] = float(column[0])
        result[f"{name}_interval"] = np.quantile(defined, [0.025, 0.975]).tolist() if len(defined) else [np.nan] * 2
    return result
