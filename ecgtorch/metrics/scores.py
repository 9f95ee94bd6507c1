"""Figures of merit for classes, with intervals that hold on small counts.

torchmetrics is not used, for three reasons. Prediction imports this module, and torchmetrics is slow to import. The
intervals need each figure under many weightings at once. And its ROC functions pass scores outside 0 to 1 through a
sigmoid, which makes ties of large ones, such as QT intervals in ms.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgtorch.metrics.intervals import between, subject_weights
from ecgtorch.metrics.paired import MACRO, Weighed

FIGURES = ("error", "sensitivity", "specificity", "auc", "auprc", "f1", "predictivity")
MACRO_FIGURES = ("auc", "auprc", "f1")
_COMPARED = ("auc", "auprc", "sensitivity", "specificity", "f1", "error")
# Reweighting cannot show an error that was never seen, so it gives 100 % (100–100) for five right answers. Each bound
# therefore adds this much of an imagined subject to each class: wrong for the worse bound, and right for the better.
# With a whole subject, a share's interval would be exactly Clopper and Pearson's, which is wider than it need be.
_IMAGINED = 0.5


def _figures(positive: np.ndarray, negative: np.ndarray, hits: np.ndarray, false_alarms: np.ndarray) -> np.ndarray:
    """(resample, figure) from each class's weight (resample, score) at falling scores, and its called weight."""
    true, false = positive.cumsum(1), negative.cumsum(1)
    positives, negatives = true[:, -1], false[:, -1]
    with np.errstate(invalid="ignore", divide="ignore"):
        error = (positives - hits + false_alarms) / (positives + negatives)
        auc = np.vecdot(negative, true - positive / 2) / (positives * negatives)
        auprc = np.vecdot(positive, true / np.maximum(true + false, 1e-300)) / positives
        f1 = 2 * hits / (hits + positives + false_alarms)
        shares = [hits / positives, 1 - false_alarms / negatives]
        return np.stack([error, *shares, auc, auprc, f1, hits / (hits + false_alarms)], 1).clip(0, 1)


class _Label:
    """The items whose truth is known, in the order of falling scores. ``subject`` numbers their subjects."""

    def __init__(self, truth: np.ndarray, scores: np.ndarray, called: np.ndarray, subject: np.ndarray) -> None:
        known = np.flatnonzero(np.isfinite(truth))
        order = known[np.argsort(-scores[known])]
        self.truth = truth[order] == 1
        self.called = called[order]
        self.subject = subject[order]
        self.ties = np.flatnonzero(np.diff(scores[order], prepend=np.inf))
        self.has_both = self.truth.any() and not self.truth.all()

    def _weighed(self, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """The arguments of :func:`_figures`, with room for an imagined subject above and below all scores."""
        items = weights[:, self.subject]
        sides = items * self.truth, items * ~self.truth
        called = [side @ self.called for side in sides]
        has_ties = len(self.ties) < len(self.truth)
        per_score = [np.add.reduceat(side, self.ties, 1) for side in sides] if has_ties else sides
        padded = [np.pad(side, ((0, 0), (1, 1))) for side in per_score]
        return *padded, *called

    def values(self) -> np.ndarray:
        equal_weights = np.ones((1, self.subject.max(initial=0) + 1))
        values = _figures(*self._weighed(equal_weights))[0]
        if not self.truth.any():
            values[[FIGURES.index("auprc"), FIGURES.index("f1")]] = np.nan
        return values

    def bounds(self, weights: np.ndarray, imagined: np.ndarray) -> np.ndarray:
        """(worse or better, resample, figure), for ``imagined`` weights (class, resample)."""
        positive, negative, hits, false_alarms = self._weighed(weights)
        members = self.subject[self.truth], self.subject[~self.truth]
        sizes = np.array([[len(own) / max(len(np.unique(own)), 1)] for own in members])
        extra_positive, extra_negative = imagined * sizes
        positive[:, -1] = extra_positive
        negative[:, 0] = extra_negative
        worse = _figures(positive, negative, hits, false_alarms + extra_negative)
        # For the better bound, the imagined subjects move to the other end of the scores.
        positive[:, [0, -1]] = positive[:, [-1, 0]]
        negative[:, [0, -1]] = negative[:, [-1, 0]]
        better = _figures(positive, negative, hits + extra_positive, false_alarms)
        return np.stack([worse, better])


def _with_intervals(values: np.ndarray, bounds: np.ndarray, names: tuple[str, ...]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name in names:
        column = FIGURES.index(name)
        value = float(values[column])
        worse, better = bounds[..., column]
        result[name] = value
        result[f"{name}_interval"] = between(value, better, worse) if name == "error" else between(value, worse, better)
    return result


def _labels(truth: np.ndarray, scores: np.ndarray, called: np.ndarray, subject: np.ndarray) -> list[_Label]:
    return [_Label(*columns, subject) for columns in zip(truth.T, scores.T, called.T, strict=True)]


def _macro_mean(labels: list[_Label], figures: np.ndarray) -> np.ndarray:
    """The mean over the first axis, for the labels that have both classes."""
    judged = figures[[label.has_both for label in labels]]
    return judged.mean(0) if len(judged) else np.full(figures.shape[1:], np.nan)


def macro_figures(truth: np.ndarray, scores: np.ndarray, called: np.ndarray) -> dict[str, float]:
    """Macro AUC, AUPRC and F1 of (item, label) arrays, without intervals."""
    labels = _labels(truth, scores, called, np.zeros(len(truth), int))
    means = _macro_mean(labels, np.stack([label.values() for label in labels]))
    return {name: float(means[FIGURES.index(name)]) for name in MACRO_FIGURES}


def class_metrics(
    truth: np.ndarray, scores: np.ndarray, called: np.ndarray, subjects: np.ndarray
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Each label's counts and figures, and their macro means over the labels that have both classes.

    Every figure has its 95 % interval as ``<figure>_interval``.

    Args:
        truth: (item, label) of 0, 1 or NaN for unknown.
        scores: (item, label).
        called: (item, label), the decisions.
        subjects: (item,).
    """
    names, subject = np.unique(subjects, return_inverse=True)
    labels = _labels(truth, scores, called, subject)
    rng = np.random.default_rng(1)
    parts = []
    for weights in subject_weights(max(len(names), 1)):
        imagined = rng.gamma(_IMAGINED, size=(2, len(weights)))
        parts.append([label.bounds(weights, imagined) for label in labels])
    values = np.stack([label.values() for label in labels])
    bounds = np.concatenate(parts, 2)
    per_label = [
        {"count": len(label.truth), "positives": int(label.truth.sum()), "subjects": len(np.unique(label.subject))}
        | _with_intervals(own_values, own_bounds, FIGURES)
        for label, own_values, own_bounds in zip(labels, values, bounds, strict=True)
    ]
    macro = _with_intervals(_macro_mean(labels, values), _macro_mean(labels, bounds), MACRO_FIGURES)
    return per_label, {"labels": sum(bool(label.has_both) for label in labels)} | macro


def weighed_classes(
    names: Sequence[str], truth: np.ndarray, scores: np.ndarray, called: np.ndarray, subject: np.ndarray
) -> Weighed:
    """The figures of the labels that have both classes, and their macro means, under any weights of the subjects.

    Scores that are probabilities also get Brier's score, which is their mean squared error.
    """
    labels = dict(zip(names, _labels(truth, scores, called, subject), strict=True))
    known, are_probabilities = np.isfinite(truth), ((scores >= 0) & (scores <= 1)).all()
    squared = np.nan_to_num(scores - truth) ** 2

    def figures(weights: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        found, items = dict[tuple[str, str], np.ndarray](), weights[:, subject]
        briers = (items @ squared / (items @ known).clip(1e-300)).T
        for (name, label), brier in zip(labels.items(), briers, strict=True):
            if label.has_both:
                own = dict(zip(FIGURES, _figures(*label._weighed(weights)).T, strict=True))
                found |= {(name, x): own[x] for x in _COMPARED} | (
                    {(name, "brier"): brier} if are_probabilities else {}
                )
        judged = [name for name, label in labels.items() if label.has_both]
        macro = MACRO_FIGURES if len(labels) > 1 and judged else ()
        return {(MACRO, x): np.mean([found[name, x] for name in judged], 0) for x in macro} | found

    return figures


def binary_metrics(truth: Any, scores: Any, subjects: Any, threshold: float = 0.5) -> dict[str, Any]:
    """:func:`class_metrics` for one label, called from ``threshold`` up."""
    truth, scores = np.asarray(truth, float)[:, None], np.asarray(scores, float)[:, None]
    (figures,), _ = class_metrics(truth, scores, scores >= threshold, np.asarray(subjects))
    return figures | {"threshold": threshold}


def roc_area(truth: Any, scores: Any) -> float:
    """The area under the ROC curve; NaN with a single class."""
    truth, scores = np.asarray(truth, bool)[:, None], np.asarray(scores, float)[:, None]
    return macro_figures(truth, scores, truth)["auc"]


def roc_curve(truth: Any, scores: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """False positive rates, sensitivities and their falling thresholds, from (0, 0) to (1, 1)."""
    # Imported on use, since a prediction needs this module but not the second that scikit-learn takes.
    from sklearn import metrics

    return metrics.roc_curve(np.asarray(truth, bool), scores, drop_intermediate=False)
