"""Learning binary labels as the ischemia paper does."""

from typing import Any

from torch import nn

from ecgtorch.data import EcgData
from ecgtorch.tasks.objective import Loss
from ecgtorch.tasks.supervised import Supervised


class Classifier(Supervised):
    """A :class:`Supervised` task that does not calibrate binary outputs, and decides at a probability of 0.5.

    Class weights and balanced sampling bias the outputs, so with either of them it does calibrate.

    Args:
        network: A module from examples (batch, channel, time) to logits (batch, label).
        loss: The name of a loss or a module, as for :class:`Supervised`. ``"mse"`` is taken on the sigmoid's output.
        **optimization: The other keywords of :class:`Supervised`.
    """

    def __init__(self, network: nn.Module, loss: str | Loss = "auto", **optimization: Any) -> None:
        super().__init__(network, loss=loss, **optimization)

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        if self.target != "binary" or self.objective.class_weights is not None or data.balanced:
            return super().calibrate(data)
        return {label: {"default": 0.5} for label in data.labels}
