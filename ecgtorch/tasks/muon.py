"""Muon (Jordan et al., 2024) for the hidden weights of a network, with AdamW for the rest."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ecgtorch.devices import has_bfloat16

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


class Muon(torch.optim.AdamW):
    """AdamW, except that hidden weights step along their orthogonalised momentum. torch's own takes no convolutions."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    if weight.grad is not None and is_hidden_weight(weight):
                        self._move(weight, weight.grad, group)
                        weight.grad = None
        super().step()
        return loss

    def _move(self, weight: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        if not self.state[weight]:
            # AdamW expects a step count in every state that it loads.
            self.state[weight] = {"momentum": torch.zeros_like(weight), "step": torch.zeros(())}
        momentum = self.state[weight]["momentum"].lerp_(gradient, 1 - _MOMENTUM)
        weight.mul_(1 - group["lr"] * group["weight_decay"])
        nesterov = gradient.lerp(momentum, _MOMENTUM)
        weight.sub_(_orthogonalised(nesterov), alpha=group["lr"])
