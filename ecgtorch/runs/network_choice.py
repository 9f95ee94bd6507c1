"""Which network a config means, when it gives only a name or a model to start from."""

from collections.abc import Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import BASELINES
from ecgtorch.models.building import SIZES, WRAPPERS, is_shipped, locate
from ecgtorch.models.bundle import Bundle, read_without_network
from ecgtorch.models.crops import OnCrops
from ecgtorch.models.front_layers import WithLayers
from ecgtorch.models.network import is_under

_CLASS_KEY = "model.network._target_"


def _named(name: str) -> tuple[str, dict[str, Any]]:
    if name in BASELINES:
        return f"ecgtorch.models.{BASELINES[name][0].__name__}", dict(BASELINES[name][1])
    if "." not in name:
        raise EcgError(f"network must be one of {', '.join(BASELINES)}, or a class such as mynet.MyNet; got {name!r}")
    return name, {}


def _take_trained(config: DictConfig, trained: Bundle, named: str | None, own: dict[str, Any]) -> dict[str, Any]:
    """The network of ``start_from`` with its keywords, layers and crops."""
    if not named and not is_shipped(trained.architecture):
        raise EcgError(
            f"{config.start_from}: its network is {trained.architecture}, and importing that runs its code. If you "
            f"trust it, add network={trained.architecture}"
        )
    model, wrappers = config.model, trained.settings.get(WRAPPERS, {})
    if WithLayers.kind in wrappers and not model.get("layers"):
        model.layers = wrappers[WithLayers.kind]["layers"]
    if OnCrops.kind in wrappers and model.get("crop") is None:
        model.crop = wrappers[OnCrops.kind]["samples"] / trained.preprocessing["fs"]
    keywords = {key: x for key, x in trained.settings.items() if key not in (*SIZES, WRAPPERS)}
    return {"_target_": trained.architecture, **keywords, **own}


def _can_start_from(architecture: str, trained: Bundle) -> bool:
    """Whether it is the trained network's class, or may be a subclass. Nothing of a stranger's is imported."""
    if not is_shipped(architecture) or not is_shipped(trained.architecture):
        return not is_shipped(architecture)
    return locate(trained.architecture) in getattr(locate(architecture), "__mro__", ())


def _typed(arguments: Sequence[str]) -> set[str]:
    """The keys that the command line sets."""
    return {text.lstrip("+").partition("=")[0] for text in arguments}


def _sets(typed: set[str], key: str) -> bool:
    return is_under(key, typed) or any(is_under(text, [key]) for text in typed)


def choose_network(config: DictConfig, arguments: Sequence[str] = ()) -> None:
    """Write the class and the keywords into ``model.network``, from ``network`` and from ``start_from``.

    A network that the command line's ``arguments`` choose does not inherit the keywords of the one in the config files.
    If those name none that fits ``start_from``, its own network is taken.
    """
    own: Any = OmegaConf.to_container(config.model.network) if "network" in config.model else {}
    typed, name, current = _typed(arguments), config.get("network"), own.pop("_target_", None)
    current = None if current == "???" else current
    trained = read_without_network(str(config.start_from))[0] if config.start_from else None
    is_typed = bool(typed & {"network", _CLASS_KEY, "model.network"})
    asked = _named(str(name))[0] if name else current
    if trained and not is_typed and not (asked and _can_start_from(asked, trained)):
        name = current = None
    elif name and is_typed:
        name = name if "network" in typed else current
    elif not name:
        return
    if is_typed or not name:
        own = {key: x for key, x in own.items() if _sets(typed, f"model.network.{key}")}
    current, preset = _named(str(name)) if name else (None, {})
    chosen = {"_target_": current, **preset, **own}
    if trained and current in (None, trained.architecture):
        chosen = _take_trained(config, trained, current, preset | own)
    OmegaConf.update(config.model, "network", chosen, merge=False, force_add=True)
