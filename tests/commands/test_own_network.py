"""A user's network, loss and configs through the commands."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import EcgError, Record, load_model
from ecgtorch.io import write_wfdb

PARTS = """
import lightning, torch

USED = set()

class Loss(torch.nn.CrossEntropyLoss):
    def forward(self, outputs, classes):
        USED.add(("loss", self.label_smoothing, classes.dtype))
        return super().forward(outputs, classes)

class Augment(torch.nn.Module):
    def forward(self, signal):
        USED.add(("augment", torch.is_grad_enabled()))
        return signal

class Watch(lightning.Callback):
    def on_train_epoch_start(self, trainer, task):
        USED.add((type(trainer.optimizers[0]).__name__, trainer.optimizers[0].param_groups[0]["lr"]))
"""
MY_EXPERIMENT = """# @package _global_
defaults: [custom, _self_]
model:
  task:
    loss: {_target_: mynet.Loss}
    augment: {_target_: mynet.Augment}
    optimizer: {_target_: torch.optim.RAdam, lr: 0.04}
    schedule: {_target_: torch.optim.lr_scheduler.StepLR, step_size: 1, gamma: 0.5}
callbacks:
  watch: {_target_: mynet.Watch}
"""


def test_from_an_npz_and_a_network_to_onnx(cli, custom, arrays):
    cli(f"{custom} model.network.width=6 model.task.lr=0.03 trainer.max_epochs=15 output_dir=run")
    assert json.loads(Path("run/metrics.json").read_text())["macro"]["auc"] > 0.95
    for row in range(3):
        write_wfdb(Record(arrays["signals"][row], 100, ["I", "II"]).resample(250), f"ecgs/{row}")

    del sys.modules["mynet"]
    for command in ("predict ecgs", "export --out m.onnx", "report ecgs/0.hea", "features ecgs --out f.csv"):
        assert "--trust-code" in cli(f"{command} --model run", 2) and "mynet" not in sys.modules
    cli("predict ecgs --model run --trust-code --out own.csv")
    table = pd.read_csv("own.csv")
    assert list(table) == ["record", "status", "a", "b", "c", "decision"] and list(table["decision"]) == list("abc")
    np.testing.assert_allclose(table[["a", "b", "c"]].sum(axis=1), 1, atol=1e-5)
    cli("report ecgs/2.hea --model run --trust-code")
    assert json.loads(Path("2.json").read_text())["probabilities"]["decision"] == "c"

    cli("export --model run --trust-code --out m.onnx")
    Path("mynet.py").unlink()
    del sys.modules["mynet"]
    cli("predict ecgs --model m.onnx --out onnx.csv")
    pd.testing.assert_frame_equal(pd.read_csv("onnx.csv"), table, atol=1e-4)


def test_the_caller_may_pass_the_module_and_a_changed_class_is_refused(cli, custom, record):
    cli(f"{custom} model.network.width=6 trainer.max_epochs=1 output_dir=run")
    expected, own_class = load_model("run", trust_code=True).predict(record), sys.modules.pop("mynet").MyNet
    for network in (own_class, own_class(3, width=6)):
        pd.testing.assert_frame_equal(load_model("run", network=network).predict(record), expected)
    assert "mynet" not in sys.modules
    Path("mynet.py").write_text(Path("mynet.py").read_text().replace("ReLU", "Sigmoid"))
    with pytest.raises(EcgError, match="no longer gives the outputs"):
        load_model("run", trust_code=True)


def test_a_users_config_folder_plugs_in_every_part(cli, custom):
    Path("mynet.py").write_text(Path("mynet.py").read_text() + PARTS)
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(MY_EXPERIMENT)
    line = custom.replace("experiment=custom", "experiment=mine --config-dir conf")
    cli(f"{line} model.task.loss.label_smoothing=0.1 trainer.max_epochs=2 output_dir=run")
    expected = {("loss", 0.1, torch.int64), ("augment", True), ("RAdam", 0.04), ("RAdam", 0.02)}
    assert expected == sys.modules["mynet"].USED


@pytest.mark.draws
def test_a_regression_answers_in_the_labels_unit_and_passes_over_unknown_values(cli, custom, arrays):
    values = np.array([1050.0, 1150, 1300])[arrays["targets"]]
    np.savez("d.npz", **arrays | {"targets": np.where(np.arange(60) % 7, values, np.nan)})
    cli(f"{custom} model.target=regression model.labels=[size] model.task.lr=0.02 trainer.max_epochs=10 output_dir=run")
    figures, table = json.loads(Path("run/metrics.json").read_text()), pd.read_csv("run/predictions.csv")
    assert figures["per_record"]["size"]["r2"] > 0.9
    assert figures["per_record"]["size"]["mae"] == pytest.approx(
        (table["size"] - table["size_true"]).abs().mean(), 1e-3
    )
    predicted = load_model("run", trust_code=True).predict([Record(x, 100, ["I", "II"]) for x in arrays["signals"][:3]])
    np.testing.assert_allclose(predicted["size"], values[:3], atol=30)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("model.network._target_=absent.Net", "put its file in the working folder"),
        ("model.network.widht=4", "unexpected keyword argument 'widht'"),
        ("model.network.outputs=2", "need (2, 3)"),
        ("model.preprocessing.leads=[I] data.leads=[I,II]", "fails on a batch of shape (2, 1 leads, 400 samples)"),
        ("model.target=binary", "model.target=multiclass"),
        ("model.labels=[a,b]", "targets hold the class 2"),
        ("model.task.freeze=[trunk]", "it has body, head"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_nothing(cli, custom, override, cause):
    printed = cli(f"{custom} {override}", 2)
    assert cause in printed and len(printed.strip().splitlines()) == 1 and not Path("runs").exists()


def test_mlflow_gets_the_settings_and_the_losses(cli, custom):
    mlflow = pytest.importorskip("mlflow")
    cli(f"{custom} logger=mlflow model.network.width=6 trainer.max_epochs=1 output_dir=run")
    client = mlflow.MlflowClient("sqlite:///mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("custom").experiment_id])
    assert run.data.params["model.network.width"] == "6" and run.info.status == "FINISHED"
    logged = pd.read_csv("run/logs/csv/version_0/metrics.csv")["val_loss"].dropna().item()
    assert run.data.metrics["val_loss"] == pytest.approx(logged)
    assert "model.network.width: 6" in Path("run/logs/csv/version_0/hparams.yaml").read_text()


def test_wandb_gets_the_settings_and_the_losses(cli, custom, monkeypatch, tmp_path):
    pytest.importorskip("wandb")
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "wandb_home"))
    cli(f"{custom} logger=wandb model.network.width=6 trainer.max_epochs=1 output_dir=run")
    (log,) = Path("run/logs/wandb").glob("offline-run-*/*.wandb")
    assert b"model.network.width" in log.read_bytes() and b"val_auprc" in log.read_bytes()


@pytest.mark.parametrize("edit", [("ReLU", "Sigmoid"), ("width=8", "width=9")])
def test_a_run_does_not_resume_with_an_edited_network(cli, custom, edit):
    line = f"{custom} trainer.max_epochs=1 output_dir=run"
    cli(line)
    saved = Path("run/model/model.json").read_text()
    Path("mynet.py").write_text(Path("mynet.py").read_text().replace(*edit))
    del sys.modules["mynet"]
    assert "before its code changed" in cli(line, 2) and Path("run/model/model.json").read_text() == saved


def test_doubtful_settings_and_networks_get_a_warning(cli, custom):
    Path("mynet.py").write_text(
        Path("mynet.py").read_text().replace("(10 * self.body(x))", "(0 * x[:, 0, :8]).softmax(1)")
    )
    loss = "model.task.loss._target_=torch.nn.CrossEntropyLoss model.task.loss.weight=[1,2,2]"
    printed = cli(f"{custom} {loss} +model.lr=0.1 +epochs=1 trainer.max_epochs=${{epochs}} output_dir=run")
    for warning in ("nothing reads model.lr;", "end in a softmax", "every record gets the same answer"):
        assert warning in printed
