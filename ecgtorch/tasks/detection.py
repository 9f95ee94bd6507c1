"""Learning to find beats in noise, and to judge the noise."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, max_pool1d

from ecgtorch.data.batches import Batch
from ecgtorch.models import RobustDetector
from ecgtorch.recipes.detector.disturbances import Disturbances, Disturbed
from ecgtorch.tasks.marking import Marking

# Weights of the first stage's two losses, beside the second stage's.
_FIRST_STAGE, _QUALITY = 0.6, 0.15
# Most steps take each lead alone, which is the harder case.
_STEPS_PER_JOINT_STEP = 4


class Detection(Marking):
    """Trains a :class:`RobustDetector` to find beats in noise and to judge the quality of each lead.

    Both of its stages are trained. The true quality is known from the noise that was added. Any other detector, or
    one with an ``augment`` module of your own, is trained as :class:`Marking` does it.

    Args:
        network: The detector to train.
        augment: A dictionary of the keywords of :class:`ecgtorch.data.Augment`. Artefacts, hum and lost leads are
            added to its noise.
        **optimization: The keywords of :class:`Task`.
    """

    def __init__(
        self,
        network: nn.Module,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        **optimization: Any,
    ) -> None:
        if isinstance(network, RobustDetector) and isinstance(augment, dict) and "fs" in augment:
            augment = Disturbances(**augment)
        super().__init__(network, augment, **optimization)

    def _mean_loss(self, logits: Tensor, target: Tensor) -> Tensor:
        losses = binary_cross_entropy_with_logits(logits.float(), target.nan_to_num(), reduction="none")
        return self.mean_over_known(losses, target.isfinite())

    def training_step(self, batch: Batch) -> Tensor:
        if not isinstance(self.network, RobustDetector) or not isinstance(self.augment, Disturbances):
            return super().training_step(batch)
        signal = batch["signal"]
        target = batch["target"][:, None]
        hop = self.network.hop
        if self.global_step % _STEPS_PER_JOINT_STEP:
            target = target.expand(-1, signal.shape[1], -1).flatten(0, 1)[:, None]
            signal = signal.flatten(0, 1)[:, None]
        disturbed = self.augment.disturb(signal)
        first, quality, second = self.network.stages(disturbed.signal)
        beats = _where_a_lead_is_on(target, disturbed, hop)
        has_heart = (target > 0).any(-1, keepdim=True)
        wanted = self.augment.quality(disturbed, self.network.quality_hop) * has_heart
        wanted = wanted.masked_fill(target.isnan().all(-1, keepdim=True), torch.nan)
        loss = self._mean_loss(second, beats) + _FIRST_STAGE * self._mean_loss(first, beats)
        loss = loss + _QUALITY * self._mean_loss(quality, wanted)
        return self.log_training_loss(loss, len(signal))


def _where_a_lead_is_on(target: Tensor, disturbed: Disturbed, hop: int) -> Tensor:
    """No beats where all leads are off, and nothing known at the edges of such a stretch."""
    is_on = disturbed.is_on.any(1, keepdim=True)[..., ::hop].to(target.dtype)
    is_at_edge = max_pool1d(is_on, 3, 1, 1) + max_pool1d(-is_on, 3, 1, 1) > 0
    return (target * is_on).masked_fill(is_at_edge, torch.nan)
