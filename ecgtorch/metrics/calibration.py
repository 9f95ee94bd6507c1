"""Calibration and operating points, fitted on validation data."""

import numpy as np

from ecgtorch.metrics.scores import roc_curve


def platt_scaling(truth: np.ndarray, logits: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that make ``logits`` likeliest. A weak prior holds them on separable data."""
    # Imported on use, since a prediction needs this module but not the half second that they take.
    from scipy.optimize import minimize
    from scipy.special import expit, log_expit

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        scores, offset = line[0] * logits + line[1], line - [1, 0]
        residual = expit(scores) - truth
        value = -log_expit(np.where(truth, scores, -scores)).sum() + offset @ offset
        return value, np.array([residual @ logits, residual.sum()]) + 2 * offset

    slope, intercept = minimize(loss, np.array([1.0, 0.0]), jac=True, bounds=[(0.05, None), (None, None)]).x
    return float(slope), float(intercept)


def temperature_scaling(classes: np.ndarray, logits: np.ndarray) -> float:
    """The factor on (item, class) ``logits`` that makes the true ``classes`` likeliest, with the same weak prior."""
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    def loss(slope: float) -> float:
        return -log_softmax(slope * logits, 1)[np.arange(len(classes)), classes].sum() + (slope - 1) ** 2

    return float(minimize_scalar(loss, bounds=(0.05, 20), method="bounded").x)


def least_squares_line(truth: np.ndarray, outputs: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that take standardised ``outputs`` nearest to ``truth``, pulled weakly to 1 and 0."""
    design = np.stack([outputs, np.ones_like(outputs)], 1)
    slope, intercept = np.linalg.solve(design.T @ design + np.eye(2), design.T @ truth + [1, 0])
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


def screening_thresholds(truth: np.ndarray, scores: np.ndarray, missed: float, false_alarms: float) -> dict[str, float]:
    """``normal_below`` lets through at most ``missed`` of the positives; ``abnormal_above`` likewise for the rest."""
    positives, negatives = np.sort(scores[truth]), np.sort(scores[~truth])[::-1]
    # A hair's breadth inside, so that rounding cannot carry the record on a threshold across it.
    low = float(positives[int(missed * len(positives))]) * (1 - 1e-5)
    high = float(negatives[int(false_alarms * len(negatives))]) * (1 + 1e-5)
    return (
        {"normal_below": low, "abnormal_above": high}
        if low < high
        else dict.fromkeys(("normal_below", "abnormal_above"), (low + high) / 2)
    )


def decide(scores: np.ndarray, thresholds: dict[str, float]) -> np.ndarray:
    """``normal``, ``abnormal`` or ``unknown`` for each score."""
    sides = [scores < thresholds["normal_below"], scores > thresholds["abnormal_above"]]
    return np.select(sides, ["normal", "abnormal"], "unknown")
