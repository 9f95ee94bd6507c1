"""From a network's outputs to what a model reports."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float

TARGETS = ("binary", "multiclass", "regression")


def check_target(target: str) -> str:
    if target not in TARGETS:
        raise EcgError(f"target must be one of {', '.join(TARGETS)}; got {target!r}")
    return target


def as_columns(outputs: Tensor) -> Tensor:
    """A network for one label may leave out the last axis."""
    return outputs[:, None] if outputs.ndim == 1 else outputs


class Readout(nn.Module):
    """(batch, label) outputs -> probabilities of each label, probabilities over the classes, or values.

    Args:
        target: ``"binary"``, ``"multiclass"`` or ``"regression"``.
        slope: With ``intercept``, a line per label that the outputs pass first. It is their calibration.
        intercept: Of that line.
    """

    line: Tensor | None

    def __init__(self, target: str, slope: Sequence[float] = (), intercept: Sequence[float] = ()) -> None:
        super().__init__()
        self.target = check_target(target)
        #: The keywords that give this line again.
        self.calibration = {"slope": [*map(float, slope)], "intercept": [*map(float, intercept)]} if len(slope) else {}
        line = torch.tensor(list(self.calibration.values())) if self.calibration else None
        self.register_buffer("line", line, persistent=False)

    def forward(self, outputs: Tensor) -> Tensor:
        values = as_float(as_columns(outputs))
        if self.line is not None:
            values = values * self.line[0] + self.line[1]
        if self.target == "regression":
            return values
        return values.sigmoid() if self.target == "binary" else values.softmax(-1)
