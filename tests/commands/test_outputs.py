"""No command replaces a file that it did not write, or one that another command is writing."""

import itertools
import json
import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.plugins import AsyncCheckpointIO, TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment

from ecgtorch import EcgError, processes, simulate
from ecgtorch.files.claims import claim
from ecgtorch.files.ledger import LEDGER
from ecgtorch.files.locks import lock
from ecgtorch.io import write_wfdb
from ecgtorch.runs.checkpoints import AtomicCheckpointIO, write_checkpoints_atomically
from ecgtorch.studies import compression

# The slow commands are checked where their results are.
COMMANDS = [
    "predict in/a0.hea in/none.hea --out out/p.parquet",
    "predict in/a0.hea --model delineator --out out/p.csv",
    "features in/a0.hea --out out/f.csv",
    "beats in/a0.hea --out out/b.csv",
    "monitor in/a0.hea --reference in/a1.hea --out out",
    "screen in/none.hea --out out",
    "similar in/a0.hea --library in/a1.hea --out out",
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
    for number in range(2):
        record = simulate(5, 250, subject=number, leads=["I", "II", "V5"]).record
        write_wfdb(record, folder / f"a{number}")
    (folder / "c.ecgz").write_bytes(compression.compress(record, 5, False))
    return folder


@pytest.fixture
def inputs(cli, recordings):
    shutil.copytree(recordings, "in")


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_replaces_its_own_outputs_and_nothing_else(cli, inputs, check_claims, line):
    cli(line, int("none.hea" in line))
    check_claims(line, "out")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_that_is_not_utf8_is_escaped(cli, inputs):
    name = os.fsdecode(b"m\xfcller")
    Path("in").rename(name)
    assert "m\\udcfcller" in cli(f"predict {name}/a0.hea --out {name}/p.parquet")
    assert pd.read_parquet(Path(name, "p.parquet").rename("p.parquet"))["record"][0] == "m\\udcfcller/a0.hea"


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

    def write_meanwhile(path, target):
        if path.name == "last.ckpt":
            assert path.parent.parent == target.parent
            printed.append(cli(evaluate, 2))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", write_meanwhile)
    cli(train)
    assert "metrics.json: is in use" in printed[0] and [path.name for path in Path("run").rglob(".*")] == [LEDGER]
    before = contents("run")
    assert "metrics.json: was written by ecgtorch train" in cli(evaluate, 2)
    assert contents("run") == before
    Path("run/model/mine.onnx").write_text("kept")
    assert "model: holds other files" in cli(f"{train} overwrite=true", 2)


def test_checkpoints_stay_with_a_plugin_of_the_users():
    own = type("Mine", (TorchCheckpointIO,), {})()
    trainers = [
        Trainer(logger=False, plugins=[plugin]) for plugin in (own, AsyncCheckpointIO(), LightningEnvironment())
    ]
    for trainer in trainers:
        write_checkpoints_atomically(trainer)
    kept, wrapper, ours = (trainer.strategy.checkpoint_io for trainer in trainers)
    assert kept is own and type(wrapper.checkpoint_io) is type(ours) is AtomicCheckpointIO


def test_every_process_learns_of_a_refusal(monkeypatch):
    store = torch.distributed.HashStore()
    store.set("ecgtorch/0/0/1", "read")
    monkeypatch.setattr(processes, "_store", lambda: store)
    monkeypatch.setenv("WORLD_SIZE", "2")
    for rank in (0, 1):
        monkeypatch.setenv("RANK", str(rank))
        monkeypatch.setattr(processes, "_rounds", itertools.count())
        claimed = processes.claimed_for_all(claim(Path(__file__), []), rank == 0, can_meet=True)
        with pytest.raises(EcgError, match="is a file"), claimed:
            pass


def test_two_commands_in_one_folder_keep_a_page_each(cli, inputs):
    cli("beats in/a0.hea --out out")
    first = Path("out/report.html").read_bytes()
    assert "decisions.html" in cli("screen in/none.hea --out out", 1)
    assert Path("out/report.html").read_bytes() == first
    assert b"<title>Screening" in Path("out/decisions.html").read_bytes()


def test_an_edited_table_is_replaced_only_on_request(cli, inputs):
    line = "predict in/a0.hea --out p.csv"
    cli(line)
    cli(f"{line} in/a1.hea")
    assert "p.csv: was written by ecgtorch predict" in cli("features in/a0.hea --out p.csv", 2)
    pd.read_csv("p.csv").assign(reviewed=1).to_csv("p.csv", index=False)
    assert "add --overwrite" in cli(line, 2) and "reviewed" in pd.read_csv("p.csv")
    cli(f"{line} --overwrite")
    assert len(pd.read_csv("p.csv")) == 1 and "reviewed" not in pd.read_csv("p.csv")


def test_an_edit_while_the_command_runs_is_kept(cli, inputs, monkeypatch):
    line = "predict in/a0.hea --out p.csv"
    cli(line)
    with monkeypatch.context() as patch:
        patch.setattr("ecgtorch.cli.runner.announce", lambda _: Path("p.csv").write_text("mine"))
        assert "p.csv: has changed" in cli(line, 2)
    assert Path("p.csv").rename("mine.csv").read_text() == "mine"
    assert "Resuming: 1 records are done" in cli(line)


def test_a_run_without_digests_resumes_and_keeps_its_results(cli):
    shutil.copytree(STORED_RUN, "run")
    Path("run/predictions.csv").write_text("edited")
    line = f"{TRAIN} model.target=regression"
    assert "Resuming from" in cli(line)
    assert Path("run/before_resuming_1/predictions.csv").read_text() == "edited"
    assert (
        Path("run/before_resuming_1/model/weights.safetensors").read_bytes()
        == (STORED_RUN / "model/weights.safetensors").read_bytes()
    )
    assert "are kept in" not in cli(line)
    Path("run/predictions.csv").write_text("edited again")
    assert "predictions.csv: has changed" in cli(line, 2)
    cli(f"{line} overwrite=true")


def test_a_sweep_runs_again_with_and_without_its_digests(cli):
    line = f"{TRAIN} trainer.max_epochs=1 -m seed=0"
    cli(line)
    assert "are kept in" not in cli(line)
    for ledger in list(Path("run").rglob(LEDGER)):
        shutil.rmtree(ledger)
    cli(line)
    assert Path("run/before_resuming_1/summary.csv").is_file() and pd.read_csv("run/summary.csv")["run"].tolist() == [0]
