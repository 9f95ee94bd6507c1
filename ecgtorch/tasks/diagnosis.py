"""Training the diagnostic network."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgtorch.data import EcgData
from ecgtorch.data.augmentation.augment import drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.models.networks.diagnostic import FIRST_BIAS, DiagnosticNetwork
from ecgtorch.tasks.classifier import Classifier
from ecgtorch.tasks.supervised import Supervised

# The positives of a rare label weigh as much as if it had this prevalence, but at most this many times their own.
_BOOSTED_TO = 0.05
_LARGEST_BOOST = 20


class DiagnosticTask(Classifier):
    """Trains each view of a :class:`ecgtorch.models.DiagnosticNetwork`, then calibrates the mean of the views.

    Args:
        network: The network to train.
        augment: A module that changes each training batch, or a dictionary of the keywords of
            :class:`ecgtorch.data.Augment`.
        lead_dropout: The share of the examples that lose some of the twelve leads.
        auxiliary_weight: The weight of the loss on the data's auxiliary labels, where they have any.
        agreement: The share of each view's target that comes from the other views' answers. It softens wrong binary
            labels.
        **optimization: The other keywords of :class:`Supervised`.
    """

    network: DiagnosticNetwork
    boost: Tensor

    def __init__(
        self,
        network: DiagnosticNetwork,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        lead_dropout: float = 0.0,
        auxiliary_weight: float = 0.5,
        agreement: float = 0.0,
        **optimization: Any,
    ) -> None:
        super().__init__(network, augment=augment, **optimization)
        self.lead_dropout = lead_dropout
        self.auxiliary_weight = auxiliary_weight
        self.agreement = agreement
        self.register_buffer("boost", torch.ones(network.outputs))

    def adapt(self, data: EcgData, is_pretrained: bool = False) -> None:
        # A network that is fine-tuned brings the calibration of other data.
        self.network.slope.fill_(1)
        self.network.intercept.zero_()
        if self.target == "regression":
            for name, bias in self.network.heads.named_parameters():
                if name.endswith("bias"):
                    bias.detach().masked_fill_(bias == FIRST_BIAS, 0.0)
        if self.target == "binary" and self.objective.class_weights is None and self.objective.own_loss is None:
            prevalence = torch.from_numpy(np.nanmean(data.examples("train").targets, 0))
            self.boost.copy_((_BOOSTED_TO / prevalence).clamp(1, _LARGEST_BOOST))

    def _softened(self, logits: Tensor, targets: Tensor) -> Tensor:
        """(view, batch, label): binary targets, moved a little towards what the other views believe."""
        goals = targets.expand_as(logits)
        if len(logits) == 1:
            return goals
        beliefs = logits.detach().to(goals.dtype).sigmoid()
        return goals.lerp((beliefs.sum(0) - beliefs) / (len(logits) - 1), self.agreement)

    def _own_loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        is_binary = self.target == "binary"
        goals = self._softened(outputs, targets) if is_binary else targets.expand_as(outputs)
        views = [self.objective(view, targets, goal) for view, goal in zip(outputs, goals, strict=True)]
        losses = torch.stack([losses for losses, _ in views]).mean(0)
        known = views[0][1]
        if is_binary:
            # A label with few positives would otherwise hardly shape the features. Calibration takes the bias out.
            losses = losses * torch.where(targets == 1, self.boost, 1.0)
        return self.mean_over_known(losses, known)

    def _auxiliary_loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Summed over the further labels."""
        count = targets.shape[1]
        logits, targets = logits[..., :count].float(), targets[:, : logits.shape[-1]].float()
        goals = self._softened(logits, targets).nan_to_num()
        losses = binary_cross_entropy_with_logits(logits, goals, reduction="none")
        return self.mean_over_known(losses.mean(0), targets.isfinite()) * count

    def training_step(self, batch: Batch) -> Tensor:
        signal = self._with_changed_leads(batch["signal"], lambda x: drop_leads(self.augment(x), self.lead_dropout))
        outputs = self.network.view_logits(signal)
        labels = self.network.outputs
        loss = self.log_training_loss(self._own_loss(outputs[..., :labels], batch["target"]), len(signal))
        return loss + self.auxiliary_weight * self._auxiliary_loss(outputs[..., labels:], batch["auxiliary"]) / labels

    def _set_calibration(self, slope: np.ndarray, intercept: np.ndarray) -> None:
        if self.target != "binary":
            super()._set_calibration(slope, intercept)
            return
        # The network itself gives calibrated logits. The outputs that were fitted had passed its earlier line.
        new_slope, new_intercept = (self.network.slope.new_tensor(x) for x in (slope, intercept))
        self.network.slope.mul_(new_slope)
        self.network.intercept.mul_(new_slope).add_(new_intercept)

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        return Supervised.calibrate(self, data)
