import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgtorch
from ecgtorch.data import edb_records, ltstdb_records
from ecgtorch.io import Record, write_wfdb

MY_MONITOR = """
from torch import nn

class Mine(nn.Module):
    def __init__(self, samples):
        super().__init__()
        self.out = nn.Linear(samples, 1)

    def forward(self, pairs):
        return self.out(30 * (pairs[:, 0] - pairs[:, 1]).abs())[:, 0]

class OverTime(nn.Module):
    def __init__(self):
        super().__init__()
        self.out = nn.Conv1d(34, 1, 3, padding=1)

    def forward(self, course):
        return self.out(10 * (course[:, :34] - course[:, 34:68]).abs())
"""


@pytest.mark.draws
def test_the_command_writes_tables_annotations_and_a_page_and_goes_on_after_a_bad_record(cli, marked_records):
    record = ecgtorch.read(marked_records / "p0_a.hea")
    write_wfdb(Record(record.signal, record.fs, ["II", "=<b>x"]), "in/good")
    write_wfdb(record.crop(0, 0.2), "in/short")
    assert "short.hea: too short" in cli("monitor in --out out", 1)
    summary, episodes = (pd.read_csv(f"out/{name}.csv") for name in ("burden", "good.episodes"))
    assert summary["episodes"].tolist()[0] == len(episodes) == 1 and summary["burden_s"][0] == episodes["duration_s"][0]
    assert episodes["lead"][0] == "'=<b>x" and len(pd.read_csv("out/good.trend.csv")) == 36
    assert wfdb.rdann("out/good", "st").sample[0] == 125 * episodes["start_s"][0]
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("<img") == 4 and "<b>x" not in page and "1 episode looks ischemic" in page
    assert "median beat of 0:00 to 0:40" in cli("monitor in/good.hea --reference 0-40 --model st-rule --out in")
    assert ecgtorch.io.find_records("in") == ["in/good.hea", "in/short.hea"]
    assert "use ecgtorch monitor" in cli("report in/good.hea --model ischemia-monitor", 2)


def test_the_page_does_not_clear_records_that_are_too_short_for_an_episode(cli):
    for name, ischemia in (("rest", 0), ("in/a", 1), ("in/b", 0)):
        write_wfdb(ecgtorch.simulate(fs=125, leads=["V5"], ischemia=ischemia).record, name)
    cli("monitor in --reference rest.hea --out out")
    page = Path("out/report.html").read_text("utf-8")
    assert "Of 2 records under 30 s, the beats look ischemic in 1." in page and "No ischemic" not in page
    table = pd.read_csv("out/burden.csv")
    assert table["verdict"].tolist() == ["ischemic", "not ischemic"] and table["ischemia"].round().tolist() == [1, 0]
    assert table["st_deviation_mv"].tolist() == pytest.approx([-0.14, 0], abs=0.02)
    assert table[["episodes", "burden_s", "burden"]].isna().all(axis=None)


@pytest.mark.parametrize(("experiment", "name"), [("monitor_mlp", "Mine"), ("ischemia_monitor", "OverTime")])
def test_a_network_of_ones_own_is_trained_measured_exported_and_used(
    cli, marked_records, own_modules, experiment, name
):
    Path("mine.py").write_text(MY_MONITOR)
    shutil.copytree(marked_records, "marked")
    Path("marked/bad.hea").write_text("bad 1 250 100\nbad.dat 16\n")
    Path("marked/bad.atr").write_bytes(b"\0\0")
    data = "data=episodes data.root=marked data.simulated=0 data.strips=600"
    network = f"model.network._target_=mine.{name} model.task.lr=0.03 model.batch_size=16"
    cli(f"train experiment={experiment} {data} {network} trainer.enable_progress_bar=false output_dir=run")
    metrics = json.loads(Path("run/metrics.json").read_bytes())
    assert metrics["per_method"]["model"]["sensitivity"] == metrics["per_method"]["model"]["predictivity"] == 1
    assert "bad.dat is missing" in metrics["notes"][0]
    assert "2 of these 3 subjects" in cli(f"evaluate --model run --trust-code {data} --split all")
    cli("export --model run --trust-code --out m.onnx")
    trends = []
    for model in ("run --trust-code", "m.onnx"):
        cli(f"monitor marked/p0_a.hea --model {model} --out out")
        trends.append(pd.read_csv("out/p0_a.trend.csv"))
    pd.testing.assert_frame_equal(*trends, atol=1e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate --model ischemia-monitor data=simulated", "a monitor with data=edb"),
        ("evaluate --model diagnostic data=edb", "these data have episodes"),
        ("evaluate --model ischemia-monitor data=edb data.root=none", "ecgtorch download edb"),
        ("train experiment=ischemia_monitor data=simulated", "this model needs annotations"),
        ("evaluate --model st-rule data=edb", "beside every monitor"),
        ("export --model ischemia-monitor --fs 250 --out m.onnx", "without --fs"),
    ],
)
def test_what_does_not_go_with_a_monitor_is_explained(cli, line, cause):
    assert cause in cli(line, 2)


def mock_database(folder, source, names, suffix, notes):
    record = ecgtorch.read(source)
    for name in names:
        write_wfdb(record, folder / name)
        samples = 125 * np.array([80, 110, 140])
        wfdb.wrann(name, suffix, samples, ["s"] * 3, aux_note=notes, write_dir=str(folder))


def test_the_official_databases_are_split_by_person_and_scored_by_episode(cli, marked_records):
    source = marked_records / "p0_a.hea"
    mock_database(Path("edb"), source, ["e0103", "e0118", "e0122"], "atr", ["(ST1-", "AST1-150", "ST1-)"])
    mock_database(Path("ltstdb"), source, ["s20271", "s20272"], "stb", ["(st1-50", "ast1-150", "st1-50)"])
    mock_database(Path("ltstdb"), source, ["s20151"], "stb", ["(rtst1-50", "artst1-150", "rtst1-50)"])
    assert [item.subject for item in edb_records("edb")] == ["edb e0103", "edb e0118", "edb e0118"]
    assert [item.subject for item in ltstdb_records("ltstdb")] == ["edb e0103", "ltstdb 027", "ltstdb 027"]
    for database, counts in (("edb", [3, 3, 3, 3]), ("ltstdb", [2, 2, 3, 2])):
        printed = cli(f"evaluate --model ischemia-monitor data={database} data.root={database} --split all --out out")
        figures = json.loads(Path("out/metrics.json").read_bytes())["per_method"]
        for method in ("model", "st-rule"):
            assert [figures[method][name] for name in ("true", "detected", "found", "confirmed")] == counts
        assert "Going by their names, 2 of these 2 subjects were in the model's training set" in printed


def test_data_without_an_episode_train_no_monitor(cli, marked_records):
    shutil.copytree(marked_records, "quiet")
    for marks in Path("quiet").glob("*.atr"):
        marks.write_bytes(b"\0\0")
    line = "train experiment=ischemia_monitor data=episodes data.root=quiet data.ptbxl=false output_dir=run"
    assert "no training record has an ischemic episode" in cli(line, 2) and not Path("run").exists()
