"""Which network a config means, when it gives only a name or a model to start from."""

import inspect
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import BASELINES
from ecgtorch.models.building import SIZES, WRAPPERS, is_shipped, locate
from ecgtorch.models.bundle import read_without_network
from ecgtorch.models.crops import OnCrops
from ecgtorch.models.front_layers import WithLayers


def _keywords_of(architecture: str) -> set[str]:
    """Those of its bases too, to which a class may pass them on."""
    factory = locate(architecture)
    constructors = [vars(x).get("__init__") for x in factory.__mro__] if isinstance(factory, type) else [factory]
    return {name for x in constructors if inspect.isfunction(x) for name in inspect.signature(x).parameters}


def _named(name: str) -> tuple[str, dict[str, Any]]:
    if name in BASELINES:
        return f"ecgtorch.models.{BASELINES[name][0].__name__}", dict(BASELINES[name][1])
    if "." not in name:
        raise EcgError(f"network must be one of {', '.join(BASELINES)}, or a class such as mynet.MyNet; got {name!r}")
    return name, {}


def _take_named(config: DictConfig, current: str | None, own: dict[str, Any]) -> dict[str, Any]:
    """The keywords of the network that it replaces go with that network."""
    architecture, keywords = _named(str(config.network))
    foreign = _keywords_of(current) - _keywords_of(architecture) if current else set()
    return {"_target_": architecture, **keywords, **{key: x for key, x in own.items() if key not in foreign}}


def _take_trained(config: DictConfig, current: str | None, own: dict[str, Any]) -> dict[str, Any]:
    """The network of ``start_from`` with its layers and crops. A class of the user's gets the keywords that it has."""
    trained, _ = read_without_network(str(config.start_from))
    if not current and not is_shipped(trained.architecture):
        raise EcgError(
            f"{config.start_from}: its network is {trained.architecture}, and importing that runs its code. If you "
            f"trust it, add network={trained.architecture}"
        )
    architecture, model = current or trained.architecture, config.model
    wrappers, known = trained.settings.get(WRAPPERS, {}), _keywords_of(architecture) - set(SIZES)
    if WithLayers.kind in wrappers and not model.get("layers"):
        model.layers = wrappers[WithLayers.kind]["layers"]
    if OnCrops.kind in wrappers and model.get("crop") is None:
        model.crop = wrappers[OnCrops.kind]["samples"] / trained.preprocessing["fs"]
    return {"_target_": architecture, **{key: x for key, x in trained.settings.items() if key in known}, **own}


def choose_network(config: DictConfig) -> None:
    """Write the class and the keywords into ``model.network``, from ``network`` and from ``start_from``."""
    own: Any = OmegaConf.to_container(config.model.network) if "network" in config.model else {}
    current = own.pop("_target_", None)
    current = None if current == "???" else current
    takes_trained = config.start_from and not current
    if not takes_trained and not config.get("network"):
        return
    if config.get("network"):
        own = _take_named(config, current, own)
        current = own.pop("_target_")
    chosen = _take_trained(config, current, own) if takes_trained else {"_target_": current, **own}
    OmegaConf.update(config.model, "network", chosen, merge=False, force_add=True)
