"""From a training config to its network, with any layers before it and any matcher after it."""

from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.models import FrontLayers, LearnedDistance, OnCrops, WithLayers
from ecgtorch.models.building import build_network, is_shipped, recipe_of, sizes_asked_for
from ecgtorch.models.network import trial_outputs
from ecgtorch.runs.configuration import plain, plain_value
from ecgtorch.tensors import check_positive


def network_name(config: DictConfig) -> str:
    name = plain(config.model.network).get("_target_")
    if not name:
        raise EcgError("set network=... to a name such as xresnet1d101, or to your own class, such as mynet.MyNet")
    return name


def covariate_columns(data: EcgData) -> int:
    return sum(len(covariate.means) for covariate in data.covariates)


def _built(config: DictConfig, sizes: dict[str, Any]) -> nn.Module:
    name = network_name(config)
    settings = {key: value for key, value in plain(config.model.network).items() if key != "_target_"}
    try:
        return build_network(name, sizes_asked_for(name, sizes) | settings)
    except EcgError as error:
        if is_shipped(name) or "unexpected keyword" not in str(error):
            raise
        raise EcgError(f"{error}. If that is a shipped network's, name your class with network={name}") from error


def _trial(network: nn.Module, data: EcgData) -> Any:
    """It also gives lazy layers their sizes."""
    (channels, samples), columns = data.example_shape, covariate_columns(data)
    try:
        return trial_outputs(network, (channels, samples), columns)
    except Exception as error:  # The network may be the user's.
        shape, source = (
            f"(2, {channels} leads, {samples} samples)",
            "The leads, fs and window under model.preprocessing",
        )
        if isinstance(network, WithLayers):
            shape = f"(2, {network.front.channels} channels, {network.front.count_frames(samples)} frames)"
            source = "The preprocessing and model.layers"
        if columns:
            shape += f" and covariates of shape (2, {columns}), as in forward(signals, covariates)"
        raise EcgError(
            f"{recipe_of(network)[0]} fails on a batch of shape {shape}: {' '.join(str(error).split())}. {source} set "
            "that shape, and model.network.KEYWORD=... sets the network's sizes"
        ) from error


def _what_it_gives(network: nn.Module, outputs: Any) -> str:
    got = f"shape {tuple(outputs.shape)}" if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
    return f"{recipe_of(network)[0]} gives {got} for a batch of 2"


def _as_distance(encoder: nn.Module, data: EcgData, settings: dict[str, Any]) -> LearnedDistance:
    outputs = _trial(encoder, data)
    if not isinstance(outputs, Tensor) or outputs.ndim != 3 or len(outputs) != 2:
        raise EcgError(f"{_what_it_gives(encoder, outputs)}, and a distance needs (2, features, steps)")
    try:
        return LearnedDistance(encoder, outputs.shape[1], outputs.shape[2], len(data.labels), **settings)
    except TypeError as error:
        raise EcgError(f"model.distance has the settings matcher, gamma and band; got {', '.join(settings)}") from error


def _crop_samples(config: DictConfig, data: EcgData, per_frame: bool) -> int | None:
    seconds, (_, samples) = config.model.get("crop"), data.example_shape
    if not seconds or (per_frame and config.start_from):
        return None
    if per_frame:
        raise EcgError("model.crop goes with one answer per example; shorten model.preprocessing.window instead")
    check_positive(crop=seconds)
    return min(round(seconds * data.preprocessing.fs), samples)


def network_for(config: DictConfig, data: EcgData) -> nn.Module:
    (channels, samples), fs = data.example_shape, data.preprocessing.fs
    layers, distance = (plain_value(config.model, key) for key in ("layers", "distance"))
    per_frame = bool(distance) or "frames" in data.target_kind.output_shape(len(data.labels))
    crop = _crop_samples(config, data, per_frame)
    samples = crop or samples
    front = FrontLayers(layers, fs, channels) if layers else None
    if front is not None:
        fs, channels, samples = fs / front.hop, front.channels, front.count_frames(samples)
    outputs = config.model.get("features") or len(data.labels)
    sizes: dict[str, Any] = {"fs": fs, "channels": channels, "samples": samples, "outputs": outputs}
    sizes |= {"covariates": covariate_columns(data)} if data.covariate_names else {}
    network = _built(config, sizes | ({"per_frame": True} if per_frame else {}))
    network = network if front is None else WithLayers(network, front)
    network = network if crop is None else OnCrops(network, crop, config.model.get("crop_pooling", "mean"))
    return _as_distance(network, data, distance) if distance else network


def encoder_keywords(network: nn.Module, data: EcgData) -> dict[str, Any]:
    """What a task that learns without labels must know of the network and the examples."""
    outputs = _trial(network, data)
    if not isinstance(outputs, Tensor) or outputs.ndim < 2 or len(outputs) != 2:
        raise EcgError(
            f"{_what_it_gives(network, outputs)}, and an encoder needs (2, features) or (2, features, steps)"
        )
    settings = data.preprocessing
    return {"features": outputs.shape[1], "fs": settings.fs, "leads": settings.leads, "samples": settings.shape[1]}


def _fits(shape: torch.Size, wanted: tuple[int | str, ...]) -> bool:
    """A name stands for any size."""
    return len(shape) == len(wanted) and all(
        isinstance(x, str) or x == size for size, x in zip(shape, wanted, strict=True)
    )


def check_outputs(network: nn.Module, data: EcgData) -> None:
    """That they suit the target, before hours of preparation."""
    outputs, kind, count = _trial(network, data), data.target_kind, len(data.labels)
    wanted = (2, *kind.output_shape(count))
    if not isinstance(outputs, Tensor) or not _fits(kind.shaped(outputs).shape, wanted):
        is_size_wrong = getattr(outputs, "ndim", None) == len(wanted)
        advice = f"; set its size with model.network.KEYWORD={count}" if is_size_wrong else ""
        raise EcgError(
            f"{_what_it_gives(network, outputs)}, and the labels {', '.join(data.labels)} need "
            f"({', '.join(map(str, wanted))}){advice}"
        )
    if count > 1 and (outputs >= 0).all() and ((outputs.sum(1) - 1).abs() < 1e-5).all():
        name = recipe_of(network)[0]
        data._note(f"{name} seems to end in a softmax. Remove that, since the loss and the model apply their own.")
