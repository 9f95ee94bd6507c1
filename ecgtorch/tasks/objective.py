"""The loss of each kind of target, with unknown labels masked and classes weighted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ecgtorch.errors import EcgError
from ecgtorch.models.readout import as_columns, check_target
from ecgtorch.tensors import as_float
from ecgtorch.transforms.printing import settings_text

Loss = Callable[[Tensor, Tensor], Tensor]
ClassWeights = str | Sequence[float] | Mapping[str, float] | None

# The first of each kind is its default.
_LOSSES: dict[str, dict[str, Loss]] = {
    "binary": {
        "bce": lambda x, y: functional.binary_cross_entropy_with_logits(x, y, reduction="none"),
        "mse": lambda x, y: (x.sigmoid() - y).square(),
    },
    "multiclass": {"cross_entropy": lambda x, y: -(x.log_softmax(-1) * y).sum(-1, keepdim=True)},
    "regression": {
        "huber": lambda x, y: functional.huber_loss(x, y, reduction="none"),
        "mse": lambda x, y: (x - y).square(),
        "mae": lambda x, y: (x - y).abs(),
    },
}


class Objective(nn.Module):
    """Outputs and targets (batch, label) -> losses, and which of them are known: (batch, label), or 1 for classes.

    A regression's targets are standardised first, by the training set's ``mean`` and ``spread``.
    """

    mean: Tensor
    spread: Tensor
    weights: Tensor

    def __init__(self, target: str, loss: str | Loss, class_weights: ClassWeights) -> None:
        super().__init__()
        named = _LOSSES[check_target(target)]
        if not callable(loss) and loss not in ("auto", *named):
            raise EcgError(f"for a {target} target, loss must be auto, {', '.join(named)} or a module; got {loss!r}")
        if class_weights is not None and target == "regression":
            raise EcgError("class_weights need classes, and a regression has none")
        if class_weights is not None and callable(loss):
            raise EcgError("class_weights go with the built-in losses; give the weights to your own loss instead")
        if isinstance(class_weights, str) and class_weights != "balanced":
            raise EcgError(f"class_weights must be balanced, or a number for each label; got {class_weights!r}")
        self.target = target
        self.class_weights = class_weights
        self.is_fitted = False
        self.own_loss = loss if callable(loss) else None
        self.loss_name = next(iter(named)) if callable(loss) or loss == "auto" else loss
        for name, value in (("mean", 0.0), ("spread", 1.0), ("weights", 1.0)):
            self.register_buffer(name, torch.tensor([value]), persistent=False)
        if class_weights is not None and not isinstance(class_weights, str | Mapping):
            self.weights = _positive(class_weights)

    def extra_repr(self) -> str:
        loss = self.loss_name if self.own_loss is None else "own"
        return settings_text({"target": self.target, "loss": loss, "class_weights": self.class_weights})

    def statistics(self) -> dict[str, list[float]]:
        return {name: getattr(self, name).tolist() for name in ("mean", "spread", "weights")}

    def set_statistics(self, statistics: Mapping[str, Any]) -> None:
        for name, values in statistics.items():
            setattr(self, name, torch.tensor(values, dtype=torch.float32, device=self.mean.device))
        self.is_fitted = True

    def _weights_for(self, targets: np.ndarray, labels: Sequence[str]) -> Any:
        if isinstance(self.class_weights, Mapping):
            given = {str(label): weight for label, weight in self.class_weights.items()}
            if unknown := [label for label in given if label not in labels]:
                raise EcgError(f"class_weights names {unknown[0]!r}, but the labels are {', '.join(labels)}")
            return _positive([given.get(label, 1.0) for label in labels]).tolist()
        if not isinstance(self.class_weights, str):
            if len(self.weights) != len(labels):
                raise EcgError(f"class_weights has {len(self.weights)} numbers for {len(labels)} labels")
            return self.weights.tolist()
        positives, negatives = (targets == 1).sum(0).clip(1), (targets == 0).sum(0).clip(1)
        return negatives / positives if self.target == "binary" else positives.mean() / positives

    def fit(self, targets: np.ndarray, labels: Sequence[str]) -> None:
        """Take what is needed from the training set's (example, label) targets."""
        statistics = {} if self.class_weights is None else {"weights": self._weights_for(targets, labels)}
        if self.target == "regression":
            statistics = {"mean": np.nanmean(targets, 0, float), "spread": np.nanstd(targets, 0, float)}
        self.set_statistics(statistics)

    def _with_own_loss(self, outputs: Tensor, goals: Tensor, known: Tensor) -> Tensor:
        """The user's loss, on known targets alone. It gives one number, which every known place then counts as."""
        assert self.own_loss is not None
        rows = known.any(-1)
        if not rows.any():
            return 0 * outputs.sum()
        if self.target == "multiclass":
            return self.own_loss(outputs[rows], goals[rows].argmax(-1)).mean()
        if known[rows].all():
            return self.own_loss(outputs[rows], goals[rows]).mean()
        counts = known.sum(0)
        total = 0 * outputs.sum()
        for label in counts.nonzero()[:, 0].tolist():
            own = (outputs[known[:, label], label, None], goals[known[:, label], label, None])
            total = total + counts[label] * _for_label(self.own_loss, label, len(counts))(*own).mean()
        return total / counts.sum()

    def forward(self, outputs: Tensor, targets: Tensor, softened: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """``softened`` targets are learned in place of ``targets``, which still choose the weights."""
        outputs = as_float(as_columns(outputs))
        known = targets.isfinite()
        if outputs.shape != targets.shape:
            raise EcgError(f"the network gives {tuple(outputs.shape)} for targets of shape {tuple(targets.shape)}")
        goals = targets if softened is None else softened
        if self.target == "regression":
            goals = (goals - self.mean) / self.spread
        goals = goals.nan_to_num().to(outputs.dtype)
        if self.target == "multiclass":
            known = known[:, :1]
        if self.own_loss is not None:
            return self._with_own_loss(outputs, goals, known).expand(known.shape), known
        losses = _LOSSES[self.target][self.loss_name](outputs, goals)
        if self.class_weights is None:
            return losses, known
        if not self.is_fitted and isinstance(self.class_weights, str | Mapping):
            raise EcgError("these class_weights need an EcgData; with a plain DataLoader give a number per label")
        if self.target == "binary":
            return losses * torch.where(targets == 1, self.weights, 1.0), known
        return losses * (targets.nan_to_num() * self.weights).sum(-1, keepdim=True), known


def _for_label(loss: Loss, label: int, labels: int) -> Loss:
    """A module with its own share of each tensor that has a number per label, such as ``pos_weight``."""
    if not isinstance(loss, nn.Module):
        return loss
    attributes = {name: value for name, value in vars(loss).items() if isinstance(value, Tensor)}
    tensors = attributes | dict(loss.named_buffers()) | dict(loss.named_parameters())
    shares = {name: x[..., label, None] for name, x in tensors.items() if x.shape[-1:] == (labels,)}
    return lambda *pair: torch.func.functional_call(loss, shares, pair)


def _positive(weights: Any) -> Tensor:
    numbers = np.asarray(weights)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf" or not (np.isfinite(numbers) & (numbers > 0)).all():
        raise EcgError(f"class_weights must be a positive number for each label, got {weights!r}")
    return torch.tensor(numbers, dtype=torch.float32)
