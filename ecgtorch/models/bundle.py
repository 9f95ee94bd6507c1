"""Model bundles: a folder with ``model.json`` and ``weights.safetensors``."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save

from ecgtorch._files import PathLike, atomic_folder, write_json
from ecgtorch.errors import EcgError
from ecgtorch.models.css_screen import CssScreen
from ecgtorch.models.delineator import Delineator
from ecgtorch.models.detector import BeatDetector
from ecgtorch.models.diagnostic import Diagnostic
from ecgtorch.models.ischemia_mlp import IschemiaMlp
from ecgtorch.models.network import Network
from ecgtorch.models.shape_metric import ShapeMetric

FORMAT_VERSION = 1
# A bundle can name only these, so loading one never imports anything.
_ARCHITECTURES: dict[str, type[Network]] = {
    "ischemia_mlp": IschemiaMlp,
    "diagnostic": Diagnostic,
    "css_screen": CssScreen,
    "shape_metric": ShapeMetric,
    "detector": BeatDetector,
    "delineator": Delineator,
}
_SHIPPED = Path(__file__).with_name("shipped")
_DESCRIPTION, _WEIGHTS = "model.json", "weights.safetensors"


def shipped_models() -> list[str]:
    """Names of the models that come with the package."""
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{_DESCRIPTION}"))


def build_network(architecture: str, settings: dict[str, Any]) -> Network:
    if architecture not in _ARCHITECTURES:
        raise EcgError(f"no architecture {architecture!r}; choose from {', '.join(_ARCHITECTURES)}")
    try:
        return _ARCHITECTURES[architecture](**settings)
    except (TypeError, RuntimeError) as error:
        raise EcgError(f"wrong settings for {architecture}: {error}") from error


def _find(name_or_folder: PathLike) -> Path:
    if isinstance(name_or_folder, str) and name_or_folder in shipped_models():
        return _SHIPPED / name_or_folder
    path = Path(name_or_folder).expanduser()
    for folder in (path, path / "model", *([path.parent] if path.name == _DESCRIPTION else [])):
        if (folder / _DESCRIPTION).is_file():
            return folder
    cause = f"holds no {_DESCRIPTION}" if path.exists() else "no such model"
    raise EcgError(f"{path}: {cause}; give a run's folder, or one of {', '.join(shipped_models())}")


@dataclass
class Bundle:
    """A network and all that is needed to use it.

    Attributes:
        network: The module itself.
        architecture: The name of its class in the format.
        settings: Its constructor's keywords.
        preprocessing: Keywords of :class:`ecgtorch.preprocessing.Preprocessing`.
        labels: Names of its outputs.
        thresholds: For each label, named operating points; ``default`` gives the decision.
        provenance: What it was trained on, and with which version.
    """

    network: Network
    architecture: str
    settings: dict[str, Any]
    preprocessing: dict[str, Any]
    labels: list[str]
    thresholds: dict[str, dict[str, float]] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)

    def description(self) -> dict[str, Any]:
        """The content of ``model.json``."""
        return {"format_version": FORMAT_VERSION} | {item.name: getattr(self, item.name) for item in fields(self)[1:]}

    def save(self, folder: PathLike) -> None:
        """Write the bundle. It replaces an earlier bundle in ``folder``, and nothing else."""
        folder = Path(folder)
        if folder.is_file() or {path.name for path in folder.glob("*")} - {_DESCRIPTION, _WEIGHTS}:
            raise EcgError(f"{folder}: holds other files; give a new folder for the model")
        weights = {name: tensor.cpu().contiguous() for name, tensor in self.network.state_dict().items()}
        with atomic_folder(folder) as scratch:
            write_json(scratch / _DESCRIPTION, self.description())
            (scratch / _WEIGHTS).write_bytes(save(weights))

    @classmethod
    def load(cls, name_or_folder: PathLike) -> "Bundle":
        """Open a shipped model, a bundle's folder, or a run's. Nothing is unpickled."""
        folder = _find(name_or_folder)
        try:
            content = json.loads((folder / _DESCRIPTION).read_bytes())
            if content["format_version"] > FORMAT_VERSION:
                raise EcgError(f"it has format version {content['format_version']}; upgrade ecgtorch to open it")
            # Initial weights are about to be replaced, and must not use up the caller's random numbers.
            with torch.random.fork_rng(devices=[]):
                network = build_network(content["architecture"], content["settings"])
            network.load_state_dict(load_file(folder / _WEIGHTS))
            return cls(network.eval(), **{item.name: content[item.name] for item in fields(cls)[1:]})
        except KeyError as error:
            raise EcgError(f"{folder}: {_DESCRIPTION} has no {error}") from error
        except (OSError, ValueError, TypeError, RuntimeError, SafetensorError) as error:
            raise EcgError(f"{folder}: cannot load this model: {' '.join(str(error).split())}") from error
