"""Training and calibrating the curvature-scale-space screener."""

from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from ecgtorch.data import EcgData
from ecgtorch.data.batches import Batch
from ecgtorch.errors import EcgError
from ecgtorch.metrics.calibration import operating_points, platt_scaling, screening_thresholds
from ecgtorch.models.css_screen import CssScreen
from ecgtorch.tasks.classifier import Classifier


class Screening(Classifier):
    """Learns a :class:`ecgtorch.models.CssScreen` through the soft matcher, then sets its two thresholds.

    Args:
        network: The screener.
        missed: Share of the abnormal validation records that may be called normal.
        false_alarms: Share of the normal ones that may be called abnormal.
        jitter: Standard deviation of the log gain in training. Arcs also move by this many tenths of a second.
        **optimization: Keywords of :class:`Task`.
    """

    network: CssScreen

    def __init__(
        self,
        network: CssScreen,
        missed: float = 0.02,
        false_alarms: float = 0.05,
        jitter: float = 0.1,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        if self.target != "binary":
            raise EcgError(f"a screener's target is binary, not {self.target}")
        self.missed, self.false_alarms, self.jitter = missed, false_alarms, jitter
        self._arcs: dict[tuple[bool, int], Tensor] = {}

    def setup(self, stage: str) -> None:
        super().setup(stage)
        # The next call of a Trainer may bring other data.
        self._arcs.clear()

    def _arcs_of(self, batch: Batch) -> Tensor:
        """A beat's arcs never change, and take far longer to find than to match."""
        keys = [(self.training, index) for index in batch["index"].tolist()]
        if not all(key in self._arcs for key in keys):
            self._arcs |= zip(keys, self.network.arcs(batch["signal"]), strict=True)
        return torch.stack([self._arcs[key] for key in keys])

    def training_step(self, batch: Batch) -> Tensor:
        arcs, target = self._arcs_of(batch), batch["target"]
        # Tops follow a shift and ignore a gain, so both can be applied to the arcs themselves.
        draws = self.jitter * torch.randn(3, *arcs.shape[:2], 1, 1, device=arcs.device)
        arcs[..., 2:] *= (draws[0, :, :1] + draws[1] / 2).exp()
        arcs[..., :1] += 0.1 * self.network.fs * draws[2, :, :1]
        loss = self.mean_over_known(*self.objective(self.network.logits(arcs), target))
        return self.log_training_loss(loss, len(arcs))

    def validation_step(self, batch: Batch) -> None:
        self.keep(batch["index"], self.network.logits(self._arcs_of(batch)), batch["target"])

    @torch.no_grad()
    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        self.network.slope.fill_(1)
        self.network.intercept.zero_()
        targets = data.examples("val").targets[:, 0]
        logits = self._validation_outputs(data)[:, 0]
        truth, logits = targets[np.isfinite(targets)] == 1, logits[np.isfinite(targets)]
        if truth.all() or not truth.any():
            raise EcgError("the validation set has a single class, so the screener's thresholds cannot be set")
        slope, intercept = platt_scaling(truth, logits)
        self.network.slope.fill_(slope)
        self.network.intercept.fill_(intercept)
        self.is_calibrated = True
        scores = expit(slope * logits + intercept)
        points = operating_points(truth, scores) | screening_thresholds(truth, scores, self.missed, self.false_alarms)
        return {data.labels[0]: points}
