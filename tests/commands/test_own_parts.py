"""A user's plain network does what the shipped ones do, and a user's own kind of target works like theirs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgtorch import load_model
from ecgtorch.io import write_wfdb

NETWORKS = """
import torch
from torch import nn

from ecgtorch.targets import Regression

def unit(inputs, outputs, dilation=1):
    return [nn.Conv1d(inputs, outputs, 9, padding="same", dilation=dilation), nn.BatchNorm1d(outputs), nn.ReLU()]

class Frames(nn.Sequential):
    def __init__(self, channels, outputs):
        super().__init__(*unit(channels, 12), nn.MaxPool1d(4), *unit(12, 12, 2), nn.Conv1d(12, outputs, 1))

class PerBeat(nn.Sequential):
    def __init__(self, channels, samples, outputs):
        super().__init__(nn.Flatten(), nn.Linear(channels * samples, outputs))

class Positive(Regression):
    name = "positive"
    losses = {"poisson": lambda x, y: x.exp() - x * y}

    def link(self, outputs):
        return outputs.exp()

    def scaling(self, targets):
        return {}

    def fit_lines(self, outputs, truth):
        return 1 + 0 * outputs[0], 0 * outputs[0]

class Level(nn.Linear):
    def __init__(self):
        super().__init__(2, 1)

    def forward(self, x):
        return super().forward(10 * x.std(-1))
"""
OWN = "~model.network model.task.optimizer=adamw model.task.lr=0.02 data.strips=256 trainer.precision=32"


@pytest.mark.parametrize(
    ("experiment", "network", "mark", "columns"),
    [
        ("delineator", "Frames", "qrs_on", ["qrs_ms", "qt_ms"]),
        ("detector", "Frames", "r", ["heart_rate_bpm"]),
        ("beat_types", "PerBeat", "N", ["n_beats"]),
    ],
    indirect=["experiment"],
)
def test_a_plain_network_learns_to_mark_and_serves_as_a_shipped_one(experiment, network, mark, columns, cli, record):
    name, line = experiment
    Path("mynet.py").write_text(NETWORKS)
    gentle = "model.task.augment.noisy=0 ++model.task.augment.flip=0 data.fold=null model.batch_size=16"
    cli(f"{line} {OWN} {gentle} model.network._target_=mynet.{network} trainer.max_epochs=4")
    assert json.loads(Path("run/metrics.json").read_text())["per_mark"][mark]["f1"] > 0.7
    model = load_model("run", trust_code=True)
    own, shipped = (x.predict(record).iloc[0] for x in (model, load_model(name.replace("_", "-"))))
    assert list(own.index[:5]) == list(shipped.index[:5])
    np.testing.assert_allclose(own[columns[0]], shipped[columns[0]], rtol=0.4)
    padded = model.predict([record.crop(0, 7.3), record]).iloc[:1]
    pd.testing.assert_frame_equal(padded[columns], model.predict(record.crop(0, 7.3))[columns], atol=0.01)
    write_wfdb(record, "a")
    cli("beats a.hea --model run --trust-code")
    if name == "delineator":
        cli("export --model run --trust-code --out m.onnx")


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("experiment", "network"), [("detector", "Frames"), ("beat_types", "PerBeat")], indirect=["experiment"]
)
def test_a_plain_network_that_marks_exports_from_the_raw_signal(experiment, network, cli):
    Path("mynet.py").write_text(NETWORKS)
    cli(f"{experiment[1]} {OWN} model.network._target_=mynet.{network} trainer.max_epochs=6")
    assert "differs from torch by at most" in cli("export --model run --trust-code --fs 100 --out m.pt2")


@pytest.mark.parametrize("experiment", ["delineator"], indirect=True)
def test_a_network_without_frames_is_told_the_shape_that_is_needed(experiment, cli):
    Path("mynet.py").write_text(NETWORKS)
    assert "need (2, 5, frames)" in cli(f"{experiment[1]} {OWN} model.network._target_=mynet.PerBeat", 2)
    assert "with network=mynet.Frames" in cli(f"{experiment[1]} model.network._target_=mynet.Frames", 2)


def test_a_kind_of_target_in_the_users_file_trains_evaluates_and_predicts(custom, cli, arrays, record):
    Path("mynet.py").write_text(NETWORKS)
    np.savez("d.npz", **arrays | {"targets": 2.0 ** arrays["targets"]})
    line = f"{custom} model.network._target_=mynet.Level model.target=positive model.labels=[count]"
    cli(f"{line} model.task.lr=0.05 trainer.max_epochs=25 output_dir=run")
    assert json.loads(Path("run/metrics.json").read_text())["per_record"]["count"]["r2"] > 0.8
    assert load_model("run", trust_code=True).predict(record)["count"][0] > 0
