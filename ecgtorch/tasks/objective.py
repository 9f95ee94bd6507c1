"""A target's loss, with unknown labels masked and classes weighted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.targets import target_named
from ecgtorch.targets.target import Loss, TargetName
from ecgtorch.transforms.printing import settings_text

ClassWeights = str | Sequence[float] | Mapping[str, float] | None

# The positives of a rare label weigh as much as if it had this prevalence, but at most this many times their own.
_BOOSTED_TO, _LARGEST_BOOST = 0.05, 20


class Objective(nn.Module):
    """Outputs and targets -> losses (row, label) or (row, 1), and which of them are known.

    Where the kind of target asks for it, targets are standardised first, by the training set's ``mean`` and ``spread``.
    """

    mean: Tensor
    spread: Tensor
    weights: Tensor
    boost: Tensor

    def __init__(
        self, target: TargetName, loss: str | Loss, class_weights: ClassWeights, boost_rare: bool = False
    ) -> None:
        super().__init__()
        self.target = target_named(target)
        named = self.target.losses
        if not named:
            raise EcgError(f"a target of {target} trains a distance; use experiment=custom_distance")
        if callable(loss) and isinstance(target, Mapping):
            raise EcgError("a mixed target has a loss for each kind; to use your own, subclass that kind of target")
        if not callable(loss) and loss not in ("auto", *named):
            raise EcgError(
                f"for a {self.target.name} target, loss must be auto, {', '.join(named)} or a module; got {loss!r}"
            )
        if class_weights is not None and not self.target.has_classes:
            raise EcgError(f"class_weights need classes, and a {self.target.name} target has none")
        if class_weights is not None and callable(loss):
            raise EcgError("class_weights go with the built-in losses; give the weights to your own loss instead")
        if isinstance(class_weights, str) and class_weights != "balanced":
            raise EcgError(f"class_weights must be balanced, or a number for each label; got {class_weights!r}")
        self.class_weights = class_weights
        self.is_fitted = False
        self.own_loss = loss if callable(loss) else None
        self.loss_name = next(iter(named)) if callable(loss) or loss == "auto" else loss
        self.boosts = boost_rare and self.target.has_thresholds and class_weights is None and self.own_loss is None
        for name, value in (("mean", 0.0), ("spread", 1.0), ("weights", 1.0), ("boost", 1.0)):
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
        return self.target.balanced_weights(targets)

    @property
    def needs_fitting(self) -> bool:
        return self.boosts or self.class_weights is not None or not self.target.has_classes

    def fit(self, targets: np.ndarray, labels: Sequence[str]) -> None:
        """Take what is needed from the training set's (example, label) targets."""
        statistics = self.target.scaling(targets)
        if self.class_weights is not None:
            statistics["weights"] = self._weights_for(targets, labels)
        if self.boosts:
            statistics["boost"] = np.clip(_BOOSTED_TO / np.nanmean(targets, 0).clip(1e-9), 1, _LARGEST_BOOST)
        self.set_statistics(statistics)

    def _with_own_loss(self, outputs: Tensor, goals: Tensor, known: Tensor) -> Tensor:
        """The user's loss, on known targets alone. It gives one number, which every known place then counts as."""
        assert self.own_loss is not None
        rows = known.any(-1)
        if not rows.any():
            return 0 * outputs.sum()
        if known[rows].all():
            return self.own_loss(outputs[rows], self.target.for_own_loss(goals[rows])).mean()
        counts = known.sum(0)
        total = 0 * outputs.sum()
        for label in counts.nonzero()[:, 0].tolist():
            own = (outputs[known[:, label], label, None], goals[known[:, label], label, None])
            total = total + counts[label] * _for_label(self.own_loss, label, len(counts))(*own).mean()
        return total / counts.sum()

    def forward(self, outputs: Tensor, targets: Tensor, softened: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """``softened`` targets are learned in place of ``targets``, which still choose the weights."""
        outputs, targets = self.target.as_rows(outputs, targets)
        known = self.target.known(targets)
        goals = ((targets if softened is None else softened) - self.mean) / self.spread
        goals = goals.nan_to_num().to(outputs.dtype)
        if self.own_loss is not None:
            return self._with_own_loss(outputs, goals, known).expand(known.shape), known
        losses = self.target.losses[self.loss_name](outputs, goals)
        if self.boosts and self.training:
            return self.target.weigh(losses, targets, self.boost), known
        if self.class_weights is None:
            return losses, known
        if not self.is_fitted and isinstance(self.class_weights, str | Mapping):
            raise EcgError("these class_weights need an EcgData; with a plain DataLoader give a number per label")
        return self.target.weigh(losses, targets, self.weights), known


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
