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
from ecgtorch.data.class_names import check_labels
from ecgtorch.data.drawing import StripData
from ecgtorch.devices import choose_runtime, own_device
from ecgtorch.errors import EcgError
from ecgtorch.inference import BeatMarkingModel
from ecgtorch.inference.loading import kind_of
from ecgtorch.models import Bundle
from ecgtorch.models.building import build_network, locate, recipe_of, sizes_asked_for, stored_name
from ecgtorch.models.bundle import read_without_network
from ecgtorch.models.input_channels import ordered_like
from ecgtorch.models.network import trial_outputs
from ecgtorch.models.readout import as_columns, check_target
from ecgtorch.models.transfer import start_from
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.recipes.ischemia_monitor.pairs import PairData
from ecgtorch.runs.checkpoints import write_checkpoints_atomically
from ecgtorch.runs.configuration import build, plain, target_keyword
from ecgtorch.tasks import PairScoring, Supervised, Task

_PRECISIONS = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
# A detector or a delineator goes on with the layers that it was stored with, which may be an earlier release's.
_MARKERS_OF_ONE_KIND = (("detector", "ecgtorch.models.RobustDetector"), ("delineator", "delineator"))
_SIZES = ("fs", "channels", "samples", "outputs")
_EXTRAS = {"WandbLogger": "wandb", "MLFlowLogger": "mlflow", "TensorBoardLogger": "tensorboard"}


def target_of(config: DictConfig) -> str:
    return check_target(config.model.get("target", "binary"))


def _keep_trained_order(config: DictConfig, data: EcgData) -> None:
    """Records give their leads by name, so the network can have them in the order that ``start_from`` knows."""
    asked, trained = data.preprocessing.leads, read_without_network(str(config.start_from))[0].preprocessing["leads"]
    if others := [lead for lead in asked if lead not in trained]:
        data._note(f"start_from was trained on the leads {', '.join(trained)}, and not on {', '.join(others)}.")
    if len(asked) == len(trained) and (leads := ordered_like(asked, trained)) != list(asked):
        data._note(f"The network takes its leads in the order {', '.join(leads)}, as start_from does.")
        data.preprocessing = replace(data.preprocessing, leads=leads)
        config.model.preprocessing.leads = leads


def build_data(config: DictConfig) -> EcgData:
    """The DataModule. What the config leaves to the data, ``labels=all`` and no ``window``, is written back into it."""
    model, target = config.model, target_of(config)
    settings = plain(model.preprocessing)
    has_window = settings.get("window", True) is not None
    try:
        preprocessing = Preprocessing(**{key: x for key, x in settings.items() if key != "window" or has_window})
    except TypeError as error:
        raise EcgError(f"bad config for model.preprocessing: {error}") from error
    labels = "all" if model.labels == "all" else check_labels(model.labels, target)
    shared = {"preprocessing": preprocessing, "labels": labels, "batch_size": model.batch_size}
    data: EcgData = build(config.data, **shared, **target_keyword(target))
    if not has_window:
        data.preprocessing = replace(preprocessing, window=data.duration or preprocessing.window)
        model.preprocessing.window = data.preprocessing.window
    if labels == "all":
        model.labels = data.labels
    if config.start_from and isinstance(data, EcgData):
        _keep_trained_order(config, data)
    return data


def _network(config: DictConfig, data: EcgData) -> nn.Module:
    settings = plain(config.model.network)
    name = settings.pop("_target_", None)
    name = config.model.get("architecture") or name
    if not name:
        raise EcgError("set model.network._target_=... to the class of your network, such as mynet.MyNet")
    stored = read_without_network(str(config.start_from))[0] if config.start_from else None
    if stored and (stored.architecture, stored_name(name)) in _MARKERS_OF_ONE_KIND:
        name = stored.architecture
        settings = {key: value for key, value in stored.settings.items() if key not in _SIZES}
    channels, samples = data.preprocessing.shape
    sizes = {"fs": data.preprocessing.fs, "channels": channels, "samples": samples, "outputs": len(data.labels)}
    return build_network(name, sizes_asked_for(name, sizes) | settings)


def _check_shapes(network: nn.Module, data: EcgData) -> None:
    """Before hours of preparation. It also gives lazy layers their sizes."""
    name, (channels, samples) = recipe_of(network)[0], data.preprocessing.shape
    try:
        outputs = trial_outputs(network, (channels, samples))
    except Exception as error:  # The network may be the user's.
        raise EcgError(
            f"{name} fails on a batch of shape (2, {channels} leads, {samples} samples): {error}. "
            "The leads, fs and window under model.preprocessing set that shape, and model.network.KEYWORD=... "
            "sets the network's sizes"
        ) from error
    if not isinstance(outputs, Tensor) or as_columns(outputs).shape != (2, len(data.labels)):
        got = f"shape {tuple(outputs.shape)}" if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
        raise EcgError(
            f"{name} gives {got} for a batch of 2, and the labels {', '.join(data.labels)} need "
            f"(2, {len(data.labels)}); set its size with model.network.KEYWORD={len(data.labels)}"
        )
    if len(data.labels) > 1 and (outputs >= 0).all() and ((outputs.sum(-1) - 1).abs() < 1e-5).all():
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
    target = target_of(config)
    task_class = locate(config.model.task._target_)
    if isinstance(data, PairData) != (data.preprocessing.kind == "pairs"):
        raise EcgError("a monitor is trained on data=edb, data=ltstdb, data=qtdb_episodes or data=episodes")
    if not isinstance(data, PairData) and isinstance(data, StripData) != (kind_of(network) is BeatMarkingModel):
        raise EcgError(
            "data=mitdb, data=ludb and data=mitdb_types go with a BeatDetector, a Delineator and a BeatClassifier, "
            "or a subclass of one"
        )
    if inspect.isclass(task_class) and issubclass(task_class, Supervised | PairScoring):
        _check_shapes(network, data)
    elif target != "binary" and config.model.task._target_.startswith("ecgtorch."):
        raise EcgError(f"{config.model.task._target_} learns binary labels, so model.target cannot be {target}")
    origin = None
    if config.start_from:
        untrained = Bundle(network, *recipe_of(network), data.preprocessing.settings(), data.labels, target=target)
        untrained.input_shape = list(data.preprocessing.shape)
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
