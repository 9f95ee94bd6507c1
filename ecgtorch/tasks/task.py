"""What all tasks share: the optimiser, and results gathered from every process."""

import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import check_positive
from ecgtorch.models.network import Network
from ecgtorch.tasks.muon import Muon

_OPTIMIZERS: dict[str, Any] = {"adamw": torch.optim.AdamW, "muon": Muon, "sgd": torch.optim.SGD}
_WARM_UP = 0.05


class Task(LightningModule):
    """Trains a network.

    Args:
        network: The module to train.
        optimizer: ``"adamw"``, ``"muon"`` or ``"sgd"`` (plain gradient descent).
        lr: Learning rate.
        weight_decay: Applied to weight matrices alone.
        schedule: ``"cosine"``, after a short warm-up, or ``"constant"``.
    """

    def __init__(
        self,
        network: Network,
        optimizer: str = "adamw",
        lr: float = 0.01,
        weight_decay: float = 0.0,
        schedule: str = "cosine",
    ) -> None:
        super().__init__()
        check_positive(lr=lr)
        if optimizer not in _OPTIMIZERS:
            raise EcgError(f"optimizer must be one of {', '.join(_OPTIMIZERS)}; got {optimizer!r}")
        if schedule not in ("cosine", "constant"):
            raise EcgError(f"schedule must be cosine or constant, got {schedule!r}")
        self.network, self.optimizer_name, self.schedule = network, optimizer, schedule
        self.lr, self.weight_decay = lr, weight_decay
        self._kept: list[tuple[Tensor, ...]] = []

    def forward(self, signal: Tensor) -> Tensor:
        return self.network(signal)

    def adapt(self, data: EcgData, is_pretrained: bool = False) -> None:
        """Fit what the network takes from the training set before the first step. Call it before ``fit``."""
        if isinstance(data, EcgData) and not is_pretrained:
            self.network.adapt((batch["signal"], batch["target"]) for batch in data.batches("train"))

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        """Finish the trained network on the validation set, and return its operating points."""
        return {}

    def configure_optimizers(self) -> Any:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        groups = [
            {"params": [parameter for parameter in trained if parameter.ndim > 1], "weight_decay": self.weight_decay},
            {"params": [parameter for parameter in trained if parameter.ndim <= 1], "weight_decay": 0.0},
        ]
        optimizer = _OPTIMIZERS[self.optimizer_name](groups, self.lr)
        if self.schedule == "constant":
            return optimizer
        steps = max(1, self.trainer.estimated_stepping_batches)

        def factor(step: int) -> float:
            return min(1, (step + 1) / (_WARM_UP * steps)) * (1 + math.cos(math.pi * min(step / steps, 1))) / 2

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def on_train_epoch_start(self) -> None:
        # Seeded per epoch, so that a resumed run draws the same augmentations as an unbroken one.
        if not hasattr(self, "_seed"):
            self._seed = torch.initial_seed()
        torch.manual_seed(hash((self._seed, self.current_epoch, self.global_rank)) % 2**63)

    def mean_over_known(self, losses: Tensor, known: Tensor) -> Tensor:
        """The mean of ``losses`` where ``known``, such that gradients averaged over processes equal one process's."""
        count = known.sum().float()
        if self._trainer is not None and self.trainer.world_size > 1:
            count = self.trainer.strategy.reduce(count, reduce_op="sum") / self.trainer.world_size
        return torch.where(known, losses, 0.0).sum() / count.clamp(min=1e-6)

    def log_training_loss(self, loss: Tensor, batch_size: int) -> Tensor:
        self.log("train_loss", loss, on_step=False, on_epoch=True, prog_bar=True, batch_size=batch_size, sync_dist=True)
        return loss

    def keep(self, index: Tensor, *results: Tensor) -> None:
        """Hold a validation batch's results for :meth:`gathered`."""
        self._kept.append((index, *(result.detach().float() for result in results)))

    def gathered(self) -> list[Tensor]:
        """The kept results of all processes, without padding and in the data's order."""
        parts = [torch.cat(column) for column in zip(*self._kept, strict=True)]
        self._kept.clear()
        if self.trainer.world_size > 1:
            parts = [self.trainer.strategy.all_gather(part).flatten(0, 1) for part in parts]
        index, order = parts[0].sort()
        return [part[order[index >= 0]] for part in parts[1:]]
