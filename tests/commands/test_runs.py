"""What keeps a run's figures honest: its stored split, its folds, its cohort and its sweeps."""

import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

from ecgtorch.data.identity import text_hash
from ecgtorch.models.bundle import Bundle, read_without_network

LISTENER = """
from hydra.experimental.callback import Callback

RETURNED = []

class Listener(Callback):
    def on_job_end(self, job_return, **_):
        RETURNED.append(job_return.return_value)
"""


def test_a_run_resumes_only_with_the_same_data_and_settings(cli, custom, arrays):
    cli(f"{custom} trainer.max_epochs=1 output_dir=run")
    split, line = Path("run/split.csv").read_text(), f"{custom} trainer.max_epochs=2 output_dir=run"
    for added in ("+model.network.width=8", "+trainer.gradient_clip_val=1", "+model.preprocessing.min_quality=0.1"):
        assert f"without {added[1:].partition('=')[0]}" in cli(f"{line} {added}", 2)
    np.savez("d.npz", **{name: rows[:54] if name != "fs" else rows for name, rows in arrays.items()})
    assert "it had 60 records, and now there are 54" in cli(line, 2)
    np.savez("d.npz", **arrays | {"targets": np.r_[1, arrays["targets"][1:]]})
    assert "a label or a subject has changed" in cli(line, 2)
    np.savez("d.npz", **arrays)
    assert "Resuming" in cli(line) and Path("run/split.csv").read_text() == split
    assert pd.read_csv("run/split.csv").groupby("subject")["split"].nunique().max() == 1


def test_evaluate_knows_the_training_set_by_its_subjects_or_by_its_samples(cli, custom, arrays):
    cli(f"{custom} trainer.max_epochs=1 output_dir=run")
    trained = pd.read_csv("run/split.csv").query("split == 'train'")
    line = "evaluate --model run --trust-code data=arrays data.path=d.npz"
    printed = cli(line)
    assert "Warning" not in printed and "of the 60 records. If the model saw none of them, add --split all" in printed
    np.savez("d.npz", **arrays | {"subjects": arrays["subjects"] + 100})
    assert f"{len(trained)} of these 60 recordings were in the model's training set" in cli(f"{line} --split all")
    np.savez("d.npz", **arrays | {"signals": 1.1 * arrays["signals"]})
    assert f"{trained['subject'].nunique()} of these 30 subjects were in the model's" in cli(f"{line} --split all")


def test_a_model_tells_nothing_of_its_subjects_outside_its_run(cli, custom):
    cli(f"{custom} trainer.max_epochs=1 output_dir=run")
    seen = read_without_network("run/model")[0].seen
    assert text_hash(str(pd.read_csv("run/split.csv").query("split == 'train'")["subject"].iloc[0])) in str(seen)
    assert {path.name for path in Path("run/model").iterdir()} == {"model.json", "weights.safetensors"}
    shutil.copytree("run/model", "shared/model")
    assert not read_without_network("shared/model")[0].seen
    assert "cannot tell" in cli("evaluate --model shared/model --trust-code data=arrays data.path=d.npz")
    bundle = Bundle.load("run", trust_code=True)
    bundle.save("private")
    bundle.save("public", with_subjects=True)
    assert [read_without_network(name)[0].seen for name in ("private", "public")] == [{}, seen]


def test_a_runs_stored_list_of_subjects_opens(tmp_path):
    stored = Path(__file__).parents[1] / "stored"
    shutil.copytree(stored / "format_1_run/model", tmp_path / "model")
    shutil.copy(stored / "format_1_subjects_seen.json", tmp_path / "subjects_seen.json")
    assert text_hash("s0") in read_without_network(tmp_path)[0].seen["train"]["subjects"]


def test_folds_score_every_record_once_with_a_model_that_never_saw_its_subject(cli, custom):
    assert "out-of-fold" in cli(f"{custom} data.folds=3 trainer.max_epochs=1 output_dir=run")
    pooled, metrics = pd.read_csv("run/predictions.csv"), json.loads(Path("run/metrics.json").read_text())
    assert len(pooled) == pooled["record"].nunique() == 60 and len(metrics["per_fold"]) == 3
    for fold, rows in pooled.groupby("fold"):
        used = pd.read_csv(f"run/fold_{fold}/split.csv").query("split != 'test'")
        assert set(rows["subject"]) == set(range(30)) - set(used["subject"])
    expected = roc_auc_score(pooled[["a_true", "b_true", "c_true"]], pooled[["a", "b", "c"]])
    assert metrics["macro"]["auc"] == pytest.approx(expected, abs=1e-3)


def test_a_sweep_returns_its_objective_and_shows_nothing_of_the_test_set(cli, custom, monkeypatch):
    Path("mynet.py").write_text(Path("mynet.py").read_text() + LISTENER)
    monkeypatch.syspath_prepend(Path.cwd())
    sweep = "-m model.network.outputs=2,3 objective=val_auc +hydra.callbacks.mine._target_=mynet.Listener"
    Path("sweep/0/.partial-0").mkdir(parents=True)
    Path("sweep/0/.partial-0/sweep.json").write_text('{"status": "ok", "settings": {}, "figures": {}}')
    printed = cli(f"{custom} {sweep} trainer.max_epochs=1 output_dir=sweep", 2)
    summary = pd.read_csv("sweep/summary.csv")
    assert list(summary["status"] == "ok") == [False, True] and list(summary["model.network.outputs"]) == [2, 3]
    assert pytest.approx([-math.inf, summary["objective"][1]]) == sys.modules["mynet"].RETURNED
    logged = pd.read_csv(next(Path("sweep/1/logs").rglob("metrics.csv")))["val_auc"].dropna()
    assert summary["objective"][1] == pytest.approx(logged.iloc[0])
    validated = pd.read_csv("sweep/1/split.csv").query("split == 'val'")
    assert set(pd.read_csv("sweep/1/predictions.csv")["record"]) == set(validated["record"])
    assert "test set" not in printed and "validation set" in printed


def test_the_cohort_of_ptbxl_is_a_setting_that_every_figure_names(cli, data):
    Path("few").mkdir()
    table = pd.read_csv(data / "ptb-xl/ptbxl_database.csv").query("strat_fold == 9")[:30]
    table.to_csv("few/ptbxl_database.csv", index=False)
    for name in ("scp_statements.csv", "records100"):
        Path("few", name).symlink_to(data / "ptb-xl" / name)
    line = "evaluate data=ptbxl data.root=few"
    assert "Cohort: all records" in cli(f"{line} --labels HYP --out scores")
    assert json.loads(Path("scores/metrics.json").read_text())["per_record"]["HYP"]["count"] == 30
    for easier in ("--labels HYP data.controls=normal", "--model ischemia-mlp"):
        assert "against the purely normal ones" in cli(f"{line} {easier} --out scores")
        assert len(pd.read_csv("scores/predictions.csv")) < 30


def test_the_learning_curve_has_a_validation_loss_only_where_one_was_measured(cli, custom):
    cli(f"{custom} trainer.max_epochs=4 trainer.check_val_every_n_epoch=2 output_dir=run")
    rows = torch.load("run/checkpoints/last.ckpt", weights_only=True)["callbacks"]["History"]["rows"]
    assert ["val_loss" in row for row in rows] == [False, True, False, True]
