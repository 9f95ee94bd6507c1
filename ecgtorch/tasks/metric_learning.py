"""Learning a shape distance under which neighbours share their labels."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgtorch.data import EcgData
from ecgtorch.data.augmentation.augment import as_augmentation, drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.errors import EcgError
from ecgtorch.models.distance import SequenceDistance
from ecgtorch.models.network import has_method
from ecgtorch.targets.names import NORMAL_NAMES, place_of
from ecgtorch.tasks.replayed_step import Losses
from ecgtorch.tasks.task import Task
from ecgtorch.tensors import full_precision

# Each class gets this much of a vote in advance, so that the logarithm stays finite where no neighbour has the label.
_PRIOR_VOTE = 0.002


class MetricLearning(Task):
    """Trains a shape distance under which near beats share their labels, by neighbourhood components analysis.

    Each half of a batch votes on the labels of the other half, and the nearest beats count most. A linear head on the
    mean feature also learns the labels directly, which gets the features started.

    Without labels, it learns from the subjects: each beat must be nearer to another of its own subject than to those of
    the batch's other subjects.

    Args:
        network: The distance to train, such as a :class:`ecgtorch.models.LearnedDistance` around your own encoder.
        augment: A module that changes each training batch, or a dictionary of the keywords of
            :class:`ecgtorch.data.Augment`.
        lead_dropout: The share of the examples that lose some of the twelve leads.
        target: ``"binary"`` or ``"multiclass"`` for labels, or ``"subjects"``. It must be the same as the data's.
        **optimization: The keywords of :class:`Task`.
    """

    network: SequenceDistance

    def __init__(
        self,
        network: SequenceDistance,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        lead_dropout: float = 0.0,
        target: str = "binary",
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        if target not in ("binary", "multiclass", "subjects"):
            raise EcgError(f"a distance learns from a target of binary, multiclass or subjects; got {target}")
        self.target = target
        self.augment = as_augmentation(augment)
        self.lead_dropout = lead_dropout

    def setup(self, stage: str) -> None:
        super().setup(stage)
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, EcgData) and data.target != self.target:
            raise EcgError(f"the task's target is {self.target}, but the data's is {data.target}; give both the same")

    def _partner_loss(self, signal: Tensor, partner: Tensor, subject: Tensor) -> Tensor:
        own, others = self(torch.cat([signal, partner])).chunk(2)
        # A subject that comes twice in a batch is no stranger to itself, and padding is nobody.
        is_stranger = (subject - subject.T).abs() > 0
        is_partner = torch.eye(len(own), dtype=torch.bool, device=own.device)
        with full_precision(own):
            closeness = -self.network.all_distances(own, others)
            rivals = torch.where(is_stranger | is_partner, closeness, -torch.inf)
            losses = (rivals.logsumexp(0) + rivals.logsumexp(1)) / 2 - closeness.diagonal()
        return self.mean_over_known(losses, subject[:, 0].isfinite())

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

    def _label_loss(self, signal: Tensor, target: Tensor) -> Tensor:
        features = self(signal)
        known = target.isfinite()
        labels = target.nan_to_num()
        with full_precision(features):
            losses = binary_cross_entropy_with_logits(self.network.head(features.mean(1)), labels, reduction="none")
            if len(signal) > 1:
                losses = losses + self._voting_losses(features, labels, known, like=losses)
        return self.mean_over_known(losses, known)

    def _loss(self, batch: Batch, changed: Callable[[Tensor], Tensor]) -> Tensor:
        if self.target == "subjects":
            return self._partner_loss(changed(batch["signal"]), changed(batch["partner"]), batch["target"])
        return self._label_loss(changed(batch["signal"]), batch["target"])

    def batch_losses(self, batch: Batch) -> Losses:
        loss = self._loss(batch, lambda signal: drop_leads(self.augment(signal), self.lead_dropout))
        return loss, loss

    def validation_step(self, batch: Batch) -> None:
        self.log_figures({"loss": self._loss(batch, lambda signal: signal)}, batch_size=len(batch["signal"]))

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        """Give a distance the centre of the training set, or of its normal records if a label says which they are."""
        if has_method(self.network, "fit_centre"):
            normal = place_of(NORMAL_NAMES, data.labels)
            normal = normal if normal is not None and (data.examples("train").targets[:, normal] == 1).any() else None
            batches = data.batches("train")
            beats = (x["signal"] if normal is None else x["signal"][x["target"][:, normal] == 1] for x in batches)
            self.network.fit_centre(beats, normal is not None)  # type: ignore[operator]
        return {}
