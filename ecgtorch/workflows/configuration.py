"""Finding the Hydra configs, and building objects from them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException, InstantiationException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ecgtorch.errors import EcgError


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
        raise EcgError(f"bad override: {' '.join(text.split()) or error.__cause__}") from error


def compose(overrides: Sequence[str]) -> DictConfig:
    with config_errors(), hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
        return hydra.compose("train", list(overrides))


def plain(config: DictConfig) -> dict[str, Any]:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


def build(config: DictConfig, **objects: Any) -> Any:
    """Call the config's ``_target_``. ``objects`` are passed as they are, where Hydra would turn them into configs."""
    with config_errors():
        factory = hydra.utils.instantiate(plain(config), _partial_=True, _convert_="all")
    try:
        return factory(**objects)
    except EcgError:
        raise
    except Exception as error:
        raise EcgError(f"bad config for {config['_target_']}: {error}") from error
