"""``ecgtorch train``: from a config to a model bundle, its figures and its report."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
import lightning
import torch
from hydra.core.hydra_config import HydraConfig
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from omegaconf import DictConfig, OmegaConf

from ecgtorch._version import __version__
from ecgtorch.data import EcgData
from ecgtorch.devices import Runtime, choose_runtime, own_device
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import evaluate
from ecgtorch.inference import load_model
from ecgtorch.models.bundle import Bundle, build_network
from ecgtorch.models.transfer import start_from
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report import plot_learning_curves
from ecgtorch.report.page import Page
from ecgtorch.tasks import Task
from ecgtorch.workflows import run_folder
from ecgtorch.workflows.configuration import build, config_errors, config_folder, plain
from ecgtorch.workflows.console import announce, say
from ecgtorch.workflows.evaluation import publish

_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}


def _quiet_lightning() -> None:
    """Leave out advertisements, and advice that does not apply to batches cut from memory."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for text in (
        "does not have many workers",
        "exists and is not empty",
        "smaller than the logging interval",
        "LeafSpec",
    ):
        warnings.filterwarnings("ignore", f".*{text}")


def _untrained_bundle(config: DictConfig) -> Bundle:
    model = plain(config.model)
    try:
        preprocessing = Preprocessing(**model["preprocessing"])
    except TypeError as error:
        raise EcgError(f"bad config for model.preprocessing: {error}") from error
    labels = [model["labels"]] if isinstance(model["labels"], str) else [str(label) for label in model["labels"]]
    if reserved := {"record", "status", "subject", "time_s"} & set(labels):
        raise EcgError(f"a label cannot be called {reserved.pop()!r}, which is a column of the results")
    channels, samples = preprocessing.shape
    settings = {"fs": preprocessing.fs, "channels": channels, "samples": samples, "outputs": len(labels)}
    settings |= model["network"]
    network = build_network(model["architecture"], settings)
    return Bundle(network, model["architecture"], settings, preprocessing.settings(), labels)


def _placement(settings: DictConfig) -> dict[str, Any]:
    """The Trainer's keywords for the device and the precision, chosen as for inference."""
    accelerator, chosen = settings.get("accelerator", "auto"), dict[str, Any]()
    device = torch.device("cpu")
    if accelerator in ("auto", "gpu", "cuda", "mps"):
        any_gpu = "mps" if torch.backends.mps.is_available() else "cuda"
        device = own_device(any_gpu if accelerator == "gpu" else accelerator)
        chosen["accelerator"] = device.type
    if device.index and settings.get("devices") == 1:
        chosen["devices"] = [device.index]
    if settings.get("precision") == "auto":
        chosen["precision"] = _PRECISIONS[choose_runtime(device, "auto").precision]
    return chosen


def _trainer(config: DictConfig, folder: Path, history: run_folder.History) -> lightning.Trainer:
    callbacks = [history, *(build(item) for item in (config.get("callbacks") or {}).values() if item)]
    # Lightning's own save_last writes only when the best improves, which is no place to resume from.
    callbacks.append(
        ModelCheckpoint(folder / "checkpoints", "last", enable_version_counter=False, save_on_train_epoch_end=True)
    )
    loggers = [build(item) for item in (config.get("logger") or {}).values() if item]
    return build(
        config.trainer,
        callbacks=callbacks,
        logger=loggers or False,
        default_root_dir=folder,
        **_placement(config.trainer),
    )


def _has_stopped_early(checkpoint: dict[str, Any]) -> bool:
    states = checkpoint["callbacks"].items()
    return any(key.startswith(EarlyStopping.__name__) and state["stopped_epoch"] for key, state in states)


def _fit(trainer: lightning.Trainer, task: Task, data: EcgData, folder: Path, config: DictConfig) -> bool:
    """Train or resume, and leave the chosen weights in ``task``. Returns whether validation chose them."""
    last, best = folder / "checkpoints" / "last.ckpt", folder / "checkpoints" / "best.ckpt"
    resumes = last.is_file() and not config.overwrite
    if resumes and _has_stopped_early(run_folder.load_checkpoint(last)):
        trainer.fit_loop.max_epochs = run_folder.load_checkpoint(last)["epoch"] + 1
    if not resumes:
        task.adapt(data, is_pretrained=bool(config.start_from))
    elif trainer.is_global_zero:
        say(f"Resuming from {last}")
    trainer.fit(task, data, ckpt_path=last if resumes else None, weights_only=True)
    if trainer.is_global_zero and best.is_file():
        task.load_state_dict(run_folder.load_checkpoint(best)["state_dict"])
    return best.is_file()


def _report(folder: Path, data: EcgData, history: run_folder.History, config: DictConfig, chosen: bool) -> None:
    model = load_model(folder / "model", data.device)
    evaluation = evaluate(model, data)
    is_calibrated = any(len(points) > 1 for points in model.bundle.thresholds.values())
    choices = " and ".join(["the checkpoint"] * chosen + ["the calibration and thresholds"] * is_calibrated)
    if evaluation.metrics["split"] == "val" and choices:
        evaluation.metrics["notes"].append(f"These validation data also chose {choices}, which flatters the figures.")
    evaluation.metrics["epochs"] = len(history.rows)

    def add_training(page: Page) -> None:
        page.heading("Training")
        if history.rows:
            with page.figure("Loss per epoch.") as figure:
                plot_learning_curves(figure.subplots(), history.table())
        page.folded("Config", OmegaConf.to_yaml(config, resolve=True))

    publish(evaluation, model, folder, f"Training: {config.name}", add_training)
    say(f"\nModel:  {folder / 'model'}\nReport: {folder / 'report.html'}\n\nNext:")
    command = Path(sys.executable).with_name("ecgtorch")
    program = os.path.relpath(command) if command.is_relative_to(Path.cwd()) else "ecgtorch"
    say(f"  {program} simulate --out examples")
    say(f"  {program} predict examples --model {folder / 'model'}")
    say(f"  {program} export --model {folder / 'model'} --out model.onnx")


def train(config: DictConfig) -> None:
    _quiet_lightning()
    with config_errors():
        settings = plain(config)
    folder = Path(str(config.output_dir))
    if not isinstance(config.seed, int) or not 0 <= config.seed < 2**32:
        raise EcgError(f"seed must be a whole number from 0, got {config.seed!r}")
    lightning.seed_everything(config.seed, verbose=False)
    bundle, history = _untrained_bundle(config), run_folder.History()
    if config.start_from:
        start_from(bundle, Bundle.load(str(config.start_from)))
    task: Task = build(config.model.task, network=bundle.network)
    shared = {"preprocessing": Preprocessing(**bundle.preprocessing), "labels": bundle.labels}
    data: EcgData = build(config.data, **shared, batch_size=config.model.batch_size)
    trainer = _trainer(config, folder, history)
    device = data.device = trainer.strategy.root_device
    if trainer.is_global_zero:
        run_folder.check_continues(folder, settings)
    data.check_trainable()
    if trainer.is_global_zero:
        run_folder.begin(folder, settings)
        announce(Runtime(device, trainer.precision.partition("-")[0]))
    chosen = _fit(trainer, task, data, folder, config)
    if trainer.is_global_zero:
        bundle.thresholds = task.to(device).eval().calibrate(data)
        bundle.provenance = {"data": data.description, "seed": config.seed, "ecgtorch_version": __version__}
        bundle.save(folder / "model")
        _report(folder, data, history, config, chosen)


def run(arguments: Sequence[str]) -> None:
    """Hand the command line to Hydra, which composes the config and, with ``--multirun``, sweeps."""
    original = sys.argv
    errors: list[EcgError] = []

    def job(config: DictConfig) -> None:
        # Lightning starts further processes by running the command line again.
        sys.argv = original
        if HydraConfig.get().mode == hydra.types.RunMode.MULTIRUN:
            config.output_dir = HydraConfig.get().runtime.output_dir
        try:
            train(config)
        except EcgError as error:  # Kept from Hydra, which would add its own lines. A sweep goes on.
            errors.append(error)

    # Without this, Hydra prints its own traceback and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv = ["ecgtorch train", *arguments]
    try:
        with config_errors():
            hydra.main(str(config_folder()), "train", version_base="1.3")(job)()
    finally:
        sys.argv = original
    if errors:
        raise errors[0]
