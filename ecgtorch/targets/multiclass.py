"""One of several classes."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.metrics.calibration import softmax_scaling
from ecgtorch.metrics.paired import MACRO, Weighed
from ecgtorch.metrics.scores import binary_metrics
from ecgtorch.targets.binary import Binary
from ecgtorch.targets.target import Answers, Loss, Thresholds


class Multiclass(Binary):
    """The labels are classes, and an example's own is a 1 among zeros. Each is scored against all the others."""

    name = "multiclass"
    is_exclusive = True
    has_thresholds = False
    losses: ClassVar[dict[str, Loss]] = {
        "cross_entropy": lambda outputs, goals: -(outputs.log_softmax(-1) * goals).sum(-1, keepdim=True)
    }
    figures = ("sensitivity", "specificity", "auc", "auprc", "f1")

    def check_labels(self, labels: Iterable[str | int] | str | int) -> list[str]:
        names = super().check_labels(labels)
        if len(names) < 2:
            raise EcgError(f"a {self.name} target needs every class in model.labels, and it has only {names[0]!r}")
        return names

    def from_data(self, stated: np.ndarray) -> tuple[np.ndarray, str]:
        is_unclear = np.nansum(stated, 1) != 1
        count = int((is_unclear & np.isfinite(stated).any(1)).sum())
        note = f"{count} records have none of the classes or several, and count as unlabelled." if count else ""
        return np.where(is_unclear[:, None], np.nan, np.nan_to_num(stated)), note

    def link(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(1)

    def unlink(self, values: Tensor) -> Tensor:
        return values.log()

    def known(self, targets: Tensor) -> Tensor:
        return targets[:, :1].isfinite()

    def balanced_weights(self, targets: np.ndarray) -> np.ndarray:
        counts = (targets == 1).sum(0).clip(1)
        return counts.mean() / counts

    def weigh(self, losses: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        return losses * (targets.nan_to_num() * weights).sum(-1, keepdim=True)

    def for_own_loss(self, targets: Tensor) -> Tensor:
        return targets.argmax(-1)

    def fit_lines(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The classes share one slope."""
        known = np.isfinite(truth[:, 0])
        slope, intercepts = softmax_scaling(truth[known].argmax(1), outputs[known])
        return np.full(truth.shape[1], slope), intercepts

    def thresholds(self, labels: Sequence[str], truth: np.ndarray, values: np.ndarray) -> Thresholds:
        return {}

    def calls(self, values: np.ndarray, thresholds: Any = 0.5) -> np.ndarray:
        return values.argmax(1)[:, None] == np.arange(values.shape[1])

    def _errors(self, truth: np.ndarray, called: np.ndarray) -> np.ndarray:
        return ~(called & (truth == 1)).any(1)[np.isfinite(truth[:, 0])]

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        per_label, macro = super().scores(answers)
        is_right = ~self._errors(answers.truth, answers.called)
        # The share of right answers is the sensitivity for a class that every item has.
        right = binary_metrics(np.ones(len(is_right)), is_right, answers.subjects[np.isfinite(answers.truth[:, 0])])
        return per_label, macro | {"accuracy": right["sensitivity"], "accuracy_interval": right["sensitivity_interval"]}

    def under_weights(self, labels: Sequence[str], answers: Answers) -> Weighed:
        of_each, is_right = super().under_weights(labels, answers), ~self._errors(answers.truth, answers.called)
        subject = answers.subjects[np.isfinite(answers.truth[:, 0])]
        return lambda x: (
            {(MACRO, "accuracy"): x[:, subject] @ is_right / x[:, subject].sum(1).clip(1e-300)} | of_each(x)
        )

    def wrongness(self, answers: Answers) -> np.ndarray:
        return super().wrongness(answers) * (answers.truth == 1)

    def columns(self, labels: Sequence[str]) -> list[str]:
        return [*labels, "decision"]

    def answer_columns(self, labels: Sequence[str], answers: Answers) -> dict[str, np.ndarray]:
        classes = np.array(labels)
        true = np.where(np.isfinite(answers.truth[:, 0]), classes[(answers.truth == 1).argmax(1)], "")
        decided = {"decision": classes[answers.called.argmax(1)], "true_class": true}
        return super().answer_columns(labels, answers) | decided
