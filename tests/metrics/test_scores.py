import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm
from sklearn import metrics
from sklearn.metrics import roc_auc_score

from ecgtorch.metrics.calibration import (
    calibration_line,
    least_squares_line,
    platt_scaling,
    screening_thresholds,
    softmax_scaling,
)
from ecgtorch.metrics.regression import regression_metrics
from ecgtorch.metrics.scores import binary_metrics, class_metrics


def test_metrics_match_sklearn_and_repeated_beats_do_not_narrow_the_interval():
    rng = np.random.default_rng(0)
    truth = rng.random(200) < 0.3
    scores = (truth * 0.3 + rng.random(200)).round(1)
    once, often = (binary_metrics(np.tile(truth, n), np.tile(scores, n), np.tile(np.arange(200), n)) for n in (1, 10))
    assert once["auc"] == pytest.approx(roc_auc_score(truth, scores))
    assert once["sensitivity"] == pytest.approx((scores[truth] >= 0.5).mean())
    assert often["auc_interval"] == pytest.approx(once["auc_interval"])


def test_calibration_recovers_a_known_line_and_thresholds_keep_their_shares():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 3, 20_000)
    truth = rng.random(20_000) < 1 / (1 + np.exp(1 - 0.5 * logits))
    assert platt_scaling(truth, logits) == pytest.approx((0.5, -1), abs=0.05)
    scores = 1 / (1 + np.exp(-logits))
    limits = screening_thresholds(truth, scores, 0.02, 0.05)
    assert 0.019 < (scores[truth] < limits["normal_below"]).mean() <= 0.02
    assert 0.049 < (scores[~truth] > limits["abnormal_above"]).mean() <= 0.05


def test_macro_figures_match_sklearn_over_the_known_labels():
    rng = np.random.default_rng(0)
    truth = (rng.random((90, 3)) < 0.3) * 1.0
    scores = (truth * 0.3 + rng.random((90, 3))).round(1)
    known = rng.random((90, 3)) < 0.8
    _, macro = class_metrics(np.where(known, truth, np.nan), scores, scores > 0.6, np.arange(90))
    columns = [(y[rows], x[rows]) for y, x, rows in zip(truth.T, scores.T, known.T, strict=True)]
    assert macro["auc"] == pytest.approx(np.mean([roc_auc_score(y, x) for y, x in columns]))
    assert macro["auprc"] == pytest.approx(np.mean([metrics.average_precision_score(y, x) for y, x in columns]))
    assert macro["f1"] == pytest.approx(np.mean([metrics.f1_score(y, x > 0.6) for y, x in columns]))


def test_intervals_hold_the_truth_on_five_subjects_a_class_and_never_shrink_to_a_point():
    rng, truth, shift, runs = np.random.default_rng(0), np.arange(10) < 5, 2.5, 100
    figures = [binary_metrics(truth, rng.normal(shift * truth), np.arange(10), shift / 2) for _ in range(runs)]
    for name, true in (("auc", norm.cdf(shift / np.sqrt(2))), ("sensitivity", norm.cdf(shift / 2))):
        low, high = np.array([own[f"{name}_interval"] for own in figures]).T
        assert ((low <= true) & (true <= high)).mean() >= 0.93 and 0.2 < (high - low).min() < 0.6


def test_regression_figures_match_sklearn_and_few_subjects_get_no_interval():
    rng = np.random.default_rng(0)
    truth = rng.normal(60, 15, 400)
    values = truth + rng.normal(0, 8, 400)
    figures = regression_metrics(truth, values, np.arange(400))
    assert figures["mae"] == pytest.approx(metrics.mean_absolute_error(truth, values))
    assert figures["r2"] == pytest.approx(metrics.r2_score(truth, values))
    assert np.ptp(figures["bias_interval"]) == pytest.approx(2 * 1.96 * 8 / 20, rel=0.15)
    assert np.isnan(regression_metrics(truth, values, np.arange(400) % 4)["mae_interval"]).all()


def test_a_known_temperature_is_recovered():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 3, (20_000, 3))
    classes = rng.multinomial(1, softmax(0.4 * logits, 1)).argmax(1)
    assert softmax_scaling(classes, logits)[0] == pytest.approx(0.4, abs=0.02)


def test_a_calibration_line_ignores_unknown_labels_and_leaves_a_single_class_alone():
    logits = np.array([-2.0, 1.0, 50.0, 0.5, 3.0])
    truth = np.array([0, 0, np.nan, 1, 1])
    known = np.isfinite(truth)
    assert calibration_line(truth, logits) == platt_scaling(truth[known], logits[known])
    assert calibration_line(np.array([1, 1, np.nan, 1, 1]), logits) == (1, 0)


@pytest.mark.parametrize(("size", "offset"), [(1e-3, 0), (1e-2, -5), (300, 40)])
def test_calibration_does_not_depend_on_the_size_of_the_outputs(size, offset):
    rng = np.random.default_rng(0)
    classes = rng.choice(3, 60, p=[0.7, 0.2, 0.1])
    logits = 2 * np.eye(3)[classes] + rng.standard_normal((60, 3))

    def calibrated(outputs):
        slope, intercepts = softmax_scaling(classes, outputs)
        lines = [fit(1.0 * (classes == 0), outputs[:, 0]) for fit in (platt_scaling, least_squares_line)]
        return np.c_[softmax(slope * outputs + intercepts, 1), *(np.polyval(line, outputs[:, 0]) for line in lines)]

    np.testing.assert_allclose(calibrated(size * logits + offset), calibrated(logits), atol=1e-3)


def test_calibration_takes_the_bias_of_class_weights_out():
    rng = np.random.default_rng(0)
    shares = np.array([0.9, 0.05, 0.05])
    classes = rng.choice(3, 4000, p=shares)
    # The true log odds if the classes were equally common.
    logits = np.eye(3)[classes] + rng.standard_normal((4000, 3))
    slope, intercepts = softmax_scaling(classes, logits)
    assert slope == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(softmax(intercepts), shares, atol=0.015)
