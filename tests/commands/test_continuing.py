"""Resuming under any scheduler, starting from a model of other leads, and the Trainer's own options."""

from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import ecgtorch
from ecgtorch.models import Bundle, DiagnosticNetwork
from ecgtorch.models.building import recipe_of
from ecgtorch.models.transfer import start_from

CUT = """
import lightning, os

class Cut(lightning.Callback):
    def on_train_epoch_start(self, trainer, task):
        if trainer.current_epoch == 2 and os.path.exists("cut"):
            raise KeyError("power cut")

def compiled(outputs):
    import torch
    return torch.compile(MyNet(outputs), backend="eager")

def halving(epoch):
    return 0.5**epoch

def chained(optimizer):
    from torch.optim.lr_scheduler import ChainedScheduler, ExponentialLR, LinearLR
    return ChainedScheduler([LinearLR(optimizer), ExponentialLR(optimizer, 0.5)])

def sequential(optimizer):
    from torch.optim.lr_scheduler import ConstantLR, ExponentialLR, SequentialLR
    return SequentialLR(optimizer, [ConstantLR(optimizer), ExponentialLR(optimizer, 0.5)], [3])
"""
HALVING = "lr_lambda={_target_:mynet.halving,_partial_:true}"
SCHEDULERS = {
    "ConstantLR": "total_iters=3",
    "CosineAnnealingLR": "T_max=4",
    "CosineAnnealingWarmRestarts": "T_0=3",
    "CyclicLR": "base_lr=0.001 max_lr=0.1 step_size_up=2",
    "ExponentialLR": "gamma=0.5",
    "LambdaLR": HALVING,
    "LinearLR": "",
    "MultiStepLR": "milestones=[1,2,3]",
    "MultiplicativeLR": HALVING,
    "OneCycleLR": "max_lr=0.01",
    "PolynomialLR": "",
    "ReduceLROnPlateau": "patience=0 threshold=0.9",
    "StepLR": "step_size=2",
    "mynet.chained": "",
    "mynet.sequential": "",
}
# One for each way in which a task steps a scheduler.
QUICK = ("StepLR", "OneCycleLR", "ReduceLROnPlateau", "mynet.sequential")


@pytest.fixture
def line(custom):
    Path("mynet.py").write_text(Path("mynet.py").read_text() + CUT)
    return custom


def with_scheduler(line, name):
    target = name if "." in name else f"torch.optim.lr_scheduler.{name}"
    keywords = " ".join(f"+model.task.schedule.{text}" for text in SCHEDULERS[name].split())
    return f"{line} model.task.schedule._target_={target} {keywords}"


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.exhaustive] * (x not in QUICK)) for x in SCHEDULERS]
)
def test_a_resumed_run_reaches_the_weights_of_an_unbroken_one(cli, line, name, monkeypatch):
    monkeypatch.setattr("ecgtorch.runs.fitting._report", lambda *_: None)
    line = f"{with_scheduler(line, name)} callbacks=none +callbacks.cut._target_=mynet.Cut trainer.max_epochs=5"
    cli(f"{line} output_dir=whole")
    Path("cut").touch()
    with pytest.raises(KeyError, match="power cut"):
        cli(f"{line} output_dir=run")
    Path("cut").unlink()
    assert "Resuming" in cli(f"{line} output_dir=run")
    whole, resumed = (load_file(f"{run}/model/weights.safetensors") for run in ("whole", "run"))
    torch.testing.assert_close(resumed, whole, atol=0, rtol=0)


def test_one_cycle_refuses_another_length_and_keeps_the_run(cli, line):
    line = f"{with_scheduler(line, 'OneCycleLR')} output_dir=run"
    cli(f"{line} trainer.max_epochs=1")
    assert "keep its number of epochs" in cli(f"{line} trainer.max_epochs=2", 2)
    assert "Resuming" in cli(f"{line} trainer.max_epochs=1")
    assert "leave out its total_steps" in cli(f"{line} +model.task.schedule.total_steps=3 overwrite=true", 2)


@pytest.mark.parametrize(
    "option",
    [
        "++trainer.overfit_batches=1",
        "++trainer.limit_val_batches=0",
        "++trainer.fast_dev_run=true",
        "trainer.precision=64-true",
        "trainer.precision=bf16-true",
        "model.network._target_=mynet.compiled",
    ],
)
def test_the_trainers_options_give_a_model_that_loads(cli, line, option, record):
    for epochs in (1, 2):
        cli(f"{line} {option} trainer.max_epochs={epochs} output_dir=run")
    from mynet import MyNet

    for loading in ({"trust_code": True}, {"network": MyNet(3)}, {"network": torch.compile(MyNet(3))}):
        row = ecgtorch.load_model("run", **loading).predict(record).iloc[0]
        assert row[["a", "b", "c"]].sum() == pytest.approx(1)


def test_start_from_matches_leads_by_name_and_refuses_another_rate(cli, line, arrays, record):
    np.savez("d.npz", **arrays, leads=["I", "II"])
    line = f"{line} trainer.max_epochs=1"
    cli(f"{line} output_dir=first")
    line = f"{line} start_from=first model.task.freeze=true"
    assert "in the order I, II" in cli(f"{line} model.preprocessing.leads=[II,I] output_dir=second")
    torch.testing.assert_close(*(ecgtorch.load_model(x, trust_code=True).embed(record) for x in ("first", "second")))
    assert "model.preprocessing.fs=100" in cli(f"{line} model.preprocessing.fs=200 output_dir=third", 2)
    assert not Path("third").exists()


@pytest.mark.parametrize("leads", [["I"], ["V5", "II", "V9"]])
def test_the_shipped_model_on_fewer_leads_answers_as_it_did_with_zeros(leads):
    shipped = Bundle.load("diagnostic")
    network = DiagnosticNetwork(**shipped.settings | {"channels": len(leads)}).eval()
    new = Bundle(network, *recipe_of(network), shipped.preprocessing | {"leads": leads}, shipped.labels)
    new.input_shape = [len(leads), 1000]
    start_from(new, "diagnostic")
    signals = dict(zip(leads, 0.3 * torch.randn(len(leads), 2, 1000), strict=True))
    filled = torch.stack([signals.get(lead, torch.zeros(2, 1000)) for lead in shipped.preprocessing["leads"]], 1)
    with torch.no_grad():
        got = network(torch.stack(list(signals.values()), 1))
        torch.testing.assert_close(got, shipped.network(filled), atol=1e-3, rtol=0)
