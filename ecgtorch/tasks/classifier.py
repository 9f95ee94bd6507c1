"""Learning one or several binary labels."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torchmetrics.functional.classification import binary_auroc

from ecgtorch.data import EcgData
from ecgtorch.data.batches import Batch
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import upload
from ecgtorch.models.network import Network
from ecgtorch.tasks.task import Task


class Classifier(Task):
    """Trains a network that gives a logit per label. Unknown (NaN) targets add nothing.

    It logs ``train_loss``, and ``val_loss``, ``val_error`` and ``val_auc`` over examples, averaged over labels.

    Args:
        network: (batch, channel, time) -> (batch, label).
        loss: ``"bce"``, or ``"mse"`` on the sigmoid's output.
        **optimization: Keywords of :class:`Task`.
    """

    def __init__(self, network: Network, loss: str = "bce", **optimization: Any) -> None:
        super().__init__(network, **optimization)
        if loss not in ("bce", "mse"):
            raise EcgError(f"loss must be bce or mse, got {loss!r}")
        self.loss = loss

    def _losses(self, logits: Tensor, target: Tensor) -> Tensor:
        logits, target = logits.float(), target.nan_to_num()
        if self.loss == "mse":
            return (logits.sigmoid() - target).square()
        return nn.functional.binary_cross_entropy_with_logits(logits, target, reduction="none")

    def training_step(self, batch: Batch) -> Tensor:
        signal, target = batch["signal"], batch["target"]
        loss = self.mean_over_known(self._losses(self(signal), target), target.isfinite())
        return self.log_training_loss(loss, len(signal))

    def validation_step(self, batch: Batch) -> None:
        self.keep(batch["index"], self(batch["signal"]), batch["target"])

    def on_validation_epoch_end(self) -> None:
        # On the host, since the figures need float64, which Apple's GPUs lack, and would wait for any GPU many times.
        logits, target = (part.cpu() for part in self.gathered())
        known = target.isfinite()
        areas = [
            binary_auroc(scores[rows].double().sigmoid(), truth[rows].long())
            for scores, truth, rows in zip(logits.T, target.T, known.T, strict=True)
            if len(truth[rows].unique()) == 2
        ]
        figures = {
            "val_loss": self._losses(logits, target)[known].mean(),
            "val_error": ((logits >= 0) != (target == 1))[known].float().mean(),
            "val_auc": torch.stack(areas).mean() if areas else logits.new_tensor(0.5),
        }
        self.log_dict(
            {name: value.float().to(self.device) for name, value in figures.items()}, prog_bar=True, sync_dist=True
        )

    @torch.no_grad()
    def _validation_logits(self, data: EcgData) -> np.ndarray:
        logits = [self(upload(batch["signal"], self.device)) for batch in data.batches("val")]
        return torch.cat(logits).cpu().double().numpy()

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        return {label: {"default": 0.5} for label in data.labels}
