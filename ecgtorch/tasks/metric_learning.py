"""Learning a shape distance under which neighbours share their labels."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgtorch.data.augmentation import as_augmentation, drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.functional._common import full_precision
from ecgtorch.models.shape_metric import ShapeMetric
from ecgtorch.tasks.task import Task


class MetricLearning(Task):
    """Neighbourhood components analysis: each half of a batch votes on the other's labels, the nearest beats most.

    A linear head on the mean feature learns the labels directly, which gets the features started.

    Args:
        network: The metric.
        augment: As for :class:`Supervised`.
        lead_dropout: Share of the examples that lose some of the twelve leads.
        **optimization: Keywords of :class:`Task`.
    """

    network: ShapeMetric

    def __init__(
        self,
        network: ShapeMetric,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        lead_dropout: float = 0.0,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        self.augment, self.lead_dropout = as_augmentation(augment), lead_dropout

    def _loss(self, signal: Tensor, target: Tensor) -> Tensor:
        features, known, labels = self(signal), target.isfinite(), target.nan_to_num()
        with full_precision(features):
            losses = binary_cross_entropy_with_logits(self.network.head(features.mean(1)), labels, reduction="none")
            if len(signal) > 1:
                closeness, voted = -self.network.all_distances(features[::2], features[1::2]), torch.empty_like(losses)
                for own, other, weights in ((0, 1, closeness.softmax(1)), (1, 0, closeness.T.softmax(1))):
                    votes = (weights @ labels[other::2] + 0.002) / (weights @ known[other::2].float() + 0.004)
                    voted[own::2] = -torch.where(labels[own::2] == 1, votes, 1 - votes).log()
                losses = losses + voted
        return self.mean_over_known(losses, known)

    def training_step(self, batch: Batch) -> Tensor:
        signal = self.augment(batch["signal"])
        signal = drop_leads(signal, self.lead_dropout)
        return self.log_training_loss(self._loss(signal, batch["target"]), len(signal))

    def validation_step(self, batch: Batch) -> None:
        loss = self._loss(batch["signal"], batch["target"])
        self.log_figures({"loss": loss}, batch_size=len(batch["signal"]))
