"""Stretches of time that have a label."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d

from ecgtorch.errors import EcgError
from ecgtorch.targets.binary import Binary
from ecgtorch.tensors import as_float

# Neighbouring frames say much the same, so this many of each validation window are enough.
_FRAMES_KEPT = 64


class Intervals(Binary):
    """Each label is yes or no at every moment, and several may hold at once.

    The network gives logits (batch, label, frame), whose frames divide its window evenly. The targets are (batch,
    label, sample), with NaN where nobody has annotated.
    """

    name = "intervals"
    reads = "intervals"
    input_kind = "recording"
    output_name = "frame_probabilities"

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        return "" if (column > 0).any() else f"has no interval in {where}"

    def output_shape(self, labels: int) -> tuple[int | str, ...]:
        return labels, "frames"

    def shaped(self, outputs: Tensor) -> Tensor:
        return outputs

    def as_rows(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """A row for each frame. Its target is the share of its samples that have the label."""
        if outputs.ndim != 3 or outputs.shape[:2] != targets.shape[:2]:
            shapes = f"{tuple(outputs.shape)} for targets of shape {tuple(targets.shape)}"
            raise EcgError(f"the network gives {shapes}; intervals need (batch, labels, frames)")
        shares = adaptive_avg_pool1d(targets, outputs.shape[-1])
        return as_float(outputs).mT.flatten(0, 1), shares.mT.flatten(0, 1)

    def for_validation(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Some of the frames, each with the target of its middle sample."""
        count, kept = outputs.shape[-1], min(outputs.shape[-1], _FRAMES_KEPT)
        frames = torch.arange(kept, device=outputs.device) * count // kept
        return outputs[..., frames], targets[..., (2 * frames + 1) * targets.shape[-1] // (2 * count)]

    def balanced_weights(self, targets: np.ndarray) -> np.ndarray:
        """An example's ``targets`` are the shares of its time that have each label."""
        return np.nansum(1 - targets, 0).clip(1) / np.nansum(targets, 0).clip(1)

    def weigh(self, losses: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        return losses * (1 + (weights - 1) * targets.nan_to_num())
