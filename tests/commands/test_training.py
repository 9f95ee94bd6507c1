import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file

from ecgtorch import Record, load_model, simulate

from experiments import one_per_task

SMALL = "data.subjects=14 data.duration=6 trainer.enable_progress_bar=false model.batch_size=32"
STORED = Path(__file__).parents[1] / "stored"


def weights(run):
    return load_file(f"{run}/model/weights.safetensors")


def test_a_run_learns_writes_its_files_and_repeats_with_its_seed(cli):
    printed = cli(f"train {SMALL} trainer.max_epochs=12 logger=tensorboard output_dir=a")
    assert "a/report.html" in printed and "simulated" in printed
    assert json.loads(Path("a/metrics.json").read_text())["per_record"]["ischemia"]["auc"] > 0.9
    assert list(Path("a/logs").rglob("events.*")) and list(Path("a/logs").rglob("metrics.csv"))
    assert torch.load("a/checkpoints/last.ckpt", weights_only=True)["ecgtorch_format_version"] == 4
    cli(f"train --multirun {SMALL} trainer.max_epochs=12 seed=0,1 output_dir=sweep")
    torch.testing.assert_close(weights("sweep/0"), weights("a"), atol=0, rtol=0)
    assert not torch.equal(weights("sweep/1")["mix"], weights("a")["mix"])
    assert "seed=0" in cli(f"train {SMALL} seed=5 output_dir=a", 2)


@pytest.mark.draws
def test_a_users_folder_trains_evaluates_and_predicts(cli):
    cli("simulate --out mine --subjects 8 --duration 6")
    cli("train data=folder data.root=mine trainer.max_epochs=3 output_dir=run")
    cli("evaluate --model run data=folder data.root=mine --split all --out scores")
    cli("predict mine --model run --out p.csv")
    evaluated, predicted = (
        pd.read_csv(name).set_index("record")["ischemia"] for name in ("scores/predictions.csv", "p.csv")
    )
    pd.testing.assert_series_equal(evaluated.sort_index(), predicted, atol=1e-4)  # the cache keeps 16 bits


@pytest.mark.parametrize("experiment", one_per_task(), indirect=True)
def test_each_experiment_lowers_its_loss_and_gives_a_model_that_predicts(experiment, cli):
    name, line = experiment
    # The published screener learns nothing. Full batches make one step per epoch, and need more epochs.
    epochs = {"css_published": 0, "ischemia_paper": 40, "shape_metric": 16, "custom": 20, "age": 12}.get(name, 8)
    steps = "" if name in ("ischemia_paper", "shape_metric") else "model.batch_size=8"
    cli(f"{line} {steps} trainer.max_epochs={epochs} trainer.precision=32")
    if epochs:
        losses = pd.read_csv("run/logs/csv/version_0/metrics.csv")["train_loss"].dropna().to_numpy()
        assert losses[-2:].mean() < 0.85 * losses[0]
    record = simulate(species="rabbit" if name == "ischemia_paper" else "human").record
    record = Record(record.signal[1], record.fs, ["ECG"]) if name == "ischemia_ltst" else record
    assert load_model("run", trust_code=True).predict(record)["status"][0] == "ok"


def test_the_delineator_trains_on_ludb(cli, data):
    Path("few").mkdir()
    for path in (path for number in ("1", "10", "11") for path in (data / "ludb/data").glob(f"{number}.*")):
        shutil.copy(path, "few")
    settings = "data.root=few data.strips=64 data.simulated=0 trainer.max_epochs=1 trainer.precision=32"
    cli(f"train experiment=delineator start_from=delineator model.task.lr=1e-5 {settings} output_dir=run")
    assert json.loads(Path("run/metrics.json").read_text())["per_mark"]["qrs_on"]["f1"] > 0.98


def test_fine_tuning_keeps_what_the_shipped_model_knows(cli):
    settings = "data=simulated data.subjects=8 trainer.max_epochs=1 model.task.lr=1e-9"
    cli(f"train experiment=finetune model.labels=[abnormal,CD] {settings} output_dir=run")
    shipped = load_model("diagnostic").network.state_dict()
    torch.testing.assert_close(weights("run")["heads.strip.weight"][1], shipped["heads.strip.weight"][3])
    assert load_model("run").preprocessing.checks == load_model("diagnostic").preprocessing.checks


@pytest.mark.parametrize("experiment", ["linear_probe"], indirect=True)
def test_a_linear_probe_changes_nothing_but_the_last_layer(experiment, cli):
    cli(f"{experiment[1]} trainer.max_epochs=2")
    shipped = load_model("diagnostic").network.state_dict()
    changed = {name.split(".")[0] for name, tensor in weights("run").items() if not torch.equal(tensor, shipped[name])}
    assert "heads" in changed and changed <= {"heads", "slope", "intercept"}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("data=ptbxl data.root=nowhere", "nowhere: no such folder"),
        ("data=folder", "set data.root"),
        ("data.subjects=3 model.preprocessing.leads=[II,V17]", "no lead V17"),
        ("data=folder data.root=.", "single class"),
        ("model.tusk.lr=1", "bad override"),
        ("experiment=nothing", "bad override"),
        ("model.task.lr=fast", "lr must be a positive number"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_nothing(cli, overrides, cause):
    Path("labels.csv").write_text("record,subject,ischemia\na,1,1\nb,2,1\n")
    printed = cli(f"train {overrides}", 2)
    assert cause in printed and len(printed.strip().splitlines()) == 1 and not Path("runs").exists()


def test_a_killed_run_resumes_to_the_same_weights(cli):
    line = f"train {SMALL} trainer.max_epochs=30 callbacks=none"
    process = subprocess.Popen(
        [sys.executable, "-m", "ecgtorch", *line.split(), "output_dir=cut"], stdout=subprocess.DEVNULL
    )
    while not Path("cut/checkpoints/last.ckpt").exists() and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert not Path("cut/model").exists()
    assert "Resuming" in cli(f"{line} output_dir=cut")
    cli(f"{line} output_dir=whole")
    torch.testing.assert_close(weights("cut"), weights("whole"), atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("version", "settings"), [(1, ""), (2, "model.target=regression"), (4, "model.preprocessing.detector=learned")]
)
def test_a_stored_checkpoint_resumes(cli, version, settings):
    shutil.copytree(STORED / f"format_{version}_run", "run")
    line = "train data.subjects=8 data.duration=5 callbacks=none trainer.max_epochs=3 output_dir=run"
    assert "Resuming" in cli(f"{line} {settings}")
    assert json.loads(Path("run/metrics.json").read_text())["epochs"] == 3


def test_an_earlier_run_goes_on_with_the_detector_that_it_began_with(cli):
    shutil.copytree(STORED / "format_1_run", "run")
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("detector: wavelet", "detector: learned"))
    line = "train data.subjects=8 data.duration=5 callbacks=none model.preprocessing.detector=learned output_dir=run"
    for epochs in (3, 4):
        assert "Resuming" in cli(f"{line} trainer.max_epochs={epochs}")
        assert load_model("run").preprocessing.detector == "detector-1"


def test_two_processes_equal_one_and_build_the_cache_once(cli, torchrun):
    # Five validation records, which two processes cannot share evenly.
    cli("simulate --out mine --subjects 8 --duration 6")
    table = pd.read_csv("mine/labels.csv")[:-1]
    table.assign(split=["train"] * 10 + ["val"] * 5).to_csv("mine/labels.csv", index=False)
    line = (
        "train data=folder data.root=mine data.cache_dir=cache model.preprocessing.kind=median_beat model.batch_size=5"
    )
    line += " model.task.optimizer=sgd trainer.max_epochs=3"
    torchrun(f"{line} trainer=ddp trainer.accelerator=cpu trainer.devices=2 output_dir=two")
    assert len([path for path in Path("cache").iterdir() if path.is_dir()]) == 1
    cli(f"{line} output_dir=one")
    torch.testing.assert_close(weights("two"), weights("one"), atol=1e-5, rtol=0)
    one, two = (pd.read_csv(f"{run}/logs/csv/version_0/metrics.csv").filter(like="val_") for run in ("one", "two"))
    pd.testing.assert_frame_equal(one, two, atol=1e-5)
    assert len(list(Path("two/logs/csv").iterdir())) == 1


def test_a_guard_is_stored_without_the_checks_that_the_models_own_records_fail(cli, custom, arrays):
    signals = arrays["signals"]
    np.savez(
        "d.npz", **arrays | {"signals": (signals - signals.mean(-1, keepdims=True)) / signals.std(-1, keepdims=True)}
    )
    assert "check of scale objects" in cli(f"{custom} model.guard=true trainer.max_epochs=1 output_dir=run")
    assert load_model("run", trust_code=True).preprocessing.guard == ("layout", "electrodes", "noise")
