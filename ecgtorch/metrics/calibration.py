"""Calibration and operating points, fitted on validation data."""

from collections.abc import Callable

import numpy as np

from ecgtorch.metrics.scores import roc_curve

# A slope must stay positive, or calibrating would reverse the ranking.
_LEAST_SLOPE = 0.02
_ROUNDING = 1e-6
# What the operating points ``sensitive`` and ``specific`` promise.
_LEAST_SENSITIVITY = 0.95
_MOST_FALSE_RATE = 0.05
# A screening threshold lies this share inside its score, so that rounding cannot carry that record across it.
_MARGIN = 1e-5


def _standardised(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """With their mean and spread, so that no fit depends on how large a network's outputs happen to be."""
    mean = outputs.mean(0)
    spread = float((outputs - mean).std())
    # What varies by less than its rounding does not vary.
    spread = spread if spread > _ROUNDING * np.abs(mean).max() else 1.0
    return (outputs - mean) / spread, mean, spread


def softmax_scaling(classes: np.ndarray, logits: np.ndarray) -> tuple[float, np.ndarray]:
    """One slope for (item, class) ``logits``, and an intercept per class, that make the true ``classes`` likeliest.

    As Platt does, each class gets one imaginary item that is wrong, which keeps the slope finite on separable data.
    """
    # Imported on use, since a prediction needs this module but not the half second that they take.
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    scores, mean, spread = _standardised(logits - logits.mean(1, keepdims=True))
    count = logits.shape[1]
    doubt = 1 / (np.bincount(classes, minlength=count)[classes, None] + 2)
    goals = np.where(classes[:, None] == np.arange(count), 1 - doubt, doubt / (count - 1))

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(line[0] * scores + line[1:], 1)
        residual = np.exp(logs) - goals
        return -(goals * logs).sum(), np.r_[(residual * scores).sum(), residual.sum(0)]

    bounds = [(_LEAST_SLOPE, None), *[(None, None)] * count]
    slope, *intercepts = minimize(loss, np.r_[1.0, np.zeros(count)], jac=True, bounds=bounds).x
    return float(slope / spread), intercepts - slope / spread * mean


def platt_scaling(truth: np.ndarray, logits: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that make ``logits`` likeliest."""
    slope, (no, yes) = softmax_scaling(truth.astype(int), np.stack([np.zeros_like(logits), logits], 1))
    return slope, float(yes - no)


def least_squares_line(truth: np.ndarray, outputs: np.ndarray) -> tuple[float, float]:
    """The slope and intercept that take ``outputs`` nearest to the standardised ``truth``, with a weak prior."""
    scores, mean, spread = _standardised(outputs)
    design = np.stack([scores, np.ones_like(scores)], 1)
    slope, intercept = np.linalg.solve(design.T @ design + np.eye(2), design.T @ truth + [1, 0])
    return float(slope / spread), float(intercept - slope / spread * mean)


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
