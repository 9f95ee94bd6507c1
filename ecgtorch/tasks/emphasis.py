"""Weighing an embedding's directions, so that a linear model of it needs fewer labels."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor, nn

from ecgtorch.models.network import output_layers
from ecgtorch.targets import Embedding
from ecgtorch.tensors import full_precision

# Each principal direction is scaled by this power of its spread, which counts as at least this share of the largest.
_POWER, _LEAST_SPREAD = 0.75, 0.04


def _embeddings(network: nn.Module, batches: Sequence[Tensor]) -> Tensor:
    with full_precision(batches[0]):
        return torch.cat([Embedding().shaped(network(signals)) for signals in batches]).cpu().double()


@torch.no_grad()
def emphasised(network: nn.Module, batches: Sequence[Tensor]) -> nn.Module:
    """A copy whose last layer shrinks the directions in which these examples vary little, and loses none.

    A regression on a few labels would otherwise fit their noise. A network that does not end in a linear or
    convolutional layer comes back as it is.
    """
    copy, names = deepcopy(network).eval(), output_layers(network)
    layer = dict(copy.named_modules()).get(names[-1]) if names else None
    if not isinstance(layer, nn.Linear | nn.Conv1d):
        return network
    before = _embeddings(copy, batches)
    if len(layer.weight) != before.shape[1] or len(before) < 2 or not before.var(0).sum() > 0:
        return network
    variances, directions = torch.linalg.eigh(torch.atleast_2d(before.T.cov()))
    spreads = (variances / variances.max()).clamp(min=_LEAST_SPREAD**2).sqrt()
    # Turned back afterwards, so that standardising each feature does not undo it.
    weighing = directions * spreads**_POWER @ directions.T
    for tensor in layer.parameters():
        tensor.copy_(torch.tensordot(weighing, tensor.cpu().double(), 1))
    after = _embeddings(copy, batches[:1])
    is_linear = torch.allclose(after, before[: len(after)] @ weighing, atol=1e-3 * float(before.abs().max()))
    return copy if is_linear else network
