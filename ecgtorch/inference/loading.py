"""From a bundle to the model that serves it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.inference.encoder import Encoder
from ecgtorch.inference.exporting.onnx_model import load_onnx
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.course_model import CourseModel
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.inference.screener import Screener
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.inference.timed.beats import BeatLabelModel
from ecgtorch.inference.timed.intervals import IntervalModel
from ecgtorch.models import Bundle
from ecgtorch.models.building import WRAPPERS, is_shipped, recipe_of
from ecgtorch.models.covariates import covariates_from
from ecgtorch.models.lead_sets import checked_sets
from ecgtorch.models.readout import Readout
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.guard.inspection import check_names
from ecgtorch.targets import target_named

Kind = TypeVar("Kind", bound=Model)

# The first that serves a bundle is taken.
_KINDS: tuple[type[Model], ...] = (
    Monitor,
    CourseModel,
    BeatMarkingModel,
    IntervalModel,
    BeatLabelModel,
    Screener,
    ShapeDistanceModel,
    Encoder,
    Model,
)


def model_of(bundle: Bundle, device: str | torch.device = "cpu", precision: str | int = "32") -> Model:
    return next(kind for kind in _KINDS if kind._serves(bundle))(bundle, device, precision)


def _check_sizes(bundle: Bundle, preprocessing: Preprocessing) -> None:
    """Of a shipped network, whose keywords have a known meaning."""
    sizes = {"fs": preprocessing.fs, "outputs": len(bundle.labels)}
    if not target_named(bundle.target).gives_marks:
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
        covariates_from(bundle.covariates)
        if (target := target_named(bundle.target)).gives_marks or target.reads == "columns":
            target.check_labels(bundle.labels)
        checked_sets(bundle.lead_sets, preprocessing.leads, bundle.labels)
        is_bare = WRAPPERS not in bundle.settings
        if is_shipped(bundle.architecture) and bundle.architecture == recipe_of(bundle.network)[0] and is_bare:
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
    was_guarded = bool(bundle.preprocessing.get("guard"))
    if guard is not None:
        bundle.preprocessing["guard"] = guard if isinstance(guard, bool) else list(check_names(guard))
    _check(bundle, name_or_folder)
    model = model_of(bundle, device, precision)
    model._is_for_humans |= was_guarded
    return model


def load_as(kind: type[Kind], name_or_folder: PathLike, device: str | torch.device = "cpu", **options: Any) -> Kind:
    """:func:`load_model` for a caller that needs this ``kind`` of model."""
    return kind._checked(load_model(name_or_folder, device, **options), str(name_or_folder))
