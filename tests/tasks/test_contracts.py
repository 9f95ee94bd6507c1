"""Tasks and data with a plain Trainer and a plain DataLoader."""

import pickle
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch import nn
from torch.utils.data import DataLoader

from ecgtorch import EcgError, Record, load_model
from ecgtorch.data import ArrayData
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.tasks import Supervised

STRIPS = Preprocessing(100, ["I"], kind="strips", window=2, highpass=None, needs_beats=False)
STORED = Path(__file__).parents[1] / "stored"


def network():
    layers = [nn.Conv1d(1, 4, 5), nn.BatchNorm1d(4), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(4, 1)]
    return nn.Sequential(*layers)


def trainer(folder, epochs=2):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return lightning.Trainer(accelerator="cpu", max_epochs=epochs, default_root_dir=folder, **quiet)


@pytest.fixture
def data():
    sizes = np.linspace(0.2, 0.6, 200)
    signals = sizes[:, None] * np.random.default_rng(0).normal(size=(200, 200))
    return ArrayData(signals, sizes > 0.4, 100, preprocessing=STRIPS, labels=["large"], batch_size=16)


def test_a_trainer_tests_and_predicts_and_the_task_and_its_bundle_load_again(data, tmp_path):
    task, run = Supervised(network(), lr=0.05), trainer(tmp_path)
    run.fit(task, data)
    predicted, test = torch.cat(run.predict(task, data)), data.examples("test")
    (figures,) = run.test(task, data, verbose=False)
    assert figures["test_auc"] == pytest.approx(roc_auc_score(test.targets, predicted), abs=1e-6)

    path = run.checkpoint_callback.best_model_path
    with pytest.raises(EcgError, match="Pass the module as network="):
        Supervised.load_from_checkpoint(path)
    loaded = Supervised.load_from_checkpoint(path, network=network())
    assert loaded.hparams["lr"] == loaded.lr == 0.05
    torch.testing.assert_close(torch.cat(run.predict(loaded, data)), predicted)

    task.bundle(data).save(tmp_path / "model")
    records = [Record(data.signals[row], 100, ["I"]) for row in test.entry]
    table = load_model(tmp_path / "model", network=network()).predict(records)
    np.testing.assert_allclose(table[["large"]], torch.cat(run.predict(task, data)), atol=1e-5)


@pytest.mark.parametrize("version", [1, 2, 4])
def test_a_stored_checkpoint_loads_with_the_weights_of_its_bundle(version):
    run = STORED / f"format_{version}_run"
    given = {"network": load_model(run).network} if version == 1 else {}
    task = Supervised.load_from_checkpoint(run / "checkpoints/last.ckpt", **given)
    torch.testing.assert_close(task.network.state_dict(), load_model(run).network.state_dict())
    assert task.target == load_model(run).bundle.target


def test_frozen_layers_keep_their_weights_and_their_statistics(data, tmp_path):
    task = Supervised(network(), freeze=True)
    before = {name: tensor.clone() for name, tensor in task.network.state_dict().items()}
    trainer(tmp_path).fit(task, data)
    changed = [name for name, tensor in task.network.state_dict().items() if not torch.equal(tensor, before[name])]
    assert changed == ["5.weight", "5.bias"]


@pytest.mark.parametrize("fs", [100, 200], ids=["in place", "cached"])
def test_a_worker_is_sent_no_samples_that_lie_in_a_file(tmp_path, fs):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).standard_normal((400, 2, 40 * fs), np.float32))
    signals = np.load(tmp_path / "x.npy", mmap_mode="r")
    strips = Preprocessing(100, ["I", "II"], kind="strips", window=40, needs_beats=False)
    examples = ArrayData(signals, np.arange(400) % 2, fs, preprocessing=strips, labels=["a"]).examples("train")
    sent = pickle.dumps(examples)
    assert len(sent) < signals.nbytes / 10
    torch.testing.assert_close(pickle.loads(sent)[3]["signal"], examples[3]["signal"])


def test_a_plain_loader_with_a_worker_gives_every_example_in_a_new_order(data):
    examples = data.examples("train")
    torch.testing.assert_close(
        pickle.loads(pickle.dumps(examples))[-1]["signal"], examples[len(examples) - 1]["signal"]
    )
    with pytest.raises(IndexError):
        examples[len(examples)]
    for loader in (DataLoader(examples, 16, shuffle=True, num_workers=1), data.train_dataloader()):
        first, second = (torch.cat([batch["index"] for batch in loader]).tolist() for _ in range(2))
        assert first != second and sorted(first) == sorted(second) == list(range(len(examples)))
