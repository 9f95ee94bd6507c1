"""Learning labels, classes or values with any network."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from ecgtorch.data import EcgData
from ecgtorch.data.augmentation.augment import as_augmentation
from ecgtorch.data.batches import Batch
from ecgtorch.errors import EcgError
from ecgtorch.metrics.calibration import (
    calibration_line,
    least_squares_line,
    operating_points,
    platt_scaling,
    softmax_scaling,
    varies,
)
from ecgtorch.metrics.regression import regression_figures
from ecgtorch.metrics.scores import calls, macro_figures
from ecgtorch.models import Bundle
from ecgtorch.models.readout import Readout, as_columns
from ecgtorch.models.tracks import split_tracks
from ecgtorch.tasks.lead_calibration import Thresholds, calibrate_lead_sets
from ecgtorch.tasks.objective import ClassWeights, Loss, Objective
from ecgtorch.tasks.task import Task
from ecgtorch.tensors import upload


def _figures(target: str, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
    """Over examples, and averaged over labels."""
    if target == "regression":
        per_label = [regression_figures(*columns) for columns in zip(truth.T, values.T, strict=True)]
        return {name: float(np.mean([figures[name] for figures in per_label])) for name in ("mae", "r2")}
    called = calls(target, values)
    known = np.isfinite(truth)
    is_wrong = called != (truth == 1)
    errors = is_wrong.any(1)[known[:, 0]] if target == "multiclass" else is_wrong[known]
    figures = {"error": float(errors.mean()) if len(errors) else np.nan} | macro_figures(truth, values, called)
    # Early stopping ends a run at a NaN, and with a single class no ranking is better than chance.
    if np.isnan(figures["auc"]):
        figures["auc"] = 0.5
    return figures


class Supervised(Task):
    """Trains any network from (batch, channel, time) to an output per label, then calibrates it on validation data.

    The network's outputs are logits or, in a regression, standardised values. Unknown (NaN) targets add nothing to the
    loss. The task logs ``train_loss`` and ``val_loss``. For classes it adds ``val_error``, ``val_auc``, ``val_auprc``
    and ``val_f1``, and for values ``val_mae`` and ``val_r2``. These figures are taken over examples, not over records.
    ``Trainer.test`` logs them as ``test_…``.

    Args:
        network: The module to train.
        target: ``"binary"``, ``"multiclass"`` or ``"regression"``. It must be the same as the data's.
        loss: ``"auto"`` chooses ``"bce"``, ``"cross_entropy"`` or ``"huber"`` to suit the target. A binary target may
            also have ``"mse"``, and a regression ``"mse"`` or ``"mae"``. A module is called as torch's losses are: with
            the outputs, and with class numbers for a multiclass target or else targets of the outputs' shape. It
            gets known targets alone, and so one label at a time if a batch's records know only some of theirs.
        class_weights: ``"balanced"``, or a number for each label, as a list or by name. In a binary target it weighs
            the label's positives against its negatives.
        augment: A module that changes each training batch, or a dictionary of the keywords of
            :class:`ecgtorch.data.Augment`.
        **optimization: The keywords of :class:`Task`, such as ``lr`` and ``optimizer``.
    """

    def __init__(
        self,
        network: nn.Module,
        target: str = "binary",
        loss: str | Loss = "auto",
        class_weights: ClassWeights = None,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        self.target = target
        self.objective = Objective(target, loss, class_weights)
        self.readout = Readout(target)
        self.loss = self.objective.loss_name if isinstance(loss, str) else "own"
        self.augment = as_augmentation(augment)
        self.is_calibrated = False
        self._has_tracks = False

    def setup(self, stage: str) -> None:
        super().setup(stage)
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, EcgData) and data.target != self.target:
            raise EcgError(f"the task's target is {self.target}, but the data's is {data.target}; give both the same")
        if isinstance(data, EcgData) and stage == "fit":
            self._has_tracks = data.preprocessing.tracks
            self.objective.fit(data.examples("train").targets, data.labels)
            self._set_calibration(np.ones(len(data.labels)), np.zeros(len(data.labels)))

    def _set_calibration(self, slope: np.ndarray, intercept: np.ndarray) -> None:
        """Pass the outputs through this line from now on and, in a regression, back to the labels' units."""
        if self.target == "regression":
            statistics = self.objective.statistics()
            slope = slope * statistics["spread"]
            intercept = intercept * statistics["spread"] + statistics["mean"]
        is_identity = (slope == 1).all() and not intercept.any()
        line = () if is_identity else (slope.tolist(), intercept.tolist())
        self.readout = Readout(self.target, *line).to(self.device)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["ecgtorch_targets"] = {"statistics": self.objective.statistics(), "line": self.readout.calibration}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        if stored := checkpoint.get("ecgtorch_targets"):
            self.objective.set_statistics(stored["statistics"])
            self.readout = Readout(self.target, **stored["line"]).to(self.device)

    def _with_changed_leads(self, examples: Tensor, change: Callable[[Tensor], Tensor]) -> Tensor:
        """Tracks are no signals, and stay as they are."""
        if not self._has_tracks or isinstance(change, nn.Identity):
            return change(examples)
        leads, tracks = split_tracks(examples)
        return torch.cat([change(leads), tracks], 1)

    def training_step(self, batch: Batch) -> Tensor:
        signal = self._with_changed_leads(batch["signal"], self.augment)
        outputs = self(signal)
        losses, known = self.objective(outputs, batch["target"])
        return self.log_training_loss(self.mean_over_known(losses, known), len(outputs))

    def validation_step(self, batch: Batch) -> None:
        self.keep(batch["index"], as_columns(self(batch["signal"])), batch["target"])

    def on_validation_epoch_end(self) -> None:
        outputs, targets = self.gathered()
        losses, known = self.objective(outputs, targets)
        # On the host, since the figures need float64, which Apple's GPUs lack, and would wait for any GPU many times.
        outputs = outputs.cpu().double()
        truth = targets.cpu().numpy()
        values = Readout(self.target, **self.readout.calibration)(outputs).numpy()
        self.log_figures({"loss": float(losses[known].mean())} | _figures(self.target, truth, values))

    def predict_step(self, batch: Batch) -> Tensor:
        """Return probabilities or values (example, label). They are calibrated once :meth:`calibrate` has run."""
        return self.readout(super().predict_step(batch))

    @torch.no_grad()
    def _validation_outputs(self, data: EcgData, mask: Tensor | None = None) -> np.ndarray:
        self.eval()
        signals = (batch["signal"] if mask is None else batch["signal"] * mask for batch in data.batches("val"))
        outputs = [as_columns(self(upload(signal, self.device))) for signal in signals]
        return torch.cat(outputs).cpu().double().numpy()

    def _calibration(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A slope and an intercept per label. A label that the validation set cannot judge keeps 1 and 0."""
        if self.target == "multiclass":
            known = np.isfinite(truth[:, 0])
            slope, intercepts = softmax_scaling(truth[known].argmax(1), outputs[known])
            return np.full(truth.shape[1], slope), intercepts
        statistics = self.objective.statistics()
        truth = (truth - statistics["mean"]) / statistics["spread"]
        fit = least_squares_line if self.target == "regression" else platt_scaling
        lines = np.array([calibration_line(true, own, fit) for true, own in zip(truth.T, outputs.T, strict=True)])
        return lines[:, 0], lines[:, 1]

    def calibrate(self, data: EcgData) -> dict[str, dict[str, float]]:
        """Calibrate the outputs on the validation set, by a line per label. Classes share one slope.

        Returns:
            The decision thresholds of each binary label. ``default`` has the best F1, ``sensitive`` has a sensitivity
            of 95 %, and ``specific`` has a specificity of 95 %. Other kinds of target have no thresholds.
        """
        outputs = self._validation_outputs(data)
        truth = data.examples("val").targets
        if not np.isfinite(outputs).all():
            raise EcgError("the trained network's outputs are not finite; train again with a lower learning rate")
        slope, intercept = self._calibration(outputs, truth)
        self._set_calibration(slope, intercept)
        self.is_calibrated = True
        if self.target != "binary":
            return {}
        return self._thresholds(data.labels, truth, expit(outputs * slope + intercept), list(data.preprocessing.leads))

    def _thresholds(self, labels: list[str], truth: np.ndarray, scores: np.ndarray, leads: list[str]) -> Thresholds:
        """The operating points of binary labels, from the (example, label) probabilities that these leads gave."""
        points = {label: {"default": 0.5} for label in labels}
        for label, column, own in zip(labels, truth.T, scores.T, strict=True):
            if varies(column):
                known = np.isfinite(column)
                points[label] = operating_points(column[known] == 1, own[known])
        return points

    def bundle(self, data: EcgData, settings: dict[str, Any] | None = None) -> Bundle:
        bundle = super().bundle(data, settings)
        bundle.target = self.target
        bundle.calibration = self.readout.calibration
        bundle.provenance["validation_chose"] = ["the calibration"] if self.is_calibrated else []
        # A label of that name would collide with the column in which a row lists those that its leads cannot support.
        is_possible = data.preprocessing.takes_subsets and "unsupported" not in data.labels
        if self.is_calibrated and self.target == "binary" and is_possible:
            outputs_with = partial(self._validation_outputs, data)
            thresholds_of = partial(self._thresholds, data.labels)
            bundle.lead_sets = [item._asdict() for item in calibrate_lead_sets(data, outputs_with, thresholds_of)]
        return bundle
