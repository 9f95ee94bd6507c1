"""Each kind of target and input, from a config and a plain network to predictions and exported files."""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
import wfdb

import ecgtorch
from ecgtorch import EcgError, Record, load_model, simulate
from ecgtorch.inference import ShapeIndex
from ecgtorch.io import read_intervals, write_wfdb

NETWORKS = """
import torch
from torch import nn

class Frames(nn.Sequential):
    def __init__(self, channels, outputs=4):
        first = nn.Conv1d(channels, 8, 9, 4, 4), nn.BatchNorm1d(8), nn.ReLU(), nn.Conv1d(8, 8, 31, padding=15)
        super().__init__(*first, nn.BatchNorm1d(8), nn.ReLU(), nn.Conv1d(8, outputs, 1))

class Net(nn.Module):
    def __init__(self, channels, outputs, covariates=0):
        super().__init__()
        self.body, self.head = Frames(channels), nn.Linear(4 + covariates, outputs)

    def forward(self, signals, *covariates):
        return self.head(torch.cat([self.body(signals).mean(-1), *covariates], 1))
"""
FLIPPED = (6, 13)
COMMON = "data=folder model.preprocessing.leads=[I,II] model.batch_size=8 model.task.lr=0.03 trainer.max_epochs=8"


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Two records of each subject, and tables of their intervals, their beats, and what is known of each."""
    folder, rng = tmp_path_factory.mktemp("records"), np.random.default_rng(0)
    tables = {"intervals": [], "beats": [], "labels": []}
    for subject in range(14):
        for visit in range(2):
            heart = simulate(20, 100, subject=subject, seed=visit, leads=["I", "II"], ischemia=visit, ectopics=0.15)
            about, age = {"record": f"s{subject}_{visit}", "subject": subject}, rng.uniform(30, 80)
            signal = heart.record.signal.clone()
            write_wfdb(heart.record, folder / about["record"])
            signal[:, 100 * FLIPPED[0] : 100 * FLIPPED[1]] *= 1 - 5 * visit
            write_wfdb(Record(signal, 100, ["I", "II"]), folder / "flipped" / about["record"])
            span = {"start_s": FLIPPED[0], "end_s": FLIPPED[1], "label": "flip"} if visit else {}
            tables["intervals"].append(about | {"record": f"flipped/{about['record']}"} | span)
            beats = ecgtorch.detect_beats(heart.record.signal, 100)
            types = ecgtorch.classify_beats(heart.record.signal, 100, beats)
            tables["beats"] += [about | {"time_s": int(r) / 100, "label": x} for r, x in zip(beats, types, strict=True)]
            known = {"age": age, "site": "abc"[subject % 3], "ill": visit, "old": int(age > 55), "size": 2 * age}
            tables["labels"].append(about | known | {"death_time": 90 - age, "death": int(subject % 4 > 0)})
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture
def train(cli, own_modules, records):
    Path("mynet.py").write_text(NETWORKS)

    def run(network, settings, experiment="custom", code=0):
        line = f"train experiment={experiment} model.network._target_=mynet.{network} {COMMON} data.root={records}"
        printed = cli(f"{line} output_dir=run {settings}", code)
        return printed if code else json.loads(Path("run/metrics.json").read_text())

    return run


def test_intervals(train, cli, records):
    figures = train("Frames", "model.target=intervals data.table=intervals.csv model.preprocessing.window=4")[
        "per_label"
    ]
    assert figures["flip"]["sensitivity"] == 1 and figures["flip"]["duration_predictivity"] > 0.85
    tested = pd.read_csv("run/predictions.csv").iloc[0]
    flipped, upright = f"{tested['record']}.hea", records / "flipped/s0_0.hea"
    cli(f"predict {flipped} {upright} gone.hea --model run --trust-code --out p.csv --page p.html", 1)
    table = pd.read_csv("p.csv")
    assert list(table) == ["record", "status", "label", "start_s", "end_s", "probability"]
    assert table["label"].fillna("").tolist() == ["flip", "", ""] and table["status"].tolist()[1:] == [
        "ok",
        "no such file",
    ]
    bounds = table.loc[0, ["start_s", "end_s"]].tolist()
    assert bounds == pytest.approx(FLIPPED, abs=0.7) == tested[["start_s", "end_s"]].tolist()
    written = read_intervals(f"p_annotations/{Path(flipped).stem}.pred").iloc[0]
    assert written[["start_s", "end_s"]].tolist() == pytest.approx(bounds, abs=0.01)

    model, record = load_model("run", trust_code=True), ecgtorch.read(flipped)
    record.signal[:, 800:1100] = 0
    broken = model.predict([record, Record(0 * record.signal, 100, record.leads)])
    assert (
        not ((broken["start_s"] < 10.5) & (broken["end_s"] > 8.5)).any()
        and "3 s in and around gaps" in broken["note"][0]
    )
    assert broken["status"].iloc[-1].startswith("no beats found")
    assert model.embed([flipped, upright]).shape == (2, 8) and model.attribute(flipped, "flip")[1].shape == (2, 400)
    cli("export --model run --trust-code --out m.onnx")
    pd.testing.assert_frame_equal(load_model("m.onnx").predict(flipped), model.predict(flipped), atol=1e-3)


def test_folds_of_intervals_pool_their_episodes(train):
    metrics = train("Frames", "model.target=intervals data.table=intervals.csv data.folds=2 trainer.max_epochs=1")
    assert metrics["per_label"]["flip"]["true"] == 14 and [x["records"] for x in metrics["per_fold"]] == [14, 14]


def test_beats(train, cli, records):
    settings = "model.target=beats data.table=beats.csv model.labels=[N,V] model.batch_size=32"
    metrics = train("Net", f"{settings} model.covariates=[rr_before_share,rr_after_share]")
    assert metrics["per_beat"]["V"]["auc"] > 0.95 and "per_record" not in metrics
    tested = pd.read_csv("run/predictions.csv")
    tested = tested[tested["record"] == tested["record"][0]]
    cli(f"predict {tested['record'][0]} --model run --trust-code --out p.csv")
    both = pd.read_csv("p.csv").merge(tested, on="time_s")
    assert len(both) == len(tested) and both["V_x"].tolist() == pytest.approx(both["V_y"].tolist(), abs=0.01)
    (file,) = Path("p_annotations").iterdir()
    assert wfdb.rdann(str(file.with_suffix("")), "pred").symbol == pd.read_csv("p.csv")["decision"].tolist()
    assert load_model("run", trust_code=True).attribute(tested["record"][0], "V", 3)[1].shape == (2, 81)


def test_covariates(train, cli, records):
    assert train("Net", "model.labels=[old] model.covariates=[age,site] trainer.max_epochs=15")["macro"]["auc"] > 0.9
    assert "needs covariates" in cli(f"predict {records}/s0_0.hea --model run --trust-code", 2)
    Path("c.csv").write_text("Record;Site;Age\ns0_0;A;35,5\ns0_1.hea;a;75\ns1_0;z;50\ns1_1;a;\n")
    paths = [f"{records}/s{name}.hea" for name in ("0_0", "0_1", "1_0", "1_1", "2_0")]
    cli(f"predict {' '.join(paths)} --model run --trust-code --covariates c.csv --out p.csv", 1)
    table = pd.read_csv("p.csv")
    assert table["old"][0] < 0.5 < table["old"][1] and table["status"].tolist()[2:] == [
        "site is 'z', and the model knows a, b, c",
        "has no age, which every record had in training",
        "has no row in c.csv",
    ]
    model, known = load_model("run", trust_code=True), {"age": 75, "site": "a"}
    strip = ecgtorch.read(paths[1]).crop(0, 10)
    cli("export --model run --trust-code --fs 100 --out m.onnx")
    inputs = {"signal": strip.signal[None].numpy(), "covariates": np.array([[75, 0]], np.float32)}
    exported = onnxruntime.InferenceSession("m.onnx").run(None, inputs)[0]
    assert exported[0, 0] == pytest.approx(model.predict(strip, covariates=known)["old"][0], abs=1e-3)
    assert model.attribute(strip, "old", covariates=known)[1].any() and model.embed(strip, covariates=known).shape == (
        8,
    )
    # Other data are scaled as the training set was, so each record gets what predict gives it.
    cli(f"evaluate --model run --trust-code data=folder data.root={records} data.seed=5 --split all --out e")
    scored = pd.read_csv("e/predictions.csv")
    again = model.predict(scored["record"].tolist(), covariates=records / "labels.csv")
    assert scored["old"].tolist() == pytest.approx(again["old"].tolist(), abs=1e-3)


def test_mixed_targets_behind_layers(train, cli, records):
    kinds = "{ill:binary,size:{kind:regression,weight:2},death:{kind:survival,horizon:30},"
    kinds += "site:{kind:multiclass,classes:[a,b,c]}}"
    layers = "model.layers.signal=null model.layers.cwt.learnable=true model.layers.cwt.count=2"
    line = f"model.target={kinds} model.covariates=[age] {layers} data.test_share=0.3 trainer.max_epochs=12"
    figures = train("Net", line)["per_record"]
    assert list(figures) == ["ill", "size", "death", "site_a", "site_b", "site_c"]
    assert figures["size"]["r2"] > 0.7 and figures["death"]["c_index"] > 0.8 and "threshold" in figures["ill"]
    assert train("Net", line)["per_record"] == figures
    model = load_model("run", trust_code=True)
    assert model.network.front.layers["cwt"].bank.stretch.any()
    young, old = (model.predict(records / "s0_0.hea", covariates={"age": age}).iloc[0] for age in (35, 75))
    assert 0 <= young["death"] < old["death"] <= 1 and young.filter(like="site_").sum() == pytest.approx(1, abs=1e-5)
    assert "for death by the time 30" in cli(
        f"predict {records}/s0_0.hea --model run --trust-code --covariates {records}/labels.csv"
    )
    cli("export --model run --trust-code --out m.onnx")
    assert load_model("m.onnx").predict(records / "s0_0.hea", covariates={"age": 75})["size"][0] == pytest.approx(
        old["size"], 1e-3
    )


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        ("model.labels=[ill]", "ill"),
        ("model.target=subjects model.distance.matcher=css model.layers=[signal,cwt]", "same_subject"),
    ],
)
def test_a_learned_distance(train, cli, records, settings, label):
    assert train("Frames", f"{settings} data.test_share=0.3", "custom_distance")["per_record"][label]["auc"] > 0.7
    model, paths = load_model("run", trust_code=True), [f"{records}/s{n}_0.hea" for n in range(4)]
    beats = torch.stack([model.beat(path) for path in paths])
    distances = model.distances(beats)
    assert distances.diagonal().abs().max() < 1e-4 and torch.allclose(distances, distances.T, atol=1e-4)
    cli(f"similar {records}/s0_0 --library {' --library '.join(paths)} --index i --model run --trust-code --out s")
    nearest = pd.read_csv("s/neighbours.csv").iloc[0]
    assert (
        nearest["distance"] == pytest.approx(float(distances[0, 1:].min()), rel=1e-3)
        and len(ShapeIndex.load("i", model)) == 4
    )
    cli(f"shape-trend {' '.join(paths)} --model run --trust-code --out t")
    assert pd.read_csv("t/curves.csv")["learned"].tolist() == pytest.approx(distances[0].sqrt().tolist(), abs=0.02)
    assert (
        model.predict(paths)["distance_from_mean"].gt(0).all()
        and model.attribute(paths[0], "distance_from_mean")[1].any()
    )
    with pytest.raises(EcgError, match="--trust-code"):
        load_model("run")


@pytest.mark.parametrize(
    ("network", "settings", "experiment", "cause"),
    [
        ("Net", "model.target=intervals data.table=intervals.csv", "custom", "need (2, 1, frames)"),
        ("Frames", "model.labels=[ill] model.covariates=[age]", "custom", "as in forward(signals, covariates)"),
        ("Net", "model.labels=[ill]", "custom_distance", "a distance needs (2, features, steps)"),
        ("Net", "model.labels=[age] model.target=regression model.covariates=[age]", "custom", "told the answer"),
        ("Net", "model.target=subjects", "custom", "use experiment=custom_distance"),
    ],
)
def test_a_mistake_gets_one_line_before_training(train, network, settings, experiment, cause):
    printed = train(network, settings, experiment, 2)
    assert cause in printed and len(printed.strip().splitlines()) == 1 and not Path("run/checkpoints").exists()


@pytest.mark.parametrize("name", ecgtorch.models.shipped_models())
def test_every_shipped_model_embeds_and_attributes(name, record, caplog):
    model, flat = load_model(name), Record(0 * record.signal, record.fs, record.leads, "flat")
    table = model.embed([flat, record, "gone.hea"])
    assert table.isnan().all(1).tolist() == [True, False, True] and "2 of 3 records have no embedding" in caplog.text
    torch.testing.assert_close(table[1], model.embed(record), atol=1e-3, rtol=1e-3)
    assert model.embed([flat]).shape == (1, table.shape[1])
    (signal, _), shares = model.attribute(
        record, model.columns[0] if name == "shape-metric" else model.labels[-1], steps=4
    )
    assert shares.shape == signal.shape and shares.isfinite().all() and shares.any()


def test_occlusion_finds_what_a_network_without_gradients_looks_at():
    from ecgtorch.inference.explaining.attribution import sample_shares

    signal = torch.zeros(3, 100)
    signal[1, 40] = signal[0, 70] = 1
    shares = sample_shares(lambda x: (x[:, 1].amax(-1) > 0.5).float(), signal, [0, 1], 8)
    assert shares.nonzero().tolist() == [[1, 40], [1, 41]] and shares.sum() == 1
