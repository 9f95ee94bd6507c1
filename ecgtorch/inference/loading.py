"""From a bundle to the model that serves it."""

import torch

from ecgtorch._files import PathLike
from ecgtorch.inference.model import Model
from ecgtorch.models import Bundle


def load_model(name_or_folder: PathLike, device: str | torch.device = "cpu") -> Model:
    """Open a shipped model by its name, or a bundle by its folder or its run's.

    Args:
        name_or_folder: Such as ``"ischemia-mlp"`` or ``"runs/mine"``.
        device: Where the network runs; ``"auto"`` takes a GPU if there is one.

    >>> import ecgtorch
    >>> load_model("ischemia-mlp").predict(ecgtorch.simulate().record).columns.tolist()
    ['record', 'status', 'ischemia']
    """
    return Model(Bundle.load(name_or_folder), device)
