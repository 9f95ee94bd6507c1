import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import ecgtorch.functional as F
from ecgtorch import simulate
from ecgtorch.studies import WaveletScore, compare_groups, map_member, wavelet_map

LEADS = ["II", "V5"]


def test_the_map_is_scipys_anova():
    maps, is_case = torch.randn(30, 4, 5, dtype=torch.float64), torch.arange(30) < 11
    maps[is_case, 0, 0] += 3
    found, expected = compare_groups(maps, is_case), stats.f_oneway(maps[is_case].numpy(), maps[~is_case].numpy())
    np.testing.assert_allclose([found.t**2, found.p], expected)
    assert found.t[0, 0] > 0


def test_shuffled_groups_keep_the_family_wise_error_rate():
    alarms = []
    for seed in range(400):
        # Skewed and correlated, as wavelet moduli are, with groups of unequal size.
        maps = F.cwt(torch.randn(30, 60), [2.0, 5.0]).square()
        found = compare_groups(maps, torch.arange(30) < 8, 199, seed)
        alarms.append([(found.corrected_p <= 0.05).any(), (found.p <= 0.05).any()])
    corrected, uncorrected = np.mean(alarms, 0)
    assert 0.02 < corrected < 0.08 and uncorrected > 0.7


@pytest.fixture(scope="module")
def members():
    records = (simulate(subject=n, leads=LEADS, qt_prolongation=0.25 * (n % 2)).record for n in range(32))
    return [map_member(record, LEADS, bool(n % 2)) for n, record in enumerate(records)]


@pytest.mark.parametrize("form", ["improved", "published"])
def test_long_qt_is_found_late_and_scored_on_new_records(members, form, tmp_path):
    study = wavelet_map(members, LEADS, form, compared=[], permutations=199)
    assert study.figures["gaus2"]["auc"] > 0.9 and study.figures["QTc"]["auc"] > 0.95
    assert study.regions.query("change == 'raised'")["to_ms"].max() > 400
    assert ("lowered" in set(study.regions["change"])) == (form == "improved")
    study.score.save(tmp_path / "score.json")
    score, records = (
        WaveletScore.load(tmp_path / "score.json"),
        [simulate(subject=99, qt_prolongation=x).record for x in (0, 0.25)],
    )
    assert score(records[0]) == pytest.approx(study.score(records[0])) and score(records[0]) < score(records[1])


def test_repeating_a_subjects_records_adds_no_evidence(members):
    once, twice = (wavelet_map(members * n, LEADS, compared=[], permutations=99) for n in (1, 2))
    np.testing.assert_allclose(once.map.t, twice.map.t, atol=1e-3)


def test_a_saved_score_of_format_1_opens(tmp_path):
    (tmp_path / "s.json").write_text(
        '{"format_version": 1, "leads": ["II"], "wavelet": "gaus2", "form": "published",'
        '"offset": 2, "cells": [130], "weights": [3]}'
    )
    assert WaveletScore.load(tmp_path / "s.json").weights[0, 1, 4] == 3


def test_the_commands(cli, check_claims):
    cli("simulate --out sim --subjects 6 --ischemia 0 --qt-prolongation 0.3 --leads II,V5")
    cli("wavelet-map --cases sim/*case.hea --controls sim/*control.hea --permutations 99 --out map")
    cli("wavelet-score sim --score map/score.json --out new/scores.csv")
    scores = pd.read_csv("new/scores.csv")["score"]
    assert scores[::2].min() > scores[1::2].max()
    assert "both the cases and the controls" in cli("wavelet-map --cases sim --controls sim", 2)
    check_claims("wavelet-score sim --score map --out new/scores.csv", "new")
    check_claims("wavelet-map --cases sim/*case.hea --controls sim/*control.hea --out map", "map")
