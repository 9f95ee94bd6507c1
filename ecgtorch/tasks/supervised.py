"""Learning any kind of target with any network."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.data import EcgData
from ecgtorch.data.augmentation.augment import as_augmentation, drop_leads
from ecgtorch.data.batches import Batch, inputs_of
from ecgtorch.errors import EcgError
from ecgtorch.models import Bundle
from ecgtorch.models.decoding import Decoding
from ecgtorch.models.network import has_method
from ecgtorch.models.readout import Readout
from ecgtorch.models.tracks import split_tracks
from ecgtorch.targets import target_named
from ecgtorch.targets.target import Loss, TargetName, Thresholds
from ecgtorch.tasks.lead_calibration import calibrate_lead_sets
from ecgtorch.tasks.members import agreed_targets, auxiliary_losses
from ecgtorch.tasks.objective import ClassWeights, Objective
from ecgtorch.tasks.replayed_step import Losses
from ecgtorch.tasks.task import Task
from ecgtorch.tensors import upload


class Supervised(Task):
    """Trains any network from examples (batch, channel, time) to their targets, then calibrates it on validation data.

    The network's outputs are logits or, in a regression, standardised values. Unknown (NaN) targets add nothing to the
    loss. The task logs ``train_loss`` and ``val_loss``. For classes it adds ``val_error``, ``val_auc``, ``val_auprc``
    and ``val_f1``, for values ``val_mae`` and ``val_r2``, and for times to an event ``val_c_index``. These figures are
    taken over examples or frames, not over records. ``Trainer.test`` logs them as ``test_…``.

    A network of several members, such as an ensemble or one with stages, may have a method ``training_outputs``. That
    returns the members' outputs, stacked, and their logits (member, batch, label) for the data's auxiliary labels. Each
    member then has its own loss, and these count equally or by the network's ``member_weights``. A network's method
    ``prepare_for`` gets the kind of target before training starts, also when it is fine-tuned.

    Args:
        network: The module to train.
        target: The name of a kind of target in :mod:`ecgtorch.targets`, or a kind for each label. It must be the same
            as the data's.
        loss: ``"auto"`` chooses ``"bce"``, ``"cross_entropy"`` or ``"huber"`` to suit the target. A binary target may
            also have ``"mse"``, and a regression ``"mse"`` or ``"mae"``. A module is called as torch's losses are: with
            the outputs, and with class numbers for a multiclass target or else targets of the outputs' shape. It
            gets known targets alone, and so one label at a time if a batch's records know only some of theirs.
        class_weights: ``"balanced"``, or a number for each label, as a list or by name. In a binary target it weighs
            the label's positives against its negatives.
        augment: A module that changes the signals of each training batch, or a dictionary of the keywords of
            :class:`ecgtorch.data.Augment`. One that changes the targets too has ``change_batch(batch, network)``.
        lead_dropout: The share of the examples that lose some of the twelve leads.
        boost_rare: Weigh up the positives of rare binary labels in training, unless there are ``class_weights``.
        auxiliary_weight: The weight of the loss on auxiliary labels.
        agreement: The share of each member's binary targets that comes from the other members' answers. It softens
            wrong labels.
        calibrate: With False, binary outputs stay as they are and decide at 0.5, unless class weights or balanced
            sampling have biased them.
        alarm_rates: For some binary labels, the share of the validation set's negatives that their ``default``
            threshold should call at least. The best F1 on a handful of positives sets it too high for other hospitals.
        **optimization: The keywords of :class:`Task`, such as ``lr`` and ``optimizer``.
    """

    def __init__(
        self,
        network: nn.Module,
        target: TargetName = "binary",
        loss: str | Loss = "auto",
        class_weights: ClassWeights = None,
        augment: Callable[[Tensor], Tensor] | dict[str, Any] | None = None,
        lead_dropout: float = 0.0,
        boost_rare: bool = False,
        auxiliary_weight: float = 0.5,
        agreement: float = 0.0,
        calibrate: bool = True,
        alarm_rates: Mapping[str, float] | None = None,
        **optimization: Any,
    ) -> None:
        super().__init__(network, **optimization)
        self.target = target
        self.target_kind = target_named(target)
        self.objective = Objective(target, loss, class_weights, boost_rare)
        self.readout = Readout(target)
        self.loss = self.objective.loss_name if isinstance(loss, str) else "own"
        self.augment = as_augmentation(augment)
        self.lead_dropout = lead_dropout
        self.auxiliary_weight = auxiliary_weight
        self.agreement = agreement
        self.is_calibrated = False
        self._calibrates = calibrate
        self.alarm_rates = dict(alarm_rates or {})
        if not all(isinstance(rate, float) and 0 < rate < 1 for rate in self.alarm_rates.values()):
            raise EcgError(f"alarm_rates must be shares between 0 and 1, got {alarm_rates}")
        self._has_tracks = False

    def adapt(self, data: EcgData, is_pretrained: bool = False) -> None:
        if has_method(self.network, "prepare_for"):
            self.network.prepare_for(self.target_kind)  # type: ignore[operator]
        super().adapt(data, is_pretrained)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, EcgData) and data.target != self.target:
            raise EcgError(f"the task's target is {self.target}, but the data's is {data.target}; give both the same")
        if isinstance(data, EcgData) and stage == "fit":
            self._has_tracks = bool(data.preprocessing.tracks)
            if self.objective.needs_fitting:
                self.objective.fit(data.examples("train").targets, data.labels)
            self._set_calibration(np.ones(len(data.labels)), np.zeros(len(data.labels)))

    def _set_calibration(self, slope: np.ndarray, intercept: np.ndarray) -> None:
        """Pass the outputs through this line from now on, and back from standardised values to the labels' units."""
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

    def _changed_leads(self, leads: Tensor) -> Tensor:
        leads = self.augment(leads)
        return drop_leads(leads, self.lead_dropout) if self.lead_dropout else leads

    def _augmented(self, batch: Batch) -> Batch:
        if hasattr(self.augment, "change_batch"):
            return self.augment.change_batch(batch, self.network)
        if not self._has_tracks or (isinstance(self.augment, nn.Identity) and not self.lead_dropout):
            return batch | {"signal": self._changed_leads(batch["signal"])}
        # Tracks are no signals, and stay as they are.
        leads, tracks = split_tracks(batch["signal"])
        return batch | {"signal": torch.cat([self._changed_leads(leads), tracks], 1)}

    def _loss_of_members(self, members: Tensor, targets: Tensor) -> Tensor:
        softens = self.agreement and self.target_kind.has_thresholds
        goals = agreed_targets(members, targets, self.agreement) if softens else [None] * len(members)
        weights = getattr(self.network, "member_weights", [1 / len(members)] * len(members))
        total = members.new_zeros(())
        for member, goal, weight in zip(members, goals, weights, strict=False):
            losses, known = self.objective(member, targets, goal)
            total = total + weight * losses
        return self.mean_over_known(total, known)

    def batch_losses(self, batch: Batch) -> Losses:
        batch = self._augmented(batch)
        inputs, targets = inputs_of(batch), batch["target"]
        if not has_method(self.network, "training_outputs"):
            loss = self.mean_over_known(*self.objective(self(*inputs), targets))
            return loss, loss
        members, auxiliary = self.network.training_outputs(*inputs)  # type: ignore[operator]
        loss = self._loss_of_members(members, targets)
        if auxiliary is None or "auxiliary" not in batch:
            return loss, loss
        # Summed over the auxiliary labels, so that at a weight of 1 each counts as much as one of the network's own.
        share = self.auxiliary_weight * batch["auxiliary"].shape[1] / members.shape[2]
        side_loss = self.mean_over_known(*auxiliary_losses(auxiliary, batch["auxiliary"], self.agreement))
        return loss + share * side_loss, loss

    def validation_step(self, batch: Batch) -> None:
        self.keep(batch["index"], *self.target_kind.for_validation(self(*inputs_of(batch)), batch["target"]))

    def on_validation_epoch_end(self) -> None:
        outputs, targets = self.gathered()
        losses, known = self.objective(outputs, targets)
        # On the host, since the figures need float64, which Apple's GPUs lack, and would wait for any GPU many times.
        outputs, truth = self.target_kind.as_rows(outputs.cpu().double(), targets.cpu())
        values = Readout(self.target, **self.readout.calibration)(outputs)
        figures = self.target_kind.epoch_figures(truth.numpy(), values.numpy())
        self.log_figures({"loss": float(losses[known].mean())} | figures)

    def predict_step(self, batch: Batch) -> Tensor:
        """Return probabilities or values (example, label). They are calibrated once :meth:`calibrate` has run."""
        return self.readout(super().predict_step(batch))

    @torch.no_grad()
    def _validation_rows(self, data: EcgData, mask: Tensor | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and the targets, as rows. A ``mask`` takes channels away."""
        self.eval()
        kind, rows = self.target_kind, []
        for batch in data.batches("val"):
            signal, *covariates = inputs_of(batch)
            outputs = self(*(upload(x, self.device) for x in (signal if mask is None else signal * mask, *covariates)))
            rows.append(kind.as_rows(*kind.for_validation(outputs, upload(batch["target"], self.device))))
        outputs, targets = (torch.cat(column).cpu() for column in zip(*rows, strict=True))
        return outputs.double().numpy(), targets.numpy()

    def calibrate(self, data: EcgData) -> Thresholds:
        """Calibrate the outputs on the validation set, by a line per label. Those that give marks stay as they are.

        Returns:
            The decision thresholds of each binary label. ``default`` has the best F1, ``sensitive`` has a sensitivity
            of 95 %, and ``specific`` has a specificity of 95 %. Other kinds of target have no thresholds.
        """
        kind = self.target_kind
        if kind.gives_marks:
            return {}
        is_biased = self.objective.class_weights is not None or self.objective.boosts or data.balanced
        if kind.has_thresholds and not self._calibrates and not is_biased:
            return {label: {"default": 0.5} for label in data.labels}
        outputs, truth = self._validation_rows(data)
        if not np.isfinite(outputs).all():
            raise EcgError("the trained network's outputs are not finite; train again with a lower learning rate")
        statistics = self.objective.statistics()
        slope, intercept = kind.fit_lines(outputs, (truth - statistics["mean"]) / statistics["spread"])
        self._set_calibration(slope, intercept)
        self.is_calibrated = True
        values = kind.link(torch.from_numpy(outputs * slope + intercept)).numpy()
        return self._thresholds(data.labels, truth, values, list(data.preprocessing.leads))

    def _thresholds(self, labels: list[str], truth: np.ndarray, scores: np.ndarray, leads: list[str]) -> Thresholds:
        """From the (example, label) results that these leads gave."""
        thresholds = self.target_kind.thresholds(labels, truth, scores)
        for label, column, own in zip(labels, truth.T, scores.T, strict=True):
            if label in self.alarm_rates and "default" in thresholds.get(label, {}) and (column == 0).any():
                at_rate = float(np.quantile(own[column == 0], 1 - self.alarm_rates[label]))
                thresholds[label]["default"] = min(thresholds[label]["default"], at_rate)
        return thresholds

    def bundle(self, data: EcgData, settings: dict[str, Any] | None = None) -> Bundle:
        bundle = super().bundle(data, settings)
        bundle.calibration = self.readout.calibration
        bundle.provenance["validation_chose"] = ["the calibration"] if self.is_calibrated else []
        # A monitor makes its own episodes.
        if self.target_kind.reads == "intervals" and not data.preprocessing.stage_class.needs_reference:
            decoding = Decoding.fitted(data.intervals("train"), data.preprocessing.window)
            return replace(bundle, decoding=msgspec.to_builtins(decoding))
        # A label of that name would collide with the column in which a row lists those that its leads cannot support.
        is_possible = data.preprocessing.takes_subsets and "unsupported" not in data.labels
        if self.is_calibrated and self.target_kind.has_thresholds and is_possible:
            thresholds_of = partial(self._thresholds, data.labels)
            sets = calibrate_lead_sets(data, lambda mask: self._validation_rows(data, mask)[0], thresholds_of)
            bundle.lead_sets = [item._asdict() for item in sets]
        return bundle
