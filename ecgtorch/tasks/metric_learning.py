"""Learning a shape distance under which neighbours share their labels."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgtorch.data.augmentation.augment import as_augmentation, drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.models.networks.shape_metric import ShapeMetric
from ecgtorch.tasks.task import Task
from ecgtorch.tensors import full_precision

# Each class gets this much of a vote in advance, so that the logarithm stays finite where no neighbour has the label.
_PRIOR_VOTE = 0.002


class MetricLearning(Task):
    """Trains a shape distance under which near beats share their labels, by neighbourhood components analysis.

    Each half of a batch votes on the labels of the other half, and the nearest beats count most. A linear head on the
    mean feature also learns the labels directly, which gets the features started.

    Args:
        network: The shape metric to train.
        augment: A module that changes each training batch, or a dictionary of the keywords of
            :class:`ecgtorch.data.Augment`.
        lead_dropout: The share of the examples that lose some of the twelve leads.
        **optimization: The keywords of :class:`Task`.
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
        self.augment = as_augmentation(augment)
        self.lead_dropout = lead_dropout

    def _voting_losses(self, features: Tensor, labels: Tensor, known: Tensor, like: Tensor) -> Tensor:
        """Return the losses (batch, label) when the even and the odd rows of a batch vote on each other's labels."""
        even, odd = slice(0, None, 2), slice(1, None, 2)
        closeness = -self.network.all_distances(features[even], features[odd])
        losses = torch.empty_like(like)
        for own, voters, weights in ((even, odd, closeness.softmax(1)), (odd, even, closeness.T.softmax(1))):
            in_favour = weights @ labels[voters] + _PRIOR_VOTE
            cast = weights @ known[voters].float() + 2 * _PRIOR_VOTE
            share = in_favour / cast
            losses[own] = -torch.where(labels[own] == 1, share, 1 - share).log()
        return losses

    def _loss(self, signal: Tensor, target: Tensor) -> Tensor:
        features = self(signal)
        known = target.isfinite()
        labels = target.nan_to_num()
        with full_precision(features):
            losses = binary_cross_entropy_with_logits(self.network.head(features.mean(1)), labels, reduction="none")
            if len(signal) > 1:
                losses = losses + self._voting_losses(features, labels, known, like=losses)
        return self.mean_over_known(losses, known)

    def losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        signal = self.augment(batch["signal"])
        signal = drop_leads(signal, self.lead_dropout)
        loss = self._loss(signal, batch["target"])
        return loss, loss

    def validation_step(self, batch: Batch) -> None:
        loss = self._loss(batch["signal"], batch["target"])
        self.log_figures({"loss": loss}, batch_size=len(batch["signal"]))
