from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import wfdb
from scipy import signal
from torch import nn

from ecgtorch import EcgError, Record, extract_features, load_model, read, simulate
from ecgtorch.beats.variability import variability
from ecgtorch.inference import Model
from ecgtorch.io import write_wfdb
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing


def test_variability_has_its_closed_form_and_skips_gaps_and_premature_beats():
    figures = variability(np.tile([800.0, 860], 10), np.zeros(20, bool))
    assert figures["sdnn_ms"] == pytest.approx(30 * np.sqrt(20 / 19))
    assert (figures["rmssd_ms"], figures["pnn50_percent"]) == (60, 100)
    figures = variability(np.r_[[800.0] * 6, 700, 900, [820] * 6, np.nan, [900] * 6], np.arange(21) == 6)
    assert (figures["rr_count"], figures["nn_count"], figures["rmssd_ms"]) == (20, 18, 0)
    assert figures["rr_rmssd_ms"] == pytest.approx(np.sqrt((100**2 + 200**2 + 80**2) / 18))
    assert np.isnan(variability(np.array([np.nan, 800, 810]), np.zeros(3, bool))["sdnn_ms"])


def test_variability_keeps_a_deep_sinus_arrhythmia_but_no_missed_or_false_beat():
    breathing, none = 900 + 220 * np.sin(np.arange(40)), np.zeros(40, bool)
    assert variability(breathing, none)["nn_count"] == 40
    faulty = np.r_[[800.0] * 12, 1600, [800] * 12, 300, 500, [800] * 13]
    assert (variability(faulty, none)["nn_count"], variability(faulty, none)["sdnn_ms"]) == (37, 0)


def test_a_records_features_are_those_of_its_true_waves_and_of_scipy():
    record, waves = simulate(20, subject=1, ischemia=0.8)
    row, beats = extract_features(record).iloc[0], extract_features(record, per="beat")
    rr = np.diff(waves["r"]) * 1000 / record.fs
    assert row["sdnn_ms"] == pytest.approx(rr.std(ddof=1), abs=1.5) and row["beats"] == len(beats) == len(waves)
    assert row["qt_ms"] == pytest.approx(load_model("delineator").predict(record)["qt_ms"][0])
    assert row["st_V5_mv"] == pytest.approx(beats["st_V5_mv"].median())

    x, y = Preprocessing(100, ["V5", "II"], 0.12, 0.5, robust=True)(record).signals.double().numpy().transpose(1, 0, 2)
    _, coherence = signal.coherence(x, y, 100, np.hamming(16), noverlap=8, nfft=45, detrend=False)
    measured = beats.filter(like="coherence_V5_II").dropna()
    np.testing.assert_allclose(measured, coherence[:, :20:2], atol=1e-3)
    np.testing.assert_allclose(row[measured.columns].astype(float), measured.mean(), atol=1e-5)
    x = x - x.mean(-1, keepdims=True)
    np.testing.assert_allclose(
        beats["c2_V5_40ms"].dropna(), (x[:, 4:] * x[:, :-4]).sum(-1) / (x * x).sum(-1), atol=1e-4
    )


def test_variability_matches_the_annotated_normal_beats_of_a_record_with_ectopics(data):
    path = next((data / "mitdb").rglob("116.hea"))
    marks = wfdb.rdann(str(path.with_suffix("")), "atr", sampto=180 * 360)
    samples, kinds = (np.array(row)[np.isin(marks.symbol, list("NVA"))] for row in (marks.sample, marks.symbol))
    normal = np.where((kinds[1:] == "N") & (kinds[:-1] == "N"), np.diff(samples) / 0.36, np.nan)
    row = extract_features(read(path).crop(0, 180)).iloc[0]
    assert row["rmssd_ms"] == pytest.approx(np.sqrt(np.nanmean(np.diff(normal) ** 2)), rel=0.1)
    assert row["rr_rmssd_ms"] > 3 * row["rmssd_ms"]


@pytest.mark.parametrize("per", ["record", "beat"])
def test_the_command_measures_what_it_can_and_says_why_not_the_rest(cli, record, per):
    flat = record.signal.clone()
    flat[10] = 0
    write_wfdb(record, "ecgs/a")
    write_wfdb(Record(flat, 500, record.leads), "ecgs/b")
    write_wfdb(Record(record.signal[:1], 500, ["ECG"]), "ecgs/c")
    np.savez("ecgs/d.npz", signal=1000 * record.signal, fs=500, leads=record.leads)
    Path("ecgs/e.edf").write_text("no recording")
    assert "3 of 5 records" in cli(f"features ecgs --per {per} --model diagnostic --out f.parquet", 1)
    table = pd.read_parquet("f.parquet")
    rows = table.groupby("record").first()
    assert len(table) == (5 if per == "record" else 3 * 11 + 2) and table.select_dtypes(exclude="number").shape[1] == 3
    assert "cannot be mV" in rows["status"]["ecgs/d.npz"] and rows.loc["ecgs/d.npz"].count() == 2
    assert "flat or empty in lead V5" in rows["note"]["ecgs/b.hea"] and np.isnan(rows["st_V5_mv"]["ecgs/b.hea"])
    assert "no embedding" in rows["note"]["ecgs/c.hea"] and rows["c3_ECG_0ms"]["ecgs/c.hea"] > 0
    embedding = rows.filter(like="embedding_").loc["ecgs/a.hea"]
    np.testing.assert_allclose(embedding, load_model("diagnostic").embed("ecgs/a.hea"), atol=1e-4)


def test_the_diagnostic_embedding_is_what_its_last_layers_turn_into_the_prediction(record):
    model = load_model("diagnostic")
    heads, network = list(model.network.heads.values()), model.network
    parts = model.embed(record).split([head.in_features for head in heads])
    logits = torch.stack([head(part) for head, part in zip(heads, parts, strict=True)]).mean(0)
    probabilities = (logits * network.slope + network.intercept).sigmoid().detach()
    np.testing.assert_allclose(model.predict(record)[model.labels].iloc[0], probabilities, atol=1e-5)


def test_any_networks_embedding_is_the_input_of_its_last_layer_and_each_beat_gets_its_windows():
    network = nn.Sequential(nn.Conv1d(1, 3, 5), nn.AdaptiveMaxPool1d(1), nn.Flatten(), nn.Linear(3, 1))
    settings = Preprocessing(100, ["II"], kind="strips", window=5)
    model, record = Model(Bundle(network, "mine.Net", {}, settings.settings(), ["x"])), simulate().record
    expected = network[:3](settings(record).signals).detach()
    torch.testing.assert_close(model.embed(record), expected.mean(0))
    beats = extract_features(record, per="beat", model=model)
    np.testing.assert_allclose(
        beats.filter(like="embedding_"), expected[(beats["time_s"] > 5).astype(int).tolist()], atol=1e-5
    )


@pytest.mark.parametrize("name", ["diagnostic", "ischemia-mlp", "css-screen", "shape-metric"])
def test_embed_refuses_microvolts_as_predict_does(name, record):
    with pytest.raises(EcgError, match="cannot be mV"):
        load_model(name).embed(Record(1000 * record.signal, record.fs, record.leads))
