"""No command replaces a file that it did not write, or one that another command is writing."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from ecgtorch import simulate
from ecgtorch._locks import lock
from ecgtorch.io import write_wfdb
from ecgtorch.studies import compression

COMMANDS = [
    "predict in/a0.hea in/none.hea --model ischemia-mlp --out out/p.parquet",
    "features in/a0.hea --out out/f.csv",
    "beats in/a0.hea --out out/b.csv",
    "screen in/a0.hea --out out",
    "similar in/a0.hea --library in/a1.hea --out out",
    "wavelet-map --cases in/a*.hea --controls in/b*.hea --leads II --folds 2 --permutations 19 --out out",
    "shape-trend in/a0.hea in/a1.hea --leads II --out out",
    "bandwidth in/a0.hea --out out",
    "compress in/a0.hea in/a1.hea --no-guided --out out",
    "decompress in/c.ecgz --out out/d.hea",
    "decompress in/c.ecgz --out out/d.csv",
    "simulate --subjects 1 --duration 2 --out out",
    "evaluate --model ischemia-mlp data=simulated data.subjects=7 data.duration=3 --out out",
]
TRAIN = "train data.subjects=8 data.duration=5 callbacks=none trainer.max_epochs=3 output_dir=run"
STORED_RUN = Path(__file__).parents[1] / "stored/format_2_run"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for number in range(8):
        record = simulate(5, 250, subject=number, ischemia=number % 2, leads=["I", "II", "V5"]).record
        write_wfdb(record, folder / f"{'ab'[number % 2]}{number // 2}")
    (folder / "c.ecgz").write_bytes(compression.compress(record, 5, False))
    return folder


@pytest.fixture
def inputs(cli, recordings):
    shutil.copytree(recordings, "in")


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_replaces_its_own_outputs_and_nothing_else(cli, inputs, line):
    code = int("none.hea" in line)
    cli(line, code)
    Path("out").rename("first")
    names = os.listdir("first")  # noqa: PTH208
    assert names and not any(name.startswith(".") for name in names)
    for name in names:
        Path("out").mkdir()
        Path("out", name).write_text("record,status,age\na,seen,61\n")
        assert f"{name}: is a file that this command did not write" in cli(line, 2)
        assert contents("out") == {Path("out", name): b"record,status,age\na,seen,61\n"}
        shutil.rmtree("out")
    with lock(Path("out"), names[:1]):
        assert "in use by another ecgtorch command" in cli(line, 2)
    shutil.copytree("first", "out")
    with lock(Path("out"), ["other.csv"]):
        cli(line, code)
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(names)


@pytest.mark.parametrize(
    ("line", "name", "text"),
    [
        ("simulate --out .", "labels.csv", "record,subject,ischemia\na.hea,s1,0\nb.hea,s1,1\n"),
        ("simulate --out .", "labels.csv", "record,subject,ischemia\ns001_control.hea,s001,1\ns001_case.hea,s001,1\n"),
        ("decompress c.ecgz --out a.csv", "a.csv", "time (s),II (mV)\n0,0.3\n0.002,0.25\n"),
        ("features a.hea --out a.csv", "a.csv", "record,status,MI\na.hea,ok,0.5\n"),
        ("predict a.hea --model ischemia-mlp --out a.csv", "a.csv", "record,status,MI,remark\na.hea,ok,0.5,noisy\n"),
        ("export --out a.onnx", "a.onnx", "another model"),
        ("report a.hea", "a.html", "<title>Mine</title>"),
        (TRAIN, "run/config.yaml", "- [broken"),
        (f"{TRAIN} data.folds=2 overwrite=true", "run/fold_1/config.yaml", "mine: 1"),
        (f"{TRAIN} -m seed=0,1", "run/summary.csv", "run,status\n1,done\n"),
        (f"{TRAIN} -m seed=0,1", "run/multirun.yaml", "hydra:\n  mine: 1\n"),
    ],
)
def test_a_file_that_only_looks_like_an_output_is_kept(cli, line, name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    before = contents(".")
    assert Path(name).name in cli(line, 2)
    assert contents(".") == before


def test_an_empty_file_and_a_table_of_failures_are_replaced(cli):
    Path("f.csv").touch()
    for _ in range(2):
        cli("features none.hea --out f.csv", 1)
    assert pd.read_csv("f.csv")["status"].tolist() == ["no such file"]


def test_a_report_leaves_the_recordings_sidecar_alone(cli, inputs):
    Path("a0.json").write_text('{"SamplingFrequency": 250}')
    for _ in range(2):
        assert "the numbers are in a0.report.json" in cli("report in/a0.hea --model ischemia-mlp")
    assert Path("a0.json").read_text() == '{"SamplingFrequency": 250}' and Path("a0.html").is_file()
    assert json.loads(Path("a0.report.json").read_text())["record"] == "in/a0.hea"


@pytest.mark.parametrize(
    ("line", "held"),
    [
        (TRAIN, "run/config.yaml"),
        (f"{TRAIN} data.folds=2", "run/fold_1/config.yaml"),
        (f"{TRAIN} -m seed=0,1", "run/summary.csv"),
    ],
)
def test_training_touches_nothing_in_a_folder_that_is_in_use(cli, line, held):
    with lock(Path(held).parent, [Path(held).name]):
        before = contents(".")
        assert f"{held}: is in use" in cli(line, 2)
        assert contents(".") == before


def test_a_run_is_safe_from_evaluate_and_writes_checkpoints_beside_their_place(cli, monkeypatch):
    shutil.copytree(STORED_RUN, "run")
    Path("run/checkpoints/.partial-0").mkdir()
    evaluate, train = "evaluate data=simulated --model ischemia-mlp --out run", f"{TRAIN} model.target=regression"
    replace, printed = Path.replace, []

    def evaluate_meanwhile(path, target):
        if path.name == "last.ckpt":
            assert path.parent.parent == target.parent
            # Hydra cannot compose a config while it runs a job.
            printed.append(cli("beats none.hea --out run", 2))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", evaluate_meanwhile)
    cli(train)
    assert "report.html: is in use" in printed[0] and not list(Path("run").rglob(".*"))
    before = contents("run")
    assert "metrics.json: is a file that this command did not write" in cli(evaluate, 2)
    assert contents("run") == before
    Path("run/model/mine.onnx").write_text("kept")
    assert "model: is a folder with files" in cli(f"{train} overwrite=true", 2)
