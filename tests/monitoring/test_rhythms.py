from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb
from rhythms import record_of

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.inference.loading import model_of
from ecgtorch.io import read_intervals, write_wfdb
from ecgtorch.models import Bundle
from ecgtorch.monitoring.holter import FIGURES, holter_figures

EVENTFUL = [
    ("sinus", 60),
    ("af", 60),
    ("sinus", 40),
    ("pause", 6),
    ("sinus", 34),
    ("noise", 20),
    ("sinus", 30),
    ("vf", 30),
]


@pytest.fixture(scope="module")
def result():
    return ecgtorch.monitor(record_of(*EVENTFUL))


def test_each_rhythm_is_listed_with_its_times(result):
    assert result.rhythms["rhythm"].tolist() == ["af", "pause", "noise", "vf"]
    expected = [[60, 120], [160, 166], [200, 220], [250, 280]]
    np.testing.assert_allclose(result.rhythms[["start_s", "end_s"]], expected, atol=4)


def test_the_finding_puts_the_gravest_first_and_the_summary_has_a_holter_reports_figures(result):
    places = [result.finding.index(words) for words in ("ventricular flutter", "no beat", "atrial fib", "No ischemic")]
    assert places == sorted(places) and result.finding.startswith("The rhythm looks like ventricular")
    summary = result.summary
    assert tuple(summary) == FIGURES and summary["af_burden"] == pytest.approx(60 / 260, abs=0.03)
    assert 6 <= summary["longest_pause_s"] <= 7.7 and summary["pauses"] == 1
    assert summary["lowest_rate_bpm"] < summary["mean_rate_bpm"] < summary["highest_rate_bpm"] < 130


def test_the_beats_that_fibrillation_hides_do_not_slow_the_heart_rate():
    trend = ecgtorch.monitor(record_of(("sinus", 60), ("vf", 18), ("sinus", 60))).trend
    rates = trend["heart_rate_bpm"]
    assert rates.min() > 65 and rates[(trend["time_s"] - 70).abs() > 25].notna().all()


def test_st_is_not_judged_in_fibrillation(result):
    assert result.trend.query("time_s > 252")["ischemia"].isna().all()
    assert "the ST segment is not judged during ventricular flutter or fibrillation" in result.notes


@pytest.mark.parametrize(
    ("parts", "rhythms", "cause"),
    [([("vf", 40)], ["vf"], "cannot be read during ventricular"), ([("af", 12)], ["af"], "too short to be its own")],
)
def test_a_record_whose_st_cannot_be_judged_still_gets_its_rhythm(parts, rhythms, cause, cli):
    found = ecgtorch.monitor(record := record_of(*parts, leads=["I"]))
    assert found.rhythms["rhythm"].tolist() == rhythms and cause in found.finding and "No ischemic" not in found.finding
    assert found.judged_s == 0 and found.episodes.empty and found.reference.source == "none"
    assert cause in cli(f"monitor {write_wfdb(record, 'r')} --out out") and cause in Path("out/report.html").read_text()


def test_a_gap_is_no_pause_and_a_final_asystole_is_one():
    found = ecgtorch.monitor(record_of(("sinus", 40), ("gap", 10), ("sinus", 30), ("pause", 40)))
    assert found.rhythms["rhythm"].tolist() == ["noise", "pause"] and found.summary["longest_pause_s"] > 39


def test_ectopic_beats_are_counted_alone_in_pairs_and_in_runs():
    types = list("NVNVVNVVVVNSNSSNNNVVV")
    beats = pd.DataFrame({"time_s": np.arange(1.0, 22), "type": types, "rr_s": [np.nan] + [1.0] * 20})
    figures = holter_figures(beats, {"noise": np.array([[18.5, 22]])}, 22, True)
    assert [figures[f"{x}_{name}"] for x in "vs" for name in ("beats", "pairs", "runs")] == [7, 1, 1, 3, 1, 0]
    assert figures["mean_rate_bpm"] == figures["lowest_rate_bpm"] == figures["highest_rate_bpm"] == 60


def test_the_command_writes_the_rhythms_as_a_table_and_as_annotations(cli):
    write_wfdb(record_of(*EVENTFUL), "in/a")
    write_wfdb(record_of(("sinus", 40)), "in/b")
    printed = cli("monitor in --out out")
    assert "ventricular flutter or fibrillation in 1 record" in printed and printed.count("no alarm") == 1
    table, marks = pd.read_csv("out/a.rhythms.csv"), read_intervals("out/a.rhythm")
    assert (
        marks["label"].tolist() == ["AFIB", "PAUSE", "NOISE", "VF"]
        and "(AFIB" in wfdb.rdann("out/a", "rhythm").aux_note
    )
    np.testing.assert_allclose(marks[["start_s", "end_s"]], table[["start_s", "end_s"]], atol=0.02)
    assert pd.read_csv("out/b.rhythms.csv").empty and pd.read_csv("out/burden.csv")["af_burden"].gt(0).tolist() == [
        True,
        False,
    ]


def test_another_model_of_intervals_can_find_the_rhythms():
    bundle = Bundle.load("arrhythmia")
    swapped = model_of(replace(bundle, labels=["vf", "vt", "paced", "flutter", "svt", "block", "af", "noise"]))
    assert ecgtorch.monitor(record_of(("af", 40)), rhythm_model=swapped).rhythms["rhythm"].tolist() == ["paced"]
    with pytest.raises(EcgError, match="diagnostic: is no model of rhythms"):
        ecgtorch.monitor(record_of(("af", 40)), rhythm_model="diagnostic")


@pytest.mark.parametrize(("name", "rhythm", "share"), [("mitdb/102", "paced", 0.9), ("vfdb/426", "vf", 0.3)])
def test_real_records_that_the_model_learned_from_keep_their_rhythm(data, name, rhythm, share):
    found = ecgtorch.monitor(data / f"{name}.hea")
    spans = found.rhythms[found.rhythms["rhythm"] == rhythm]
    assert spans["duration_s"].sum() > share * found.duration_s and found.judged_s < (1 - share) * found.duration_s
