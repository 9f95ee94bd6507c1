"""From a bundle to the model that serves it."""

from pathlib import Path

import torch

from ecgtorch._files import PathLike
from ecgtorch.inference.diagnoser import Diagnoser
from ecgtorch.inference.marker import Marker
from ecgtorch.inference.metric import Metric
from ecgtorch.inference.model import Model
from ecgtorch.inference.onnx_model import load_onnx
from ecgtorch.inference.screener import Screener
from ecgtorch.models import Bundle

_KINDS: dict[str, type[Model]] = {
    "diagnostic": Diagnoser,
    "css_screen": Screener,
    "shape_metric": Metric,
    "detector": Marker,
    "delineator": Marker,
}


def load_model(name_or_folder: PathLike, device: str | torch.device = "cpu", precision: str | int = "32") -> Model:
    """Open a shipped model by its name, a bundle by its folder or its run's, or an exported classifier.

    Args:
        name_or_folder: Such as ``"diagnostic"``, ``"runs/mine"`` or ``"model.onnx"``.
        device: Where all the work is done; ``"auto"`` takes a GPU if the installed torch can run on one.
        precision: Of the network: ``"32"``, ``"bf16"`` or ``"16"`` for mixed precision, or ``"auto"`` for the fastest.

    >>> import ecgtorch
    >>> load_model("ischemia-mlp").predict(ecgtorch.simulate().record).columns.tolist()
    ['record', 'status', 'ischemia']
    """
    if Path(name_or_folder).suffix.lower() == ".onnx":
        return Model(*load_onnx(Path(name_or_folder), device))
    bundle = Bundle.load(name_or_folder)
    return _KINDS.get(bundle.architecture, Model)(bundle, device, precision)
