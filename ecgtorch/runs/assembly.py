"""From a training config to the data, the network, the task and the Trainer."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from omegaconf import DictConfig, OmegaConf

from ecgtorch.data import EcgData
from ecgtorch.devices import choose_runtime, own_device
from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.models.building import locate, recipe_of
from ecgtorch.models.bundle import read_without_network
from ecgtorch.models.input_channels import ordered_like
from ecgtorch.models.transfer import start_from
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.runs.checkpoints import write_checkpoints_atomically
from ecgtorch.runs.configuration import build, covariates_keyword, plain, plain_value, target_keyword
from ecgtorch.runs.networks import check_outputs, encoder_keywords, network_for, network_name
from ecgtorch.targets import target_named
from ecgtorch.tasks import MetricLearning, SelfSupervised, Supervised, Task

_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_LONGEST_WHOLE_SECONDS = 30.0
_EXTRAS = {"WandbLogger": "wandb", "MLFlowLogger": "mlflow", "TensorBoardLogger": "tensorboard"}


def _keep_trained_order(config: DictConfig, data: EcgData) -> None:
    """Records give their leads by name, so the network can have them in the order that ``start_from`` knows."""
    asked, trained = data.preprocessing.leads, read_without_network(str(config.start_from))[0].preprocessing["leads"]
    if others := [lead for lead in asked if lead not in trained]:
        data._note(f"start_from was trained on the leads {', '.join(trained)}, and not on {', '.join(others)}.")
    if len(asked) == len(trained) and (leads := ordered_like(asked, trained)) != list(asked):
        data._note(f"The network takes its leads in the order {', '.join(leads)}, as start_from does.")
        data.preprocessing = replace(data.preprocessing, leads=leads)
        config.model.preprocessing.leads = leads


def _whole_window(data: EcgData) -> float | None:
    """The records' own length, unless windows are cut from them and they are long."""
    is_long = data.target_kind.input_kind and (data.duration or 0) > _LONGEST_WHOLE_SECONDS
    return None if is_long else data.duration


def build_data(config: DictConfig) -> EcgData:
    """The DataModule. What the config leaves to the data, such as ``labels=all`` or no ``window``, is written back."""
    model = config.model
    # The user's file may define a kind of target beside its network.
    locate(network_name(config))
    target, covariates = (plain_value(model, key) for key in ("target", "covariates"))
    target = target or "binary"
    settings = plain(model.preprocessing)
    has_window = settings.get("window", True) is not None
    try:
        preprocessing = Preprocessing(**{key: x for key, x in settings.items() if key != "window" or has_window})
    except TypeError as error:
        raise EcgError(f"bad config for model.preprocessing: {error}") from error
    labels = "all" if model.labels == "all" else target_named(target).check_labels(model.labels)
    shared = {"preprocessing": preprocessing, "labels": labels, "batch_size": model.batch_size}
    data: EcgData = build(config.data, **shared, **target_keyword(target), **covariates_keyword(covariates))
    if not has_window:
        data.preprocessing = replace(data.preprocessing, window=_whole_window(data) or preprocessing.window)
        model.preprocessing.window = data.preprocessing.window
    if labels == "all":
        model.labels = data.labels
    model.target = data.target
    if data.target_kind.input_kind:
        OmegaConf.update(model, "preprocessing.kind", data.preprocessing.kind, force_add=True)
    data.check_settings()
    if config.start_from and data.provides == "labels":
        _keep_trained_order(config, data)
    return data


def _task_settings(config: DictConfig) -> dict[str, Any]:
    settings = plain(config.model.task)
    for role in ("optimizer", "schedule"):
        if isinstance(settings.get(role), dict):
            # They are called later, with the parameters and with the optimiser.
            settings[role]["_partial_"] = True
    loss = settings.get("loss")
    for key in ("weight", "pos_weight"):
        # torch's losses take these only as tensors.
        if isinstance(loss, dict) and loss.get("_target_", "").startswith("torch.") and isinstance(loss.get(key), list):
            loss[key] = {"_target_": "torch.FloatTensor", "_args_": [loss[key]]}
    return settings


def build_task(config: DictConfig, data: EcgData) -> tuple[Task, Bundle | None]:
    """The task with its network, and the model that it starts from, if any."""
    network = network_for(config, data)
    target = data.target
    task_class = locate(config.model.task._target_)
    bases = inspect.getmro(task_class) if inspect.isclass(task_class) else ()
    is_ours, keywords = config.model.task._target_.startswith("ecgtorch."), target_keyword(target)
    if Supervised in bases:
        check_outputs(network, data)
    elif data.covariate_names and is_ours:
        raise EcgError(f"{config.model.task._target_} takes no covariates")
    elif SelfSupervised in bases:
        keywords |= encoder_keywords(network, data)
    elif task_class is not MetricLearning and target != "binary" and is_ours:
        raise EcgError(f"{config.model.task._target_} learns binary labels, so model.target cannot be {target}")
    origin = None
    if config.start_from:
        untrained = Bundle(network, *recipe_of(network), data.preprocessing.settings(), data.labels, target=target)
        untrained.input_shape = list(data.example_shape)
        origin = start_from(untrained, str(config.start_from))
    return build(_task_settings(config), network=network, **keywords), origin


def _placement(settings: DictConfig) -> dict[str, Any]:
    """The Trainer's keywords for the device and the precision, chosen as for inference."""
    accelerator = settings.get("accelerator", "auto")
    chosen = dict[str, Any]()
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


def _logger(settings: DictConfig) -> Any:
    try:
        return build(settings)
    except EcgError as error:
        extra = _EXTRAS.get(settings._target_.rpartition(".")[2])
        if extra and isinstance(error.__cause__, ImportError):
            raise EcgError(f"logger={extra} needs its library; install ecgtorch with the extra [{extra}]") from error
        raise


def build_trainer(config: DictConfig, folder: Path, own_callbacks: list[lightning.Callback]) -> lightning.Trainer:
    callbacks = [*own_callbacks, *(build(item) for item in (config.get("callbacks") or {}).values() if item)]
    if config.trainer.get("limit_val_batches") == 0:
        callbacks = [item for item in callbacks if not str(getattr(item, "monitor", "")).startswith("val_")]
    # Lightning's own save_last writes only when the best improves, which is no place to resume from.
    callbacks.append(
        ModelCheckpoint(folder / "checkpoints", "last", enable_version_counter=False, save_on_train_epoch_end=True)
    )
    loggers = [_logger(item) for item in (config.get("logger") or {}).values() if item]
    trainer = build(
        config.trainer,
        callbacks=callbacks,
        logger=loggers or False,
        default_root_dir=folder,
        **_placement(config.trainer),
    )
    write_checkpoints_atomically(trainer)
    return trainer
