"""A batch's losses with their gradients as one CUDA graph, which Lightning sees as an ordinary loss."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.data.batches import Batch
from ecgtorch.tasks.replay import Replayed
from ecgtorch.tensors import full_precision

Losses = Callable[[Batch], tuple[Tensor, Tensor]]


def _is_known(module: nn.Module) -> bool:
    has_hooks = module._forward_hooks or module._forward_pre_hooks or module._backward_hooks
    has_functions = any(callable(vars(module).get(name)) for name in ("augment", "own_loss", "forward"))
    return type(module).__module__.startswith(("torch.nn.", "ecgtorch.")) and not (has_hooks or has_functions)


def has_known_parts(task: nn.Module) -> bool:
    """Whether all its layers are torch's or ours. Other code may count steps or call out, which no trial would show."""
    return all(map(_is_known, task.modules()))


class _WithGradients(torch.autograd.Function):
    """A loss whose gradients by the weights are known already."""

    @staticmethod
    def forward(ctx: Any, loss: Tensor, gradients: list[Tensor], *weights: Tensor) -> Tensor:
        ctx.gradients = gradients
        return loss.clone()

    @staticmethod
    def backward(ctx: Any, *scale: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *torch._foreach_mul(ctx.gradients, scale[0])


class ReplayedLosses:
    """Stands in for ``losses``, which gives the loss to learn from and the one to log."""

    def __init__(self, task: nn.Module, losses: Losses) -> None:
        self.losses = losses
        self._modules = list(task.modules())
        self._parameters = list(task.parameters())
        self._state: Any = None
        self.replayed = Replayed(self._with_gradients)

    @property
    def obstacle(self) -> str:
        return self.replayed.obstacle

    def _with_gradients(self, *tensors: Tensor) -> Sequence[Tensor | None]:
        loss, logged = self.losses(dict(zip(self._names, tensors, strict=True)))
        with full_precision(loss):
            gradients = torch.autograd.grad(loss, self._weights, allow_unused=True)
        return loss.detach(), logged.detach(), *(x if x is None else x.contiguous() for x in gradients)

    def __call__(self, batch: Batch) -> tuple[Tensor, Tensor]:
        batch = {name: x for name, x in batch.items() if isinstance(x, Tensor)}
        # A callback may thaw layers as the training goes on.
        state = list(batch), [x.training for x in self._modules], [x.requires_grad for x in self._parameters]
        if state != self._state:
            self._state, self._names = state, list(batch)
            self._weights = [x for x in self._parameters if x.requires_grad]
            self.replayed = Replayed(self._with_gradients)
        loss, logged, *gradients = self.replayed(*batch.values())
        assert logged is not None
        used = [(x, weight) for x, weight in zip(gradients, self._weights, strict=True) if x is not None]
        return _WithGradients.apply(loss, [x for x, _ in used], *(weight for _, weight in used)), logged.clone()
