"""From a model's answers to the figures of each kind of target."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.metrics.regression import regression_metrics
from ecgtorch.metrics.scores import binary_metrics, class_metrics


class Answers(NamedTuple):
    """``truth``, ``values`` and the decisions ``called`` are (item, label), and ``subjects`` is (item,)."""

    truth: np.ndarray
    values: np.ndarray
    called: np.ndarray
    subjects: np.ndarray


def _accuracy(answers: Answers) -> dict[str, Any]:
    known = np.isfinite(answers.truth[:, 0])
    is_right = (answers.called & (answers.truth == 1)).any(1)[known]
    # The share of right answers is the sensitivity for a class that every item has.
    figures = binary_metrics(np.ones(len(is_right)), is_right, answers.subjects[known])
    return {"accuracy": figures["sensitivity"], "accuracy_interval": figures["sensitivity_interval"]}


def figures_of(target: str, labels: Sequence[str], answers: dict[str, Answers]) -> dict[str, Any]:
    """Figures by label for each level of ``answers``, such as ``per_record``. Classes also get ``macro``."""
    figures: dict[str, Any] = {}
    for level, own in answers.items():
        if target == "regression":
            columns = zip(own.truth.T, own.values.T, strict=True)
            per_label = [regression_metrics(truth, values, own.subjects) for truth, values in columns]
        else:
            per_label, macro = class_metrics(*own)
            if level == "per_record":
                figures["macro"] = macro | (_accuracy(own) if target == "multiclass" else {})
        figures[level] = dict(zip(labels, per_label, strict=True))
    return figures
