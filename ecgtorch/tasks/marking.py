"""Learning to mark beats or waves, frame by frame."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.data.augmentation.augment import as_augmentation
from ecgtorch.data.batches import Batch
from ecgtorch.tasks.task import Task


class Marking(Task):
    """Trains a network that marks a signal frame by frame, and gives logits (batch, class, frame).

    With one class, a frame's target is a probability. With several, it is the number of the right class. A negative
    target allows several classes: it is minus the sum of ``2 ** class`` over them. NaN marks an unknown frame.

    Args:
        network: The detector or the delineator to train.
        augment: A module that changes each training batch, or a dictionary of the keywords of
            :class:`ecgtorch.data.Augment`.
        **optimization: The keywords of :class:`Task`.
    """

    def __init__(
        self,
        network: nn.Module,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        self.augment = as_augmentation(augment)

    def _losses(self, signal: Tensor, target: Tensor) -> Tensor:
        logits = self(signal).float()
        filled = target.nan_to_num()
        if logits.shape[1] == 1:
            return nn.functional.binary_cross_entropy_with_logits(logits[:, 0], filled, reduction="none")
        codes = filled.long()[:, None]
        classes = torch.arange(logits.shape[1], device=logits.device)[:, None]
        is_allowed = torch.where(codes < 0, (-codes >> classes) % 2 == 1, codes == classes)
        return -logits.log_softmax(1).masked_fill(~is_allowed, -torch.inf).logsumexp(1)

    def training_step(self, batch: Batch) -> Tensor:
        losses = self._losses(self.augment(batch["signal"]), batch["target"])
        return self.log_training_loss(self.mean_over_known(losses, batch["target"].isfinite()), len(losses))

    def validation_step(self, batch: Batch) -> None:
        known = batch["target"].isfinite()
        losses = self._losses(batch["signal"], batch["target"])
        self.keep(batch["index"], (losses * known).sum(-1), known.sum(-1))

    def on_validation_epoch_end(self) -> None:
        losses, counts = self.gathered()
        self.log_figures({"loss": losses.sum() / counts.sum()})
