"""From a network's name and keywords to the network, for the shipped ones and the user's alike."""

import copy
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_ecg_rate, check_memory
from ecgtorch.models.allocation import TensorBudget
from ecgtorch.models.crops import OnCrops
from ecgtorch.models.distance import LearnedDistance
from ecgtorch.models.ensemble import Ensemble
from ecgtorch.models.front_layers import FrontLayers, WithLayers
from ecgtorch.models.network import Network, Wrapper, uncompiled

#: The key among a network's stored keywords that describes its wrappers, from the innermost on.
WRAPPERS = "_wrappers_"
#: The arguments of a constructor that ecgtorch fills in from the data and the target.
SIZES = ("fs", "channels", "samples", "outputs", "covariates", "per_frame")
_SEQUENTIAL = "torch.nn.modules.container.Sequential"
_IN_THIS_PACKAGE = re.compile(r"ecgtorch\.models\.((networks|baselines)\.\w+\.)?[A-Z]\w*")


def search_working_folder() -> None:
    """Let Python import the user's files. They come last, so that a ``signal.py`` among them hides nothing."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    invalidate_caches()


def locate(name: str) -> Callable[..., Any]:
    """Import the class or function of this name."""
    if "." not in name:
        raise EcgError(f"no class {name!r}; write it with its module, such as mynet.MyNet or ecgtorch.models.Rhythm")
    if not is_shipped(name):
        search_working_folder()
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # Importing runs the user's code.
        is_absent = isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}.")
        hint = "; put its file in the working folder, or install it" if is_absent else ""
        raise EcgError(f"cannot import {name}: {type(error).__name__}: {error}{hint}") from error


def is_shipped(architecture: str) -> bool:
    """Whether the name lies in ``ecgtorch.models``, so that building it runs none of anyone else's code."""
    return bool(_IN_THIS_PACKAGE.fullmatch(architecture))


def stored_name(architecture: str) -> str:
    """The one name under which bundles keep this class."""
    return re.sub(r"(networks|baselines)\.\w+\.", "", architecture) if is_shipped(architecture) else architecture


def _built(value: Any) -> Any:
    """``value``, with each dictionary that has a ``_target_`` replaced by its object, as Hydra would."""
    if isinstance(value, list):
        return [_built(item) for item in value]
    if not isinstance(value, dict):
        return value
    keywords = {key: _built(item) for key, item in value.items()}
    if "_target_" not in keywords:
        return keywords
    factory = locate(keywords.pop("_target_"))
    values = keywords.pop("_args_", ())
    is_partial = keywords.pop("_partial_", False)
    keywords.pop("_convert_", None)
    call = partial(factory, *values, **keywords)
    return call if is_partial else call()


def sizes_asked_for(architecture: str, sizes: dict[str, Any]) -> dict[str, Any]:
    """Those of the ``sizes``, such as ``channels`` and ``outputs``, that the constructor has arguments for."""
    factory = locate(architecture)
    parameters = inspect.signature(factory.__init__ if isinstance(factory, type) else factory).parameters  # type: ignore[misc]
    asked = {name: size for name, size in sizes.items() if name in parameters}
    # With a default of its own, "channels" is as likely to be a width.
    if "channels" in asked and parameters["channels"].default is not inspect.Parameter.empty:
        del asked["channels"]
    return asked


def build_network(architecture: str, settings: dict[str, Any]) -> nn.Module:
    """Unless :func:`is_shipped` holds, this imports and runs what ``architecture`` and ``settings`` name."""
    factory = locate(architecture)
    if is_shipped(architecture) and not (isinstance(factory, type) and issubclass(factory, Network)):
        raise EcgError(f"{architecture} is no network")
    try:
        network = factory(**settings) if is_shipped(architecture) else _built({"_target_": architecture} | settings)
    except EcgError:
        raise
    except Exception as error:  # The constructor may be the user's.
        raise EcgError(f"wrong settings for {architecture}: {error}") from error
    if not isinstance(network, nn.Module):
        raise EcgError(f"{architecture} gives a {type(network).__name__}, and a torch.nn.Module is needed")
    vars(network)["_ecgtorch_recipe"] = (stored_name(architecture), settings)
    return network


def recipe_of(network: nn.Module) -> tuple[str, dict[str, Any]]:
    """The name of the network's class and, as far as they are known, the keywords that it was built with."""
    plain = uncompiled(network)
    if isinstance(plain, Wrapper):
        name, settings = recipe_of(plain.inner)
        return name, settings | {WRAPPERS: settings.get(WRAPPERS, {}) | {plain.kind: plain.description}}
    name = stored_name(f"{type(plain).__module__}.{type(plain).__qualname__}")
    arguments = plain._arguments if isinstance(plain, Network) else {}
    return getattr(network, "_ecgtorch_recipe", (name, arguments))


def restore_network(
    architecture: str,
    settings: dict[str, Any],
    weights: Mapping[str, Tensor],
    trust_code: bool,
    network: nn.Module | type[nn.Module] | None,
) -> nn.Module:
    """The network that a stored file describes, before its ``weights``. Only ``trust_code`` lets the file import."""
    own = {key: value for key, value in settings.items() if key != WRAPPERS}
    restored = _restored(architecture, own, weights, trust_code, network)
    wrappers = {} if isinstance(uncompiled(restored), Wrapper) else settings.get(WRAPPERS, {})
    if WithLayers.kind in wrappers:
        restored = WithLayers(restored, FrontLayers(**wrappers[WithLayers.kind]))
    if OnCrops.kind in wrappers:
        restored = OnCrops(restored, **wrappers[OnCrops.kind])
    if Ensemble.kind in wrappers:
        described = wrappers[Ensemble.kind]
        # The copies are held to the size of the file, as the first was.
        own_bytes = sum(tensor.nbytes for tensor in restored.state_dict().values())
        check_memory(len(described["members"]) * own_bytes, sum(tensor.nbytes for tensor in weights.values()))
        restored = Ensemble([copy.deepcopy(restored) for _ in described["members"]], **described)
    return LearnedDistance(restored, **wrappers[LearnedDistance.kind]) if LearnedDistance.kind in wrappers else restored


def _restored(
    architecture: str,
    settings: dict[str, Any],
    weights: Mapping[str, Tensor],
    trust_code: bool,
    network: nn.Module | type[nn.Module] | None,
) -> nn.Module:
    if isinstance(network, nn.Module):
        return network
    if network is not None:
        return network(**settings)
    if architecture == _SEQUENTIAL and not settings:
        raise EcgError(
            "its network is a bare nn.Sequential, whose layers the file cannot describe. Pass the module as network= "
            "in Python, or wrap it in a class of your own and save it again"
        )
    if not trust_code and not is_shipped(architecture):
        raise EcgError(
            f"its network is {architecture}, and importing that runs its code. If you trust it, add --trust-code "
            "(trust_code=True in Python), or pass the module yourself as network="
        )
    if not is_shipped(architecture):
        return build_network(architecture, settings)
    if "fs" in settings:
        check_ecg_rate(settings["fs"])
    with TensorBudget(sum(tensor.nbytes for tensor in weights.values())):
        return build_network(architecture, settings)
