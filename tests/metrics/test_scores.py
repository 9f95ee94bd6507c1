import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from ecgtorch.metrics.calibration import platt_scaling, screening_thresholds
from ecgtorch.metrics.scores import binary_metrics
from ecgtorch.preprocessing import Preprocessing

BEATS = Preprocessing(100, ["II", "V5"], 0.1, 0.4)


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
