"""The difference between two models on the same records, with its 95 % interval over subjects."""

from collections.abc import Callable

import numpy as np

from ecgtorch.metrics.intervals import FEWEST_SUBJECTS, TOO_FEW, between, subject_weights, widened_tail

#: Gives figures (resample,) by their label and name, for weights (resample, subject).
Weighed = Callable[[np.ndarray], dict[tuple[str, str], np.ndarray]]
#: What stands for the label in the figures that hold for all labels together.
MACRO = "macro"


def _interval(difference: float, draws: np.ndarray, cases: int) -> tuple[float, float]:
    """It holds both the draws' percentiles and the normal interval of their spread.

    If the models differ in one subject alone, every draw has the same sign, and percentiles would take that for proof.
    """
    from scipy.stats import norm

    tail = widened_tail(cases)
    (low, high), reach = between(difference, draws, draws, tail), float(norm.isf(tail) * draws.std())
    return min(low, difference - reach), max(high, difference + reach)


def paired_differences(
    first: Weighed, second: Weighed, subjects: int, cases: dict[str, int]
) -> dict[tuple[str, str], dict[str, float]]:
    """Each figure as ``a`` and ``b``, the ``difference`` b − a, and that one's ``low`` and ``high`` bounds.

    Both models are measured under the same reweightings of the subjects, so that what makes a record hard for both
    cancels. ``cases`` has for each label the number of subjects that its figures rest on: those of its smaller class.
    """
    a, b = (figures(np.ones((1, subjects))) for figures in (first, second))
    parts = [(first(weights), second(weights)) for weights in subject_weights(subjects)]
    rows = {}
    for key in (key for key in a if key in b and np.isfinite(a[key] + b[key]).all()):
        difference, count = float(b[key][0] - a[key][0]), cases[key[0]]
        draws = np.concatenate([of_b[key] - of_a[key] for of_a, of_b in parts])
        low, high = _interval(difference, draws, count) if count >= FEWEST_SUBJECTS else TOO_FEW
        rows[key] = {"a": float(a[key][0]), "b": float(b[key][0]), "difference": difference, "low": low, "high": high}
    return rows
