import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import recall_score, roc_auc_score

import ecgtorch
from ecgtorch import EcgError, load_model
from ecgtorch.data import SimulatedData
from ecgtorch.data.databases.annotated import annotated_entries
from ecgtorch.evaluation import evaluate
from ecgtorch.evaluation.episodes import score_record
from ecgtorch.evaluation.folds import headline, pool
from ecgtorch.io.wfdb.episodes import EPISODE_COLUMNS
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.detector.strips import BeatData
from ecgtorch.recipes.ischemia_monitor.pairs import PairData
from ecgtorch.recipes.simulated_marks import simulated_records

STRIPS = Preprocessing(100, ["I"], kind="strips")


def simulated(model, labels, **options):
    return SimulatedData(12, 6, preprocessing=model.preprocessing, labels=labels, **options)


def marked():
    data = BeatData(preprocessing=STRIPS, labels="all", fold=None)
    data.list_entries = lambda: annotated_entries(simulated_records(3), "made up")
    return data


def test_the_figures_are_scikit_learns_on_what_predict_gives():
    model = load_model("diagnostic")
    data = simulated(model, ["CD", "ischemia"])
    evaluation = evaluate(model, data, "all")
    table = model.predict([entry.load() for entry in data.entries])
    for label, truth in zip(data.labels, np.array([entry.labels for entry in data.entries]).T, strict=True):
        figures, called = evaluation.metrics["per_record"][label], table[label] >= model.thresholds()[label]["default"]
        np.testing.assert_allclose(evaluation.records[label], table[label], atol=1e-4)
        assert figures["auc"] == pytest.approx(roc_auc_score(truth, table[label]))
        assert figures["sensitivity"] == pytest.approx(recall_score(truth, called))
    assert any("simulated" in note for note in evaluation.metrics["notes"])


def test_pooled_folds_are_all_records_together():
    model = load_model("ischemia-mlp")
    folds = [evaluate(model, simulated(model, ["ischemia"], folds=3, fold=fold)) for fold in range(3)]
    folds[1].metrics["notes"].append("2 of these 3 subjects were in training.")
    pooled = pool(folds)
    assert "In fold 1: 2 of these 3 subjects were in training." in pooled.metrics["notes"]
    whole = evaluate(model, simulated(model, ["ischemia"]), "all")
    assert headline(pooled.metrics) == pytest.approx(headline(whole.metrics)) and "per_beat" in pooled.metrics


def test_a_screener_adds_its_decisions_and_a_shape_metric_is_scored_by_neighbours():
    screener, metric = load_model("css-screen"), load_model("shape-metric")
    evaluation = evaluate(screener, simulated(screener, ["abnormal"]), "all")
    undecided = (screener.decide(evaluation.records["abnormal"].to_numpy()) == "unknown").mean()
    assert evaluation.metrics["decisions"]["unknown"] == pytest.approx(undecided)
    assert evaluate(metric, simulated(metric, ["ischemia"])).metrics["per_record"]["ischemia"]["auc"] > 0.7
    with pytest.raises(EcgError, match="val or test"):
        evaluate(metric, simulated(metric, ["ischemia"]), "train")


@pytest.mark.parametrize(("name", "mark"), [("detector", "r"), ("delineator", "qrs_on"), ("beat-types", "N")])
def test_each_model_that_marks_is_measured_on_any_records_that_have_its_marks(name, mark):
    evaluation = evaluate(load_model(name), marked())
    assert evaluation.metrics["per_mark"][mark]["f1"] > 0.9
    assert evaluation.records.query("mark == @mark")["missed"].sum() == evaluation.metrics["per_mark"][mark]["missed"]


def test_a_monitor_is_measured_on_episodes_beside_the_rule(marked_records):
    model = load_model("ischemia-monitor")
    data = PairData("own", marked_records, "atr", preprocessing=model.preprocessing, labels=model.labels)
    methods = evaluate(model, data, "all").metrics["per_method"]
    assert list(methods) == ["model", "st-rule"] and methods["model"]["detected"] == methods["model"]["true"] == 3
    assert (methods["model"]["large_sensitivity"], methods["model"]["false_per_day"]) == (1, 0)


def test_an_episode_of_a_lead_that_the_record_lacks_need_not_be_found_but_may_be(marked_records):
    result = ecgtorch.monitor(marked_records / "p0_a.hea")
    rows = [(80, 140, 110, 2, -0.2, "ischemic"), (5, 40, 20, 2, -0.2, "ischemic"), (150, 170, 160, 0, 0.08, "ischemic")]
    counts = score_record(result, pd.DataFrame(rows, columns=EPISODE_COLUMNS))
    assert [counts[name] for name in ("true", "detected", "large", "found", "confirmed")] == [1, 0, 0, 1, 1]
    due_to_rate = pd.DataFrame([(80, 140, 110, 1, -0.2, "heart_rate")], columns=EPISODE_COLUMNS)
    assert score_record(result, due_to_rate)["confirmed"] == 0


@pytest.mark.parametrize("name", ["diagnostic", "ischemia-monitor"])
def test_data_of_another_kind_are_refused_with_those_that_would_do(name):
    with pytest.raises(EcgError, match=r"these data have marks\. A detector goes with data=mitdb"):
        evaluate(load_model(name), marked())


def test_data_that_are_cut_differently_are_refused():
    with pytest.raises(EcgError, match="prepared differently"):
        evaluate(load_model("diagnostic"), SimulatedData(4, preprocessing=STRIPS, labels=["CD"]))
