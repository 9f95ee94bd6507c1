"""Optimisers and schedules, by name or from the user's own factories."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

from ecgtorch.errors import EcgError
from ecgtorch.tasks.muon import Muon

Factory = Callable[..., Any]

_OPTIMIZERS: dict[str, Factory] = {"adamw": torch.optim.AdamW, "muon": Muon, "sgd": torch.optim.SGD}
_SCHEDULES = ("cosine", "constant")
# The share of all steps over which the cosine schedule rises to the full learning rate.
_WARM_UP = 0.05


def check_choices(optimizer: Any, schedule: Any, interval: str) -> None:
    for role, choice, names in (("optimizer", optimizer, list(_OPTIMIZERS)), ("schedule", schedule, _SCHEDULES)):
        if not callable(choice) and choice not in names:
            raise EcgError(f"{role} must be one of {', '.join(names)}, or a class; got {choice!r}")
    if interval not in ("epoch", "step"):
        raise EcgError(f"schedule_interval must be epoch or step, got {interval!r}")


def _built(role: str, factory: Factory, *values: Any, **keywords: Any) -> Any:
    try:
        return factory(*values, **keywords)
    except (TypeError, ValueError) as error:
        raise EcgError(f"cannot build the {role}: {error}") from error


def build_optimizer(module: nn.Module, optimizer: str | Factory, lr: float, weight_decay: float) -> Optimizer:
    """Keywords that are bound to a ``functools.partial`` outrank ``lr`` and ``weight_decay``."""
    factory = _OPTIMIZERS[optimizer] if isinstance(optimizer, str) else optimizer
    bound = getattr(factory, "keywords", {})
    trained = [parameter for parameter in module.parameters() if parameter.requires_grad]
    groups = [
        {"params": [x for x in trained if x.ndim > 1], "weight_decay": bound.get("weight_decay", weight_decay)},
        {"params": [x for x in trained if x.ndim <= 1], "weight_decay": 0.0},
    ]
    return _built("optimizer", factory, groups, lr=bound.get("lr", lr))


def build_schedule(optimizer: Optimizer, schedule: str | Factory, interval: str, steps: int) -> dict[str, Any]:
    """Lightning's ``lr_scheduler`` entry, for a training of ``steps`` steps."""

    def cosine(step: int) -> float:
        warm_up = min(1, (step + 1) / (_WARM_UP * steps))
        progress = min(step / steps, 1)
        return warm_up * (1 + math.cos(math.pi * progress)) / 2

    if isinstance(schedule, str):
        return {"scheduler": LambdaLR(optimizer, cosine), "interval": "step"}
    if "total_steps" in inspect.signature(schedule).parameters:
        length = {"total_steps": steps} if "total_steps" not in getattr(schedule, "keywords", {}) else {}
        scheduler = _built("schedule", schedule, optimizer, **length)
        if (planned := getattr(scheduler, "total_steps", steps)) < steps:
            raise EcgError(f"the schedule has {planned} steps, and the training {steps}; leave out its total_steps")
        return {"scheduler": scheduler, "interval": "step"}
    scheduler = _built("schedule", schedule, optimizer)
    if isinstance(scheduler, ReduceLROnPlateau):
        # Not strict, since some experiments do not validate after every epoch.
        return {"scheduler": scheduler, "monitor": "val_loss", "strict": False}
    return {"scheduler": scheduler, "interval": interval}
