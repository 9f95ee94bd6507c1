"""A training step as one CUDA graph. ECG networks are so small that a GPU would otherwise wait for the host."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from ecgtorch.data.batches import Batch
from ecgtorch.kernels.replay import Replay
from ecgtorch.targets import Target
from ecgtorch.tensors import full_precision

Losses = tuple[Tensor, Tensor]

# In shorter epochs, recording would cost more than it saves.
_FEWEST_STEPS = 10
# The Python of these packages does the same in every step of an epoch.
_STEADY_PACKAGES = ("ecgtorch.", "lightning.", "torch.nn.", "torch.optim.", "torchaudio.")


def _code_of(task: LightningModule) -> Iterator[Any]:
    """The modules, functions, hooks and callbacks that take part in a step or can change it."""
    yield from task.trainer.callbacks  # type: ignore[attr-defined]
    for module in task.modules():
        yield module
        for name, value in vars(module).items():
            if name.endswith("_hooks"):
                yield from value.values()
            elif callable(value) or isinstance(value, Target):
                yield getattr(value, "func", value)
    for weight in task.parameters():
        yield from (weight._backward_hooks or {}).values()


def is_steady(task: LightningModule) -> bool:
    """Whether all its code is known to be safe to record. Other code may count steps, or draw with NumPy."""
    is_compiled = any(module._compiled_call_impl for module in task.modules())
    origins = (str(getattr(x, "__module__", "")) for x in _code_of(task) if not inspect.isbuiltin(x))
    return not is_compiled and all(origin.startswith(_STEADY_PACKAGES) for origin in origins)


def can_replay(task: LightningModule) -> bool:
    """Processes exchange counts within a step, and float16 must scale its loss before the gradients are taken."""
    trainer = task.trainer
    is_plain = trainer.world_size == 1 and getattr(trainer.precision_plugin, "scaler", None) is None
    return task.device.type == "cuda" and is_plain and trainer.num_training_batches >= _FEWEST_STEPS


class _WithGradients(torch.autograd.Function):
    """Ties a loss to its known gradients, so that a Trainer accumulates and clips them as it does any others."""

    @staticmethod
    def forward(ctx: Any, loss: Tensor, gradients: list[Tensor], *weights: Tensor) -> Tensor:
        ctx.gradients = gradients
        return loss.clone()

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *torch._foreach_mul(ctx.gradients, scale)


class ReplayedStep:
    """Gives the ``losses`` of a batch, of which the first has gradients for the ``weights``."""

    def __init__(self, losses: Callable[[Batch], Losses], weights: Sequence[Tensor], keys: Sequence[str]) -> None:
        def with_gradients(inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor, list[Tensor], list[Tensor]]:
            loss, logged = losses(dict(zip(keys, inputs, strict=True)))
            with full_precision(loss):
                found = torch.autograd.grad(loss, weights, allow_unused=True)
            used = [weight for weight, gradient in zip(weights, found, strict=True) if gradient is not None]
            return loss.detach(), logged.detach(), [x.contiguous() for x in found if x is not None], used

        self._losses, self._keys = losses, list(keys)
        self.replay = Replay(with_gradients)

    def __call__(self, batch: Batch) -> Losses:
        is_usual = list(batch) == self._keys and all(isinstance(x, Tensor) for x in batch.values())
        if self.replay.has_given_up or not is_usual:
            return self._losses(batch)
        loss, logged, gradients, weights = self.replay(list(batch.values()))
        return _WithGradients.apply(loss, gradients, *weights), logged.clone()
