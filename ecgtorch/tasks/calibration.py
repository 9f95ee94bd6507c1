"""Calibration and operating points, fitted on validation data."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from ecgtorch.tasks.metrics import roc_curve


def platt_scaling(truth: np.ndarray, logits: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that make ``logits`` likeliest. A weak prior holds them on separable data."""

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        scores, offset = line[0] * logits + line[1], line - [1, 0]
        residual = expit(scores) - truth
        value = -log_expit(np.where(truth, scores, -scores)).sum() + offset @ offset
        return value, np.array([residual @ logits, residual.sum()]) + 2 * offset

    slope, intercept = minimize(loss, np.array([1.0, 0.0]), jac=True, bounds=[(0.05, None), (None, None)]).x
    return float(slope), float(intercept)


def operating_points(truth: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """``default`` has the best F1, ``sensitive`` a sensitivity of 95 %, and ``specific`` a specificity of 95 %."""
    false_rate, sensitivity, thresholds = (part[1:] for part in roc_curve(truth, probabilities))
    # Halfway to the next score, so that no record sits on a threshold.
    thresholds = (thresholds + np.append(thresholds[1:], 0)) / 2
    hits, false = sensitivity * truth.sum(), false_rate * (len(truth) - truth.sum())
    return {
        "default": float(thresholds[(hits / (hits + false + truth.sum())).argmax()]),
        "sensitive": float(thresholds[(sensitivity >= 0.95).argmax()]),
        "specific": float(thresholds[max((false_rate <= 0.05).sum() - 1, 0)]),
    }
