"""Finding the Hydra configs, and building objects from them."""

import argparse
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException, InstantiationException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ecgtorch.errors import EcgError
from ecgtorch.models.building import search_working_folder
from ecgtorch.targets.target import TargetName

# The user's own classes have keywords that no config of ours can list.
_OPEN_KEYS = re.compile(
    r"model\.(network|layers|task\.(loss|optimizer|schedule|augment|class_weights|objectives|alarm_rates))\.[\w.]+="
    r"|model\.task\.cuda_graph="
)
_GROUPS = ("data", "model", "trainer", "callbacks", "logger")
_TOP_KEYS = (
    *_GROUPS,
    "format_version",
    "name",
    "seed",
    "network",
    "start_from",
    "output_dir",
    "overwrite",
    "objective",
)
_MODEL_KEYS = (
    *("target", "labels", "features", "controls", "measurements", "guard", "batch_size"),
    *("covariates", "preprocessing", "layers", "crop", "crop_pooling", "network", "distance", "task"),
)
_NO_SUCH_KEY = "There is no such setting: ecgtorch train --cfg job lists them, and +KEY=VALUE adds one."
_PATH_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")

if not OmegaConf.has_resolver("len"):
    OmegaConf.register_new_resolver("len", len)


def config_folder() -> Path:
    """Inside the package when it is installed from a wheel; beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


@contextmanager
def config_errors() -> Iterator[None]:
    """Turn Hydra's errors, which wrap ours and run over many lines, into one line."""
    try:
        yield
    except MissingMandatoryValue as error:
        raise EcgError(f"set {error.full_key}=... on the command line") from error
    except InstantiationException as error:
        cause = error.__cause__
        raise EcgError(str(cause) if isinstance(cause, EcgError) else f"bad config: {cause or error}") from error
    except (HydraException, OmegaConfBaseException) as error:
        text = str(error).split("Config search path")[0].split("    full_key")[0].split("See https")[0]
        # Hydra advises adding a mistyped key, which nothing would read.
        text = re.sub(r"To append to your config use \S+", _NO_SUCH_KEY, text)
        raise EcgError(f"bad override: {' '.join(text.split()) or error.__cause__}") from error


@contextmanager
def unchecked_help() -> Iterator[None]:
    """From Python 3.14 on, argparse refuses a help that is no string, and Hydra 1.3 gives one to --shell-completion."""
    # This hides the check, which ArgumentParser inherits, and changes nothing where there is none.
    argparse.ArgumentParser._check_help = lambda parser, action: None  # type: ignore[attr-defined]
    try:
        yield
    finally:
        del argparse.ArgumentParser._check_help  # type: ignore[attr-defined]


def with_open_keys(arguments: Sequence[str]) -> list[str]:
    """Let ``model.network.width=8`` add its key, as ``+`` would. A misspelt one is refused by the class itself."""
    return [f"++{text}" if _OPEN_KEYS.match(text) else text for text in arguments]


def with_flags_last(arguments: Sequence[str]) -> list[str]:
    """Hydra's parser refuses a flag between two overrides."""
    overrides: list[str] = []
    flags: list[str] = []
    for before, text in zip(["", *arguments], arguments, strict=False):
        is_override = ("=" in text or text.startswith("~")) and not text.startswith("-") and before not in _PATH_FLAGS
        (overrides if is_override else flags).append(text)
    return overrides + flags


def unused_keys(config: DictConfig) -> list[str]:
    """Keys at the top or under ``model`` that neither ecgtorch reads nor another key refers to."""
    keys = [str(key) for key in config if key not in _TOP_KEYS]
    keys += [f"model.{key!s}" for key in config.model if key not in _MODEL_KEYS]
    return [key for key in keys if f"${{{key}" not in OmegaConf.to_yaml(config)]


def compose(overrides: Sequence[str], config_dir: Path | None = None) -> DictConfig:
    """``config_dir`` holds config groups of the user's own."""
    if config_dir is not None and not config_dir.is_dir():
        raise EcgError(f"{config_dir}: no such folder")
    search_path = [] if config_dir is None else [f"hydra.searchpath=['file://{config_dir.resolve().as_posix()}']"]
    with config_errors(), hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
        return hydra.compose("train", [*search_path, *with_open_keys(overrides)])


def target_keyword(target: TargetName) -> dict[str, TargetName]:
    """Nothing for the default, since tasks and data that know only binary labels take no such keyword."""
    return {} if target == "binary" else {"target": target}


def covariates_keyword(names: Sequence[str] | None) -> dict[str, Sequence[str]]:
    return {"covariates": names} if names else {}


def plain(config: DictConfig) -> dict[str, Any]:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


def plain_value(config: DictConfig, key: str) -> Any:
    """None if it is absent."""
    value = config.get(key)
    return plain(value) if OmegaConf.is_config(value) else value


def build(config: DictConfig | dict[str, Any], **objects: Any) -> Any:
    """Call the config's ``_target_``. ``objects`` are passed as they are, where Hydra would turn them into configs."""
    search_working_folder()
    with config_errors():
        settings = plain(config) if isinstance(config, DictConfig) else config
        factory = hydra.utils.instantiate(settings, _partial_=True, _convert_="all")
    try:
        return factory(**objects)
    except EcgError:
        raise
    except Exception as error:
        raise EcgError(f"bad config for {config['_target_']}: {error}") from error
