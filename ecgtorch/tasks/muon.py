"""Muon (Jordan et al., 2024) for the hidden weights of a network, with AdamW for the rest."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from ecgtorch.devices import has_bfloat16
from ecgtorch.kernels.replay import Replay

# The quintic of the Newton–Schulz iteration, which pushes every singular value towards 1.
_A, _B, _C = 3.4445, -4.775, 2.0315
_ITERATIONS = 5
# A matrix with a shorter side, such as an input or output layer, is left to AdamW.
_SMALLEST_SIDE = 16
_MOMENTUM = 0.9
# The root mean square to which an update is scaled. It is about that of AdamW's, so the two share one learning rate.
_UPDATE_SIZE = 0.2


def is_hidden_weight(parameter: Tensor) -> bool:
    return parameter.ndim > 1 and min(len(parameter), parameter[0].numel()) >= _SMALLEST_SIDE


def _orthogonalised(update: Tensor) -> Tensor:
    matrix = update.flatten(1)
    is_tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if is_tall else matrix).div(matrix.norm() + 1e-12)
    x = x.bfloat16() if has_bfloat16(x.device) else x
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=_B, alpha=_C), x, beta=_A)
    if is_tall:
        x = x.T
    return x.reshape(update.shape).to(update.dtype) * (_UPDATE_SIZE * max(matrix.shape) ** 0.5)


def _all_orthogonalised(updates: Sequence[Tensor]) -> list[Tensor]:
    return [_orthogonalised(update) for update in updates]


class Muon(torch.optim.AdamW):
    """AdamW, except that hidden weights step along their orthogonalised momentum. torch's own takes no convolutions."""

    @cached_property
    def _orthogonalise(self) -> Replay:
        return Replay(_all_orthogonalised)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                if weights := [x for x in group["params"] if x.grad is not None and is_hidden_weight(x)]:
                    self._move(weights, group)
        super().step()
        return loss

    def _move(self, weights: list[Tensor], group: dict[str, Any]) -> None:
        """It takes their gradients away, so that AdamW leaves these weights alone."""
        gradients: list[Any] = [weight.grad for weight in weights]
        for weight in weights:
            weight.grad = None
            if not self.state[weight]:
                # AdamW expects a step count in every state that it loads.
                self.state[weight] = {"momentum": torch.zeros_like(weight), "step": torch.zeros(())}
        momenta = [self.state[weight]["momentum"] for weight in weights]
        torch._foreach_lerp_(momenta, gradients, 1 - _MOMENTUM)
        torch._foreach_mul_(weights, 1 - group["lr"] * group["weight_decay"])
        nesterov = torch._foreach_lerp(gradients, momenta, _MOMENTUM)
        torch._foreach_sub_(weights, self._orthogonalise(nesterov), alpha=group["lr"])
