"""Training the diagnostic network."""

from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from ecgtorch.data import Augment, EcgData
from ecgtorch.data.augmentation import drop_leads
from ecgtorch.data.batches import Batch
from ecgtorch.metrics.calibration import operating_points, platt_scaling
from ecgtorch.models.diagnostic import Diagnostic
from ecgtorch.tasks.classifier import Classifier

_BOOSTED_TO = 0.05


class Diagnosis(Classifier):
    """Trains each view of a :class:`ecgtorch.models.Diagnostic`, then calibrates their mean on the validation set.

    Args:
        network: The network.
        augment: Keywords of :class:`ecgtorch.data.Augment`, or None.
        lead_dropout: Share of the examples that lose some of the twelve leads.
        auxiliary_weight: Of the loss on the data's further labels, where they have any.
        agreement: Share of each view's target that is the other views' answer, against label noise.
        **optimization: Keywords of :class:`Task`.
    """

    network: Diagnostic
    boost: Tensor

    def __init__(
        self,
        network: Diagnostic,
        augment: dict[str, Any] | None = None,
        lead_dropout: float = 0.0,
        auxiliary_weight: float = 0.5,
        agreement: float = 0.0,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        self.augment = Augment(**augment) if augment else nn.Identity()
        self.lead_dropout, self.auxiliary_weight, self.agreement = lead_dropout, auxiliary_weight, agreement
        self.register_buffer("boost", torch.ones(network.outputs))

    def adapt(self, data: EcgData, is_pretrained: bool = False) -> None:
        # A network that is fine-tuned brings the calibration of other data.
        self.network.slope.fill_(1)
        self.network.intercept.zero_()
        prevalence = torch.from_numpy(np.nanmean(data.examples("train").targets, 0))
        self.boost.copy_((_BOOSTED_TO / prevalence).clamp(1, 20))

    def training_step(self, batch: Batch) -> Tensor:
        signal, labels = self.augment(batch["signal"]), self.network.outputs
        signal = drop_leads(signal, self.lead_dropout)
        logits = self.network.view_logits(signal)
        target = torch.cat([batch["target"], batch["auxiliary"]], -1)[:, : logits.shape[-1]]
        target = nn.functional.pad(target, (0, logits.shape[-1] - target.shape[-1]), value=torch.nan)
        goals = target.expand_as(logits)
        if len(logits) > 1:
            beliefs = logits.detach().float().sigmoid()
            goals = goals.lerp((beliefs.sum(0) - beliefs) / (len(logits) - 1), self.agreement)
        losses, known = self._losses(logits, goals).mean(0), target.isfinite()
        # A label with a hundred positives would otherwise hardly shape the features. Calibration takes the bias out.
        boost = nn.functional.pad(self.boost, (0, logits.shape[-1] - labels), value=1)
        losses = losses * torch.where(target == 1, boost, 1.0)
        loss = self.log_training_loss(self.mean_over_known(losses[:, :labels], known[:, :labels]), len(signal))
        further = self.mean_over_known(losses[:, labels:], known[:, labels:]) * batch["auxiliary"].shape[1] / labels
        return loss + self.auxiliary_weight * further

    @torch.no_grad()
    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        logits = self._validation_logits(data)
        points = {}
        for column, (label, targets) in enumerate(zip(data.labels, data.examples("val").targets.T, strict=True)):
            known, points[label] = np.isfinite(targets), {"default": 0.5}
            truth, scores = targets[known] == 1, logits[known, column]
            if truth.any() and not truth.all():
                slope, intercept = platt_scaling(truth, scores)
                self.network.slope[column], self.network.intercept[column] = slope, intercept
                points[label] = operating_points(truth, expit(slope * scores + intercept))
        return points
