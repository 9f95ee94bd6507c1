"""One training run: from its config to a model bundle, its figures and its report."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import lightning
import pandas as pd
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import WandbLogger
from omegaconf import DictConfig, OmegaConf

from ecgtorch.console import announce, say
from ecgtorch.data import EcgData
from ecgtorch.devices import Runtime
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import Evaluation, evaluate
from ecgtorch.inference.loading import model_of
from ecgtorch.models import Bundle
from ecgtorch.models.building import is_shipped, recipe_of
from ecgtorch.models.bundle import save_in_run
from ecgtorch.report.page import Page
from ecgtorch.runs import run_folder
from ecgtorch.runs.assembly import build_data, build_task, build_trainer
from ecgtorch.runs.configuration import plain
from ecgtorch.runs.guarding import add_guard, guard_of
from ecgtorch.runs.labelled_data import DATA_SETTINGS, settings_of
from ecgtorch.runs.networks import covariate_columns
from ecgtorch.runs.results import publish
from ecgtorch.runs.run_settings import flat
from ecgtorch.runs.same_network import KeepTrial, check_same_network
from ecgtorch.runs.training_summary import Choice, TrainingSummary
from ecgtorch.tasks import MetricLearning, SelfSupervised, Supervised, Task


class Fitted(NamedTuple):
    """A run. Only the first process has its ``bundle`` and ``evaluation``, and only a sweep an ``objective``."""

    bundle: Bundle | None
    evaluation: Evaluation | None
    objective: float | None


def _has_stopped_early(checkpoint: dict[str, Any]) -> bool:
    states = checkpoint["callbacks"].items()
    return any(key.startswith(EarlyStopping.__name__) and state["stopped_epoch"] for key, state in states)


def _train(trainer: lightning.Trainer, task: Task, data: EcgData, folder: Path, config: DictConfig) -> Choice | None:
    """Train or resume, and leave the chosen weights in ``task``. Returns the choice, unless the last ones stay."""
    last = folder / "checkpoints" / "last.ckpt"
    best = folder / "checkpoints" / "best.ckpt"
    resumes = last.is_file() and not config.overwrite
    if resumes:
        checkpoint = run_folder.load_checkpoint(last)
        check_same_network(task, checkpoint, folder)
        if _has_stopped_early(checkpoint):
            trainer.fit_loop.max_epochs = checkpoint["epoch"] + 1
        if trainer.is_global_zero:
            say(f"Resuming from {last}")
    else:
        task.adapt(data, is_pretrained=bool(config.start_from))
    trainer.fit(task, data, ckpt_path=last if resumes else None, weights_only=True)
    if not best.is_file():
        return None
    chosen = run_folder.load_checkpoint(best)
    task.load_state_dict(chosen["state_dict"])
    choosers = (callback for callback in trainer.checkpoint_callbacks if getattr(callback, "filename", "") == "best")
    return Choice(chosen["epoch"] + 1, getattr(next(choosers, None), "monitor", None))


def _objective(trainer: lightning.Trainer, task: Task, data: EcgData, name: str) -> float:
    if trainer.limit_val_batches == 0:
        raise EcgError("a sweep compares its runs on the validation set, so limit_val_batches cannot be 0")
    (figures,) = trainer.validate(task, data, verbose=False)
    if name not in figures:
        raise EcgError(f"objective must be one of {', '.join(figures)}; got {name!r}")
    return figures[name]


def _bundle(task: Task, data: EcgData, config: DictConfig, origin: Bundle | None, is_chosen: bool) -> Bundle:
    bundle = task.to(data.device).bundle(data)
    choices = bundle.provenance.get("validation_chose", [])
    if is_chosen:
        choices = ["the checkpoint", *choices]
    bundle.provenance |= {"seed": config.seed, "validation_chose": choices}
    if data.splitting.folds:
        bundle.provenance["folds"] = data.splitting.folds
    if hasattr(data, "controls"):
        bundle.provenance["controls"] = data.controls
    add_guard(bundle, data, guard_of(config))
    # Whoever the earlier model was trained on has shaped this one too.
    seen_earlier = origin.seen.get("train", {}) if origin else {}
    for kind, earlier in seen_earlier.items():
        bundle.seen["train"][kind] = sorted({*bundle.seen["train"][kind], *earlier})
    return bundle


def add_config(page: Page, config: DictConfig) -> None:
    with page.folded("Config"):
        page.code(OmegaConf.to_yaml(config, resolve=True))


def _report(
    bundle: Bundle, data: EcgData, history: pd.DataFrame, choice: Choice | None, config: DictConfig, split: str | None
) -> Evaluation:
    # The data were prepared without the guard, so the run's own figures are the network's alone.
    bundle = replace(bundle, preprocessing=data.preprocessing.settings())
    evaluation = evaluate(model_of(bundle, data.device), data, split)
    evaluation.metrics[DATA_SETTINGS] = settings_of(data, plain(config.data))
    summary = TrainingSummary(history, data, choice)
    evaluation.metrics |= {"epochs": len(history), "training": summary.figures}

    def add_training(page: Page) -> None:
        summary.add_to(page)
        add_config(page, config)

    publish(evaluation, data.preprocessing, Path(str(config.output_dir)), f"Training: {config.name}", add_training)
    say(summary.text)
    return evaluation


def fit(config: DictConfig, in_sweep: bool) -> Fitted:
    """A run of a sweep is measured on validation data alone, so that nobody chooses among runs by the test set."""
    folder = Path(str(config.output_dir))
    history = run_folder.History()
    run_folder.keep_preprocessing(folder, config)
    data = build_data(config)
    guard_of(config)
    lightning.seed_everything(config.seed, verbose=False)
    task, origin = build_task(config, data)
    callbacks: list[lightning.Callback] = [history]
    if isinstance(task, Supervised | MetricLearning | SelfSupervised) and not is_shipped(recipe_of(task.network)[0]):
        callbacks.append(KeepTrial(data.example_shape, covariate_columns(data)))
    trainer = build_trainer(config, folder, callbacks)
    settings = plain(config)
    data.device = trainer.strategy.root_device
    if data.device.type == "cpu":  # Workers would only take cores from the network.
        warnings.filterwarnings("ignore", ".*does not have many workers")
    else:  # With deterministic algorithms, torch would spend a launch on filling each new tensor with NaN.
        torch.utils.deterministic.fill_uninitialized_memory = False  # type: ignore[attr-defined]
    if trainer.is_global_zero:
        run_folder.check_continues(folder, settings)
    data.check_trainable()
    if trainer.is_global_zero:
        if not config.overwrite:
            run_folder.check_same_data(folder, data)
        run_folder.begin(folder, settings)
        run_folder.store_split(folder, data)
        announce(Runtime(data.device, trainer.precision.partition("-")[0]))
    try:
        for logger in trainer.loggers:
            logger.log_hyperparams(flat({key: settings[key] for key in settings if key not in ("logger", "callbacks")}))
        choice = _train(trainer, task, data, folder, config)
        objective = _objective(trainer, task, data, config.get("objective", "val_loss")) if in_sweep else None
    finally:
        # Weights & Biases would add the next fold or job to this run.
        if any(isinstance(logger, WandbLogger) for logger in trainer.loggers):
            sys.modules["wandb"].finish()
    if not trainer.is_global_zero:
        return Fitted(None, None, objective)
    bundle = _bundle(task, data, config, origin, choice is not None)
    save_in_run(bundle, folder)
    return Fitted(
        bundle, _report(bundle, data, history.table(), choice, config, "val" if in_sweep else None), objective
    )
