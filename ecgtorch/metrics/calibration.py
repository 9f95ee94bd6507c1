"""Calibration and operating points, fitted on validation data."""

from collections.abc import Callable

import numpy as np

from ecgtorch.metrics.scores import roc_curve

# A slope must stay positive, or calibrating would reverse the ranking.
_LEAST_SLOPE = 0.05
_LARGEST_SLOPE = 1 / _LEAST_SLOPE
# What the operating points ``sensitive`` and ``specific`` promise.
_LEAST_SENSITIVITY = 0.95
_MOST_FALSE_RATE = 0.05
# A screening threshold lies this share inside its score, so that rounding cannot carry that record across it.
_MARGIN = 1e-5


def platt_scaling(truth: np.ndarray, logits: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that make ``logits`` likeliest. A weak prior holds them on separable data."""
    # Imported on use, since a prediction needs this module but not the half second that they take.
    from scipy.optimize import minimize
    from scipy.special import expit, log_expit

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        scores = line[0] * logits + line[1]
        offset = line - [1, 0]
        residual = expit(scores) - truth
        value = -log_expit(np.where(truth, scores, -scores)).sum() + offset @ offset
        return value, np.array([residual @ logits, residual.sum()]) + 2 * offset

    bounds = [(_LEAST_SLOPE, None), (None, None)]
    slope, intercept = minimize(loss, np.array([1.0, 0.0]), jac=True, bounds=bounds).x
    return float(slope), float(intercept)


def temperature_scaling(classes: np.ndarray, logits: np.ndarray) -> float:
    """The factor on (item, class) ``logits`` that makes the true ``classes`` likeliest, with the same weak prior."""
    from scipy.optimize import minimize_scalar
    from scipy.special import log_softmax

    def loss(slope: float) -> float:
        return -log_softmax(slope * logits, 1)[np.arange(len(classes)), classes].sum() + (slope - 1) ** 2

    return float(minimize_scalar(loss, bounds=(_LEAST_SLOPE, _LARGEST_SLOPE), method="bounded").x)


def least_squares_line(truth: np.ndarray, outputs: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that take standardised ``outputs`` nearest to ``truth``, pulled weakly to 1 and 0."""
    design = np.stack([outputs, np.ones_like(outputs)], 1)
    slope, intercept = np.linalg.solve(design.T @ design + np.eye(2), design.T @ truth + [1, 0])
    return float(slope), float(intercept)


def varies(truth: np.ndarray) -> bool:
    """Whether the known values of a label differ, without which nothing can be fitted to it."""
    return len(np.unique(truth[np.isfinite(truth)])) > 1


def calibration_line(
    truth: np.ndarray,
    outputs: np.ndarray,
    fit: Callable[[np.ndarray, np.ndarray], tuple[float, float]] = platt_scaling,
) -> tuple[float, float]:
    """Fit one label's slope and intercept where its ``truth`` is not NaN. A label that never varies keeps 1 and 0."""
    if not varies(truth):
        return 1.0, 0.0
    known = np.isfinite(truth)
    return fit(truth[known], outputs[known])


def operating_points(truth: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """``default`` has the best F1, ``sensitive`` a sensitivity of 95 %, and ``specific`` a specificity of 95 %."""
    false_rate, sensitivity, thresholds = (part[1:] for part in roc_curve(truth, probabilities))
    # Halfway to the next score, so that no record sits on a threshold.
    thresholds = (thresholds + np.append(thresholds[1:], 0)) / 2
    hits = sensitivity * truth.sum()
    false_alarms = false_rate * (len(truth) - truth.sum())
    half_f1 = hits / (hits + false_alarms + truth.sum())
    first_sensitive = (sensitivity >= _LEAST_SENSITIVITY).argmax()
    last_specific = max((false_rate <= _MOST_FALSE_RATE).sum() - 1, 0)
    return {
        "default": float(thresholds[half_f1.argmax()]),
        "sensitive": float(thresholds[first_sensitive]),
        "specific": float(thresholds[last_specific]),
    }


def screening_thresholds(truth: np.ndarray, scores: np.ndarray, missed: float, false_alarms: float) -> dict[str, float]:
    """Choose the two thresholds of a screener.

    At most the share ``missed`` of the positives lies under ``normal_below``, and at most the share ``false_alarms``
    of the negatives lies over ``abnormal_above``.
    """
    positives = np.sort(scores[truth])
    negatives = np.sort(scores[~truth])[::-1]
    low = float(positives[int(missed * len(positives))]) * (1 - _MARGIN)
    high = float(negatives[int(false_alarms * len(negatives))]) * (1 + _MARGIN)
    if low >= high:  # The classes lie so far apart that no score needs to stay undecided.
        low = high = (low + high) / 2
    return {"normal_below": low, "abnormal_above": high}


def decide(scores: np.ndarray, thresholds: dict[str, float]) -> np.ndarray:
    """``normal``, ``abnormal`` or ``unknown`` for each score."""
    sides = [scores < thresholds["normal_below"], scores > thresholds["abnormal_above"]]
    return np.select(sides, ["normal", "abnormal"], "unknown")
