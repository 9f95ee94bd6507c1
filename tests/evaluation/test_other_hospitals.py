import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from ecgtorch import EcgError, load_model
from ecgtorch.data import ArrayData, ChallengeData
from ecgtorch.data.snomed import has_label
from ecgtorch.evaluation import evaluate, recalibrate
from ecgtorch.evaluation.label_matching import read_label_map
from ecgtorch.inference.loading import model_of
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing

SINUS, AF, OLD_INFARCT, Q_WAVE = "426783006", "164889003", "164867002", "164917005"
AS_THEY_ARE = Preprocessing(
    100, ["I", "II"], kind="strips", window=2, highpass=None, needs_beats=False, all_leads=False
)


@pytest.mark.parametrize(
    ("label", "codes", "expected"),
    [
        ("AFIB", {AF}, 1),
        ("AFIB", {SINUS}, 0),
        ("MI", {SINUS, OLD_INFARCT}, 1),
        ("MI", {Q_WAVE}, math.nan),
        ("NORM", {SINUS}, 1),
        ("NORM", {SINUS, OLD_INFARCT}, 0),
        ("NORM", {AF}, math.nan),
        ("abnormal", {SINUS}, 0),
    ],
)
def test_ptbxls_labels_are_read_from_snomed_codes(label, codes, expected):
    np.testing.assert_equal(has_label(label, codes), expected)


@pytest.mark.parametrize(
    "text",
    [
        "AFIB,AF\nAFIB,AFL\nCD,LBBB\n",
        "model;data\nafib;AF|AFL\nCD;LBBB\n",
        "AFIB\tAF\tAFL\nCD\tLBBB\t\n",
        "Our map,,\nData,Note,Model\nAF;AFL,checked,AFIB\nLBBB,,CD\n",
    ],
)
def test_a_map_is_a_table_of_any_usual_form_or_a_line(text, tmp_path):
    (tmp_path / "map.csv").write_text(text)
    expected, labels = {"AFIB": ["AF", "AFL"], "CD": ["LBBB"]}, ["AFIB", "CD"]
    assert (
        read_label_map(str(tmp_path / "map.csv"), labels) == read_label_map("AFIB=AF|AFL,CD=LBBB", labels) == expected
    )


def test_a_map_with_a_label_that_the_model_lacks_names_its_line(tmp_path):
    (tmp_path / "map.csv").write_text("AFIB,AF\nAFLT,AFL\n")
    with pytest.raises(EcgError, match=r"map\.csv: line 2: the model has no label 'AFLT'"):
        read_label_map(str(tmp_path / "map.csv"), ["AFIB"])
    with pytest.raises(EcgError, match=r"map\.csv: line 1: the model has no label 'AFIB'"):
        read_label_map(str(tmp_path / "map.csv"), ["AFLT"])


def test_evaluate_matches_labels_by_their_codes_or_by_a_map_and_leaves_out_the_others(cli):
    cli("simulate --out mine --subjects 3")
    table = pd.read_csv("mine/labels.csv")
    classes = ["AF", "wide", "AF;odd", "odd", "SR", "SR"]
    table[["record", "subject"]].assign(label=classes).to_csv("mine/labels.csv", index=False)
    printed = cli("evaluate --model statements data=folder data.root=mine --split all --map CLBBB=wide|odd --out r")
    scored = pd.read_csv("r/predictions.csv")
    assert scored["AFIB_true"].tolist() == [1, 0, 1, 0, 0, 0] and scored["CLBBB_true"].tolist() == [0, 1, 1, 1, 0, 0]
    assert "AFIB is AF" in printed and "no label for NDT" in printed and "NDT" not in scored
    assert "--map NDT=NAME" in cli("evaluate --model statements data=folder data.root=mine --labels NDT", 2)


def test_the_shipped_models_hold_on_other_hospitals(data):
    def figures(name, labels):
        model = load_model(name)
        own = ChallengeData(data / "cinc2021", preprocessing=model.preprocessing, labels=labels)
        return evaluate(model, own, "all").metrics["per_record"]

    assert all(own["auc"] > 0.8 for own in figures("diagnostic", ["NORM", "STTC", "CD"]).values())
    found = figures("statements", ["TAB_", "STD_", "INVT", "VCLVH", "SR", "SBRAD", "STACH", "AFIB", "AFLT"])
    assert all(own["auc"] > 0.8 for own in found.values())
    assert all(found[rhythm]["sensitivity"] > 0.6 for rhythm in ("SR", "SBRAD", "STACH", "AFIB", "AFLT"))


class Levels(nn.Module):
    def forward(self, x):
        return x[:, :, 1::2].mean(-1) - x[:, :, ::2].mean(-1)


def site(target, truth_of, count=1500, **bundled):
    """A model whose two outputs are known, and data whose labels follow from them."""
    rng = np.random.default_rng(0)
    outputs = rng.normal(size=(count, 2))
    signals = (outputs[..., None] * np.tile([-0.5, 0.5], 100)).astype("float32")
    bundle = Bundle(Levels(), "mynet.Levels", {}, AS_THEY_ARE.settings(), ["a", "b"], target=target, **bundled)
    options = {"preprocessing": AS_THEY_ARE, "labels": ["a", "b"], "target": target}
    data = ArrayData(signals, truth_of(outputs, rng), 100, ["I", "II"], np.arange(count), **options)
    return model_of(bundle), data


def drawn(outputs, rng):
    """The second label is too rare to be refitted."""
    return np.stack([rng.logistic(size=len(outputs)) < 2 * outputs[:, 0] - 1.5, np.arange(len(outputs)) < 4], 1)


def test_calibrating_finds_the_sites_own_line_and_leaves_a_rare_label_and_the_old_model_alone():
    points = {label: {"default": 0.5} for label in "ab"}
    lead_set = {"leads": ["I"], "slope": [0.5, 1], "intercept": [0.0, 0], "auc": [0.7, 0.7], "unsupported": []}
    model, data = site(
        "binary", drawn, thresholds=points, lead_sets=[lead_set | {"thresholds": {"a": {"default": 0.6}}}]
    )
    bundle, comparison = recalibrate(model, data)
    assert bundle.calibration["slope"] == pytest.approx([2, 1], abs=0.2)
    assert bundle.calibration["intercept"] == pytest.approx([-1.5, 0], abs=0.2)
    assert bundle.thresholds["b"] == {"default": 0.5} and set(bundle.thresholds["a"]) == {
        "default",
        "sensitive",
        "specific",
    }
    assert comparison.table.set_index("metric").loc["brier", "high"] < 0 and "stay as they were" in comparison.notes[-1]
    assert model.bundle.thresholds["a"] == {"default": 0.5} and not model.bundle.calibration
    lone = data.examples("all")[np.arange(300)]["signal"] * torch.tensor([[1], [0]])
    before, after = (
        x.probabilities(lone)[:, 0] >= x.thresholds(["I"])["a"]["default"] for x in (model, model_of(bundle))
    )
    assert before.any() and before.equal(after)
    assert any(
        "also chose the calibration" in note for note in evaluate(model_of(bundle), data, "all").metrics["notes"]
    )


def test_values_and_classes_are_calibrated_too():
    model, data = site("regression", lambda outputs, rng: 60 + [10, 3] * outputs)
    assert recalibrate(model, data)[0].calibration == {
        "slope": pytest.approx([10, 3], 0.02),
        "intercept": pytest.approx([60, 60], 0.01),
    }
    model, data = site("multiclass", lambda x, rng: 1 * (rng.logistic(size=len(x)) < 3 * (x[:, 1] - x[:, 0]) + 1))
    line = recalibrate(model, data)[0].calibration
    assert line["slope"] == pytest.approx([3, 3], abs=0.4) and np.diff(line["intercept"]) == pytest.approx(1, abs=0.3)


def test_too_few_records_calibrate_nothing():
    model, data = site("binary", drawn, count=15)
    with pytest.raises(EcgError, match="too few records"):
        recalibrate(model, data)
    with pytest.raises(EcgError, match="only a model that gives labels"):
        recalibrate(model_of(replace(load_model("shape-metric").bundle)), data)


def test_the_command_writes_a_screener_that_decides_by_the_sites_thresholds(cli):
    line = "calibrate --model css-screen data=simulated data.subjects=12 data.duration=6 --out"
    assert "Brier" in cli(f"{line} ours") and Path("ours/report.html").is_file()
    ours, shipped = (load_model(name).thresholds()["abnormal"] for name in ("ours", "css-screen"))
    assert ours.keys() == shipped.keys() and ours["abnormal_above"] != shipped["abnormal_above"]
    assert "one of the inputs" in cli(f"{line} ours --model ours", 2)
