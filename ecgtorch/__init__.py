"""Differentiable, batched ECG shape analysis in PyTorch. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecgtorch.errors import EcgError
from ecgtorch.version import __version__

if TYPE_CHECKING:
    from ecgtorch.beats import classify_beats, delineate, detect_beats, signal_quality
    from ecgtorch.inference import extract_features, load_model, monitor
    from ecgtorch.io import Record, read
    from ecgtorch.simulation import simulate

__all__ = [
    "EcgError",
    "Record",
    "__version__",
    "classify_beats",
    "delineate",
    "detect_beats",
    "extract_features",
    "load_model",
    "monitor",
    "read",
    "signal_quality",
    "simulate",
]

# Names resolve on first use, so that `ecgtorch --help` does not wait for torch.
_HOMES = {
    "Record": "io",
    "read": "io",
    "detect_beats": "beats",
    "delineate": "beats",
    "classify_beats": "beats",
    "signal_quality": "beats",
    "simulate": "simulation",
    "load_model": "inference",
    "monitor": "inference",
    "extract_features": "inference",
}
_PACKAGES = {
    "functional",
    "transforms",
    "io",
    "models",
    "beats",
    "data",
    "targets",
    "tasks",
    "studies",
    "monitoring",
    "inference",
    "report",
    "preprocessing",
    "simulation",
    "evaluation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return globals().setdefault(name, getattr(import_module(f"ecgtorch.{_HOMES[name]}"), name))
    if name in _PACKAGES:
        return import_module(f"ecgtorch.{name}")
    raise AttributeError(f"module 'ecgtorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_PACKAGES})
