"""From a training config to the data, the network, the task and the Trainer."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from omegaconf import DictConfig
from torch import Tensor, nn

from ecgtorch.data import EcgData
from ecgtorch.devices import choose_runtime, own_device
from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.models.building import build_network, is_shipped, locate, recipe_of, sizes_asked_for
from ecgtorch.models.bundle import read_without_network
from ecgtorch.models.input_channels import ordered_like
from ecgtorch.models.network import trial_outputs
from ecgtorch.models.transfer import start_from
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.runs.checkpoints import write_checkpoints_atomically
from ecgtorch.runs.configuration import build, plain, target_keyword
from ecgtorch.targets import target_named
from ecgtorch.tasks import Supervised, Task

_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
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


def _network_name(config: DictConfig) -> str:
    name = plain(config.model.network).get("_target_")
    if not name:
        raise EcgError("set model.network._target_=... to the class of your network, such as mynet.MyNet")
    return name


def build_data(config: DictConfig) -> EcgData:
    """The DataModule. What the config leaves to the data, such as ``labels=all`` or no ``window``, is written back."""
    model = config.model
    # The user's file may define a kind of target beside its network.
    locate(_network_name(config))
    target = model.get("target", "binary")
    settings = plain(model.preprocessing)
    has_window = settings.get("window", True) is not None
    try:
        preprocessing = Preprocessing(**{key: x for key, x in settings.items() if key != "window" or has_window})
    except TypeError as error:
        raise EcgError(f"bad config for model.preprocessing: {error}") from error
    labels = "all" if model.labels == "all" else target_named(target).check_labels(model.labels)
    shared = {"preprocessing": preprocessing, "labels": labels, "batch_size": model.batch_size}
    data: EcgData = build(config.data, **shared, **target_keyword(target))
    if not has_window:
        data.preprocessing = replace(data.preprocessing, window=data.duration or preprocessing.window)
        model.preprocessing.window = data.preprocessing.window
    if labels == "all":
        model.labels = data.labels
    model.target = data.target
    data.check_settings()
    if config.start_from and data.provides == "labels":
        _keep_trained_order(config, data)
    return data


def _network(config: DictConfig, data: EcgData) -> nn.Module:
    name = _network_name(config)
    settings = {key: value for key, value in plain(config.model.network).items() if key != "_target_"}
    channels, samples = data.example_shape
    sizes = {"fs": data.preprocessing.fs, "channels": channels, "samples": samples, "outputs": len(data.labels)}
    try:
        return build_network(name, sizes_asked_for(name, sizes) | settings)
    except EcgError as error:
        if is_shipped(name) or "unexpected keyword" not in str(error):
            raise
        raise EcgError(f"{error}. If that is a shipped network's, put '~model.network' before your class") from error


def _fits(shape: torch.Size, wanted: tuple[int | str, ...]) -> bool:
    """A name stands for any size."""
    return len(shape) == len(wanted) and all(
        isinstance(x, str) or x == size for size, x in zip(shape, wanted, strict=True)
    )


def _check_shapes(network: nn.Module, data: EcgData) -> None:
    """Before hours of preparation. It also gives lazy layers their sizes."""
    name, (channels, samples) = recipe_of(network)[0], data.example_shape
    try:
        outputs = trial_outputs(network, (channels, samples))
    except Exception as error:  # The network may be the user's.
        raise EcgError(
            f"{name} fails on a batch of shape (2, {channels} leads, {samples} samples): {error}. "
            "The leads, fs and window under model.preprocessing set that shape, and model.network.KEYWORD=... "
            "sets the network's sizes"
        ) from error
    kind, count = data.target_kind, len(data.labels)
    wanted = (2, *kind.output_shape(count))
    if not isinstance(outputs, Tensor) or not _fits(kind.shaped(outputs).shape, wanted):
        got = f"shape {tuple(outputs.shape)}" if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
        raise EcgError(
            f"{name} gives {got} for a batch of 2, and the labels {', '.join(data.labels)} need "
            f"({', '.join(map(str, wanted))}); set its size with model.network.KEYWORD={count}"
        )
    if count > 1 and (outputs >= 0).all() and ((outputs.sum(1) - 1).abs() < 1e-5).all():
        data._note(f"{name} seems to end in a softmax. Remove that, since the loss and the model apply their own.")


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
    network = _network(config, data)
    target = data.target
    task_class = locate(config.model.task._target_)
    if inspect.isclass(task_class) and issubclass(task_class, Supervised):
        _check_shapes(network, data)
    elif target != "binary" and config.model.task._target_.startswith("ecgtorch."):
        raise EcgError(f"{config.model.task._target_} learns binary labels, so model.target cannot be {target}")
    origin = None
    if config.start_from:
        untrained = Bundle(network, *recipe_of(network), data.preprocessing.settings(), data.labels, target=target)
        untrained.input_shape = list(data.example_shape)
        origin = start_from(untrained, str(config.start_from))
    return build(_task_settings(config), network=network, **target_keyword(target)), origin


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
