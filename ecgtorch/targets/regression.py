"""A value for each label."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor
from torch.nn.functional import huber_loss

from ecgtorch.metrics.calibration import calibration_line, least_squares_line
from ecgtorch.metrics.paired import Weighed
from ecgtorch.metrics.regression import regression_figures, regression_metrics, weighed_errors
from ecgtorch.targets.target import Answers, Loss, Target


class Regression(Target):
    """Each label is a number. The network learns it standardised, and the calibration brings back its unit."""

    name = "regression"
    has_classes = False
    output_name = "values"
    losses: ClassVar[dict[str, Loss]] = {
        "huber": lambda outputs, goals: huber_loss(outputs, goals, reduction="none"),
        "mse": lambda outputs, goals: (outputs - goals).square(),
        "mae": lambda outputs, goals: (outputs - goals).abs(),
    }
    figures = ("mae", "rmse", "bias", "r2")

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        values = np.unique(column[np.isfinite(column)])
        return "" if len(values) > 1 else f"has {len(values)} distinct values in {where}; training needs at least two"

    def link(self, outputs: Tensor) -> Tensor:
        return outputs

    def unlink(self, values: Tensor) -> Tensor:
        return values

    def scaling(self, targets: np.ndarray) -> dict[str, Any]:
        return {"mean": np.nanmean(targets, 0, float), "spread": np.nanstd(targets, 0, float)}

    def fit_lines(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = [calibration_line(*columns, least_squares_line) for columns in zip(truth.T, outputs.T, strict=True)]
        slope, intercept = np.array(lines).T
        return slope, intercept

    def epoch_figures(self, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
        per_label = list(map(regression_figures, truth.T, values.T))
        return {name: float(np.mean([figures[name] for figures in per_label])) for name in ("mae", "r2")}

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        columns = zip(answers.truth.T, answers.values.T, strict=True)
        return [regression_metrics(truth, values, answers.subjects) for truth, values in columns], {}

    def under_weights(self, labels: Sequence[str], answers: Answers) -> Weighed:
        columns = list(zip(labels, answers.truth.T, answers.values.T, strict=True))
        return lambda weights: {
            (label, name): figure
            for label, truth, values in columns
            for name, figure in weighed_errors(truth, values, weights[:, answers.subjects]).items()
        }
