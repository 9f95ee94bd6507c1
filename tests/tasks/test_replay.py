"""A GPU replays training steps as CUDA graphs. The simulated one runs the work again in place of a replay."""

import random
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn
from torch.utils.data import DataLoader

from ecgtorch.runs.run_folder import History
from ecgtorch.tasks import Supervised
from ecgtorch.tasks.replay import Replayed
from ecgtorch.tasks.replayed_losses import has_known_parts

BRIEF = "trainer.max_epochs=3 trainer.check_val_every_n_epoch=1 +trainer.limit_train_batches=3 model.batch_size=4"


@pytest.mark.parametrize(
    "name", ["diagnostic", "shape_metric", pytest.param("ischemia_mlp", marks=pytest.mark.exhaustive)]
)
def test_replayed_steps_give_the_same_weights(name, cli, on_gpu, monkeypatch):
    graphs = []

    def count_graphs(self, trainer, task):
        own = task._replayed_losses
        graphs.append(own and (own.obstacle or len(own.replayed.graphs)))

    monkeypatch.setattr(History, "on_validation_start", count_graphs)
    labels = "" if name == "ischemia_mlp" else "model.labels=[NORM,ischemia]"
    line = f"train experiment={name} data=simulated data.subjects=12 {labels} model.guard=false {BRIEF}"
    with on_gpu(counted=False):
        cli(f"{line} output_dir=replayed")
        cli(f"{line} +model.task.cuda_graphs=false output_dir=plain")
    assert graphs == [0, 1, 1, None, None, None]
    weights = [load_file(next(Path(run, "model").glob("*.safetensors"))) for run in ("replayed", "plain")]
    torch.testing.assert_close(*weights, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (lambda x: random.random(), "random numbers"),
        (lambda x: np.random.rand(), "random numbers"),  # noqa: NPY002
        (lambda x: float(torch.rand(())), "random numbers"),
        (lambda x: torch.ones(3).pin_memory().to(x.device, non_blocking=True), "tensor on the CPU"),
        (lambda x: x.sum().item(), "waits for the GPU"),
    ],
)
def test_work_that_depends_on_the_host_is_not_replayed(factor, cause, on_gpu):
    with on_gpu(counted=False):
        work = Replayed(lambda x: [x * factor(x)])
        for _ in range(6):
            work(torch.ones(3, device="cuda"))
    assert not work.graphs and cause in work.obstacle


def test_each_shape_gets_its_own_results(on_gpu):
    with on_gpu(counted=False):
        work = Replayed(lambda x: [x.cumsum(0)])
        for number in range(18):
            x = torch.full((2 + number % 3,), float(number), device="cuda")
            assert work(x)[0].tolist() == [number * (k + 1) for k in range(len(x))]
    assert len(work.graphs) == 2


class Counting(nn.Linear):
    steps = 0

    def forward(self, x):
        self.steps += self.training
        return super().forward(x)


def test_only_layers_of_torch_and_ecgtorch_are_replayed_unasked():
    hooked = nn.Linear(3, 1)
    hooked.register_forward_hook(lambda *_: None)
    assert has_known_parts(Supervised(nn.Linear(3, 1), augment={"fs": 100}, loss=nn.BCEWithLogitsLoss()))
    for task in (Supervised(Counting(3, 1)), Supervised(hooked), Supervised(nn.Linear(3, 1), augment=torch.neg)):
        assert not has_known_parts(task)


def test_a_layer_that_is_thawed_later_learns_and_gradients_accumulate(on_gpu):
    class Thaw(lightning.Callback):
        def on_train_epoch_start(self, trainer, task):
            task.network[0].requires_grad_(trainer.current_epoch > 0)

    def trained(cuda_graphs):
        torch.manual_seed(0)
        items = [{"signal": torch.randn(3), "target": torch.ones(1)} for _ in range(24)]
        task = Supervised(nn.Sequential(nn.Linear(3, 3), nn.Linear(3, 1)), optimizer="sgd", cuda_graphs=cuda_graphs)
        quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
        settings = {"max_epochs": 2, "accumulate_grad_batches": 2, "limit_val_batches": 0, "callbacks": [Thaw()]}
        lightning.Trainer(accelerator="cuda", devices=1, **settings, **quiet).fit(task, DataLoader(items, 2))
        return task.state_dict()

    with on_gpu(counted=False):
        torch.testing.assert_close(trained(True), trained(False))
