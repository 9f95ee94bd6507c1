"""From a bundle to the model that serves it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.inference.diagnostic_model import DiagnosticModel
from ecgtorch.inference.exporting.onnx_model import load_onnx
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.inference.screener import Screener
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.models import BeatClassifier, BeatDetector, Bundle, CssScreen, Delineator, DiagnosticNetwork, ShapeMetric
from ecgtorch.models.building import is_shipped
from ecgtorch.models.lead_sets import checked_sets
from ecgtorch.models.network import Network
from ecgtorch.models.readout import Readout
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.guard.inspection import check_names

Kind = TypeVar("Kind", bound=Model)

# Networks whose models offer more than predict. Any other network is served by Model.
_KINDS: dict[type[nn.Module], type[Model]] = {
    DiagnosticNetwork: DiagnosticModel,
    CssScreen: Screener,
    ShapeMetric: ShapeDistanceModel,
    BeatClassifier: BeatMarkingModel,
    BeatDetector: BeatMarkingModel,
    Delineator: BeatMarkingModel,
}
# Kinds of input that need a model of their own, whatever the network.
_KINDS_BY_INPUT: dict[str | None, type[Model]] = {"pairs": Monitor}


def kind_of(network: nn.Module, input_kind: str | None = None) -> type[Model]:
    """Return the class of model that serves this network with this ``kind`` of preprocessing."""
    if input_kind in _KINDS_BY_INPUT:
        return _KINDS_BY_INPUT[input_kind]
    for served, kind in _KINDS.items():
        if isinstance(network, served):
            return kind
    return Model


def _check_sizes(bundle: Bundle, preprocessing: Preprocessing) -> None:
    """Of a shipped network, whose keywords have a known meaning."""
    sizes = {"fs": preprocessing.fs, "outputs": len(bundle.labels)}
    if kind_of(bundle.network) is not BeatMarkingModel:
        sizes |= preprocessing.stage_class.network_sizes(preprocessing)
    for name, size in sizes.items():
        if bundle.settings.get(name, size) != size:
            raise EcgError(f"its network has {name}={bundle.settings[name]}, but the rest of it asks for {size}")


def _check(bundle: Bundle, source: PathLike) -> None:
    """That the parts of a stored model fit together, which they may not after damage or an edit."""
    try:
        preprocessing = Preprocessing(**bundle.preprocessing)
        hash(preprocessing)  # A list in place of a plain value would fail later, for each record.
        Readout(bundle.target, **bundle.calibration)
        if not bundle.labels or any(len(line) != len(bundle.labels) for line in bundle.calibration.values()):
            raise EcgError("it needs a label, and a calibration for all labels or for none")
        checked_sets(bundle.lead_sets, preprocessing.leads, bundle.labels)
        if is_shipped(bundle.architecture) and isinstance(bundle.network, Network):
            _check_sizes(bundle, preprocessing)
    except EcgError as error:
        raise EcgError(f"{source}: {error}") from error
    except TypeError as error:
        raise EcgError(f"{source}: has settings that this version does not know: {error}") from error


def load_model(
    name_or_folder: PathLike,
    device: str | torch.device = "cpu",
    precision: str | int = "32",
    *,
    trust_code: bool = False,
    network: nn.Module | type[nn.Module] | None = None,
    guard: bool | Sequence[str] | None = None,
) -> Model:
    """Open a shipped model by its name, a bundle by its folder or its run's, or an exported network.

    Args:
        name_or_folder: The model, such as ``"diagnostic"``, ``"runs/mine"`` or ``"model.onnx"``.
        device: Where all the work is done; ``"auto"`` takes a GPU if the installed torch can run on one.
        precision: The precision in which the network runs. It is ``"32"``, or ``"bf16"`` or ``"16"`` for mixed
            precision, or ``"auto"`` for the fastest that the device has.
        trust_code: Import the class that the bundle names, if it is not one of ecgtorch's. That runs its code, and
            lets the bundle call anything that is installed, so use it only for bundles that you trust.
        network: Your own module to load the weights into, or its class. Nothing is imported then.
        guard: The checks of each record, in place of the model's own ``guard`` of :class:`Preprocessing`. False takes
            every record as it is.

    Returns:
        A :class:`Model`, or the subclass that suits the network.

    >>> import ecgtorch
    >>> load_model("ischemia-mlp").predict(ecgtorch.simulate().record).columns.tolist()
    ['record', 'status', 'ischemia']
    """
    if Path(name_or_folder).suffix.lower() == ".onnx":
        bundle, device = load_onnx(Path(name_or_folder), device)
        precision = "32"
    else:
        bundle = Bundle.load(name_or_folder, trust_code, network)
    if guard is not None:
        bundle.preprocessing["guard"] = guard if isinstance(guard, bool) else list(check_names(guard))
    _check(bundle, name_or_folder)
    model_class = kind_of(bundle.network, bundle.preprocessing.get("kind"))
    return model_class(bundle, device, precision)


def load_as(kind: type[Kind], name_or_folder: PathLike, device: str | torch.device = "cpu", **options: Any) -> Kind:
    """:func:`load_model` for a caller that needs this ``kind`` of model."""
    return kind._checked(load_model(name_or_folder, device, **options), str(name_or_folder))
