from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import ecgtorch.functional as F
from ecgtorch import read, simulate
from ecgtorch.io import find_records, write_wfdb
from ecgtorch.studies import cut_wave, shape_kmeans, shape_trend, significance_threshold


def test_kmeans_under_euclids_distance_is_plain_kmeans():
    points = np.random.default_rng(0).normal(size=(60, 2)) + np.repeat([[0, 0], [4, 0], [0, 5]], 20, 0)
    ours, theirs = shape_kmeans(cdist(points, points), 3), KMeans(3, n_init=20, random_state=0).fit(points)
    assert adjusted_rand_score(ours.labels, theirs.labels_) == 1
    means = [points[ours.labels == k].mean(0) for k in (0, 1)]
    radii = [np.linalg.norm(points[ours.labels == k] - means[k], axis=1).mean() for k in (0, 1)]
    assert ours.separation[0, 1] == pytest.approx(np.linalg.norm(means[0] - means[1]) / sum(radii))


@pytest.mark.parametrize("distance", [F.dfm_1d, partial(F.dfm_1d, alpha=1.0), F.dfm_2d])
@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_the_threshold_keeps_its_false_alarm_rate(distance, noise):
    wave = torch.sin(torch.pi * torch.linspace(0, 1, 80) ** 1.4).abs()
    threshold = significance_threshold(wave, noise, distance, seed=1)
    assert 0.025 < (distance(*(wave + noise * torch.randn(2, 800, 80)))[0] > threshold).float().mean() < 0.08


def test_a_simulated_drug_day_clusters_as_dosed(cli, check_claims):
    effects = {"drug": [0, 0.01, 0.03, 0.2, 0.25, 0.27, 0.26, 0.24, 0.21, 0.04, 0.02, 0], "placebo": [0] * 6}
    rows = [(f"{arm}{hour}.hea", hour, arm, effect) for arm, day in effects.items() for hour, effect in enumerate(day)]
    for seed, (name, _, _, effect) in enumerate(rows):
        write_wfdb(simulate(20, subject=5, seed=seed, qt_prolongation=effect).record, name)
    pd.DataFrame(rows, columns=["file", "time", "arm", "effect"]).to_csv("day.csv", index=False)
    cli("shape-trend day.csv --model shape-metric --out trend")
    clusters = pd.read_csv("trend/clusters.csv").query("classes == 2").set_index("method")["members"]
    assert set(clusters[["1d_alpha1", "2d_alpha1", "learned"]]) == {"1 2 3 10 11 12 13 14 15 16 17 18 | 4 5 6 7 8 9"}
    curves = pd.read_csv("trend/curves.csv")
    assert curves["2d_alpha1"][3:9].min() > 5 * curves["2d_alpha1"][12:].max() and Path("trend/report.html").is_file()
    check_claims("shape-trend day.csv --out trend", "trend")


@pytest.mark.parametrize(("wave", "growth"), [("P", 1.4), ("QRS", 1.4), ("T", 1.0)])
def test_alpha_measures_the_widening_of_each_wave(wave, growth):
    waves = [cut_wave(simulate(30, widening=widening, noise=0.003).record, wave) for widening in (0, 0.4)]
    trend = shape_trend(pd.DataFrame({"record": ["a", "b"], "arm": "x", "time": [0, 1]}), waves)
    assert trend.curves["alpha"][1] == pytest.approx(growth, 0.08)


def test_the_distance_follows_qt_on_the_dofetilide_series(data):
    paths = find_records(data / "ecgrdvq/series")
    qt = [int(Path(path).stem[2:]) for path in paths]
    trend = shape_trend(
        pd.DataFrame({"record": paths, "arm": "x", "time": qt}), [cut_wave(read(path)) for path in paths]
    )
    assert spearmanr(qt, trend.curves["2d_alpha1"]).statistic >= 0.9
