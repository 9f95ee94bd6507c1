"""Yes or no for each label."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgtorch.metrics.calibration import calibration_line, operating_points, varies
from ecgtorch.metrics.paired import Weighed
from ecgtorch.metrics.scores import class_metrics, macro_figures, weighed_classes
from ecgtorch.targets.target import Answers, Column, Loss, Target, Thresholds, yes_or_no_in


class Binary(Target):
    """Each label is 1 or 0, or a probability in between. The network gives a logit for each."""

    name = "binary"
    has_thresholds = True
    losses: ClassVar[dict[str, Loss]] = {
        "bce": lambda outputs, goals: binary_cross_entropy_with_logits(outputs, goals, reduction="none"),
        "mse": lambda outputs, goals: (outputs.sigmoid() - goals).square(),
    }
    figures: ClassVar[tuple[str, ...]] = ("error", "sensitivity", "specificity", "auc", "auprc", "f1")

    def from_columns(self, labels: Sequence[str], column: Column, names: Sequence[str]) -> np.ndarray:
        return np.stack([yes_or_no_in(column, label) for label in labels], 1)

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        positive, negative = int((column == 1).sum()), int((column == 0).sum())
        if positive and negative:
            return ""
        return f"has a single class in {where} ({positive} positive, {negative} negative); training needs both"

    def link(self, outputs: Tensor) -> Tensor:
        return outputs.sigmoid()

    def unlink(self, values: Tensor) -> Tensor:
        return values.logit(torch.finfo(values.dtype).eps / 2)

    def balanced_weights(self, targets: np.ndarray) -> np.ndarray:
        return (targets == 0).sum(0).clip(1) / (targets == 1).sum(0).clip(1)

    def weigh(self, losses: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        return losses * torch.where(targets == 1, weights, 1.0)

    def fit_lines(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope, intercept = np.array(list(map(calibration_line, truth.T, outputs.T))).T
        return slope, intercept

    def thresholds(self, labels: Sequence[str], truth: np.ndarray, values: np.ndarray) -> Thresholds:
        points = {label: {"default": 0.5} for label in labels}
        for label, column, own in zip(labels, truth.T, values.T, strict=True):
            if varies(column):
                known = np.isfinite(column)
                points[label] = operating_points(column[known] == 1, own[known])
        return points

    def _errors(self, truth: np.ndarray, called: np.ndarray) -> np.ndarray:
        """Whether each answer whose truth is known is wrong."""
        return (called != (truth == 1))[np.isfinite(truth)]

    def epoch_figures(self, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
        called = self.calls(values)
        errors = self._errors(truth, called)
        figures = {"error": float(errors.mean()) if len(errors) else np.nan} | macro_figures(truth, values, called)
        # Early stopping ends a run at a NaN, and with a single class no ranking is better than chance.
        return figures | {"auc": 0.5} if np.isnan(figures["auc"]) else figures

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        return class_metrics(*answers)

    def under_weights(self, labels: Sequence[str], answers: Answers) -> Weighed:
        return weighed_classes(labels, *answers)

    def wrongness(self, answers: Answers) -> np.ndarray:
        return super().wrongness(answers) * (answers.called != answers.truth)
