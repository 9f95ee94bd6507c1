import json
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from ecgtorch import Record, load_model, simulate
from ecgtorch.data import ptbxl_table
from ecgtorch.io import find_records
from ecgtorch.metrics.scores import roc_area
from ecgtorch.models import shipped_models
from ecgtorch.runs.configuration import config_folder

STORED = Path(__file__).parents[1] / "stored"
COLUMNS = {
    "ischemia-mlp": ["ischemia"],
    "ischemia-monitor": ["ischemia"],
    "diagnostic": ["NORM", "MI", "STTC", "CD", "HYP", "ischemia", "long_qt"],
    "rhythm": ["normal", "af", "other", "noisy", "decision"],
    "statements": list(OmegaConf.load(config_folder() / "model/statements.yaml").labels),
    "encoder": [f"embedding_{number}" for number in range(96)],
    "css-screen": ["abnormal", "decision"],
    "css-published": ["abnormal", "decision"],
    "shape-metric": ["distance_from_normal"],
    "detector": ["beats", "heart_rate_bpm", "rr_ms"],
    "beat-types": ["beats", "heart_rate_bpm", "rr_ms", "n_beats", "s_beats", "v_beats", "f_beats", "q_beats"],
    "delineator": [
        "beats",
        "heart_rate_bpm",
        "rr_ms",
        "pr_ms",
        "qrs_ms",
        "qt_ms",
        "qtc_bazett_ms",
        "qtc_fridericia_ms",
        "qt_uncertainty_ms",
        "ectopic_beats",
    ],
}
EACH = pytest.mark.parametrize("name", shipped_models())


def test_the_model_of_rhythms_takes_any_leads_and_calls_noise_by_its_name(record):
    fibrillating = simulate(20, fibrillation=True).record.signal
    signals = (torch.ones(2, 5000), 0.2 * torch.randn(2, 5000), record.signal[:2], fibrillating[:1])
    table = load_model("arrhythmia").predict([Record(x, 500, ["A", "B"][: len(x)]) for x in signals])
    assert table["status"].tolist() == ["no beats found", "ok", "ok", "ok"]
    assert table["label"][1:].tolist() == ["noise", "", "af"]


@pytest.mark.parametrize("name", COLUMNS)
def test_a_record_without_a_heart_gets_a_status_and_spoils_no_other(name, record):
    others = [
        Record(x, 500, record.leads)
        for x in (torch.ones(12, 5000), 0.2 * torch.randn(12, 5000), record.signal[:, :100])
    ]
    table = load_model(name).predict([*others, "missing.hea", record])
    assert list(table) == ["record", "status", *COLUMNS[name], *["note"] * (name == "ischemia-monitor")]
    for status, cause in zip(table["status"], ["no beats", "no beats", "at least", "no such file", "ok"], strict=True):
        assert cause in status
    assert table[COLUMNS[name]].notna().sum(axis=1).tolist() == [0, 0, 0, 0, len(COLUMNS[name])]


@pytest.mark.parametrize(
    ("name", "label", "least"),
    [("ischemia-mlp", "ischemia", 0.95), ("diagnostic", "ischemia", 0.98), ("css-screen", "abnormal", 0.95)],
)
def test_ischemic_records_score_higher_than_normal_ones(data, name, label, least):
    table = ptbxl_table(data / "ptb-xl").query("fold == 9 and (ischemia or normal)").groupby("ischemia").head(40)
    assert roc_area(table["ischemia"], load_model(name).predict(table["record"])[label]) > least


def test_the_diagnostic_agrees_at_both_rates(data):
    model, fast = load_model("diagnostic"), find_records(data / "ptb-xl/records500")
    slow = [path.replace("records500", "records100").replace("_hr", "_lr") for path in fast]
    assert (model.predict(fast)[model.labels] - model.predict(slow)[model.labels]).abs().max().max() < 0.05


def test_the_diagnostic_takes_any_leads_length_and_gaps(record):
    model, gappy = load_model("diagnostic"), record.signal.clone()
    gappy[:, 1000:1100] = torch.nan
    independent = record.select(["v6", "V5", "V4", "V3", "V2", "V1", "II", "I"])
    table = model.predict(
        [record, independent, Record(gappy, 500, record.leads), record.crop(0, 5), record.select("I")]
    )
    assert (table["status"] == "ok").all()
    scores = table[model.labels].to_numpy()
    np.testing.assert_allclose(scores[1], scores[0], atol=1e-4)
    np.testing.assert_allclose(scores[2:4], scores[[0, 0]], atol=0.2)
    assert "cannot be mV" in model.predict(Record(1000 * record.signal, 500, record.leads))["status"][0]


def test_mixed_precision_is_close(record):
    full, mixed = (
        load_model("diagnostic", precision=x).predict(record).iloc[0, 2:].to_numpy(float) for x in (32, "bf16")
    )
    assert 0 < np.abs(full - mixed).max() < 0.03


def test_attributions_add_up_and_ignore_absent_leads():
    model, record = load_model("diagnostic"), simulate(ischemia=0.9, leads=["II", "V5"]).record
    (strip, _), shares = model.attribute(record, "STTC", steps=128)
    logits = model.network(torch.stack([strip, 0.05 * strip]))[:, 2]
    assert shares.sum().item() == pytest.approx((logits[0] - logits[1]).item(), abs=0.15)
    assert shares.any(-1).nonzero()[:, 0].tolist() == [1, 10] and model.embed(record).ndim == 1


def test_gradients_reach_the_signal_through_the_papers_features():
    beats = torch.randn(2, 8, 63, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(load_model("ischemia-mlp").network.double(), beats, fast_mode=True)


def test_the_published_screeners_explanation_adds_up_to_its_distance(record):
    model = load_model("css-published")
    explanation = model.explain(record)
    distance = model.network.template_distances(model.network.arcs(explanation.beat[None]))
    assert explanation.moves["cost"].sum() / 3 == pytest.approx(distance.item(), 1e-4)


def test_the_shape_metric_is_a_symmetric_differentiable_distance(record):
    model = load_model("shape-metric")
    beats = torch.stack([model.beat(simulate(seed=n, ischemia=x).record) for n, x in enumerate((0, 0, 0.4, 1))])
    matrix = model.distances(beats)
    torch.testing.assert_close(matrix, matrix.T, atol=1e-5, rtol=1e-4)
    assert matrix.diagonal().max() < 1e-6 and (matrix[0].diff() > 0).all()
    moved = beats[3:].clone().requires_grad_()
    (before := model.network.distance(moved, beats[:1])).backward()
    assert model.network.distance(moved - 0.01 * moved.grad / moved.grad.norm(), beats[:1]) < before


@pytest.mark.parametrize("name", [*shipped_models(), "detector-1"])
def test_the_outputs_on_real_records_are_those_that_were_frozen(name, data):
    frozen = json.loads((STORED / "shipped_outputs.json").read_text())
    table = load_model(name).predict([data / path for path in frozen["records"]])
    expected = np.array(frozen["models"][name], float)
    np.testing.assert_allclose(table.select_dtypes("number"), expected, atol=1e-3, rtol=1e-3)


def test_a_network_that_ignores_the_size_of_the_signal_is_attributed_by_occlusion(record):
    _, shares = load_model("rhythm").attribute(record, "af")
    assert shares.any() and len(shares[0].unique()) <= 50
