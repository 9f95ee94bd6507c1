"""The last features of any network."""

import inspect
from typing import Any

from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import Wrapper, has_method, output_layers


class _OwnEmbedding(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, examples: Tensor, *covariates: Tensor) -> Tensor:
        embed: Any = self.network.embed
        return embed(examples, *covariates[: len(inspect.signature(embed).parameters) - 1]).flatten(1)


class _InputOfLayer(nn.Module):
    """If the network gives frames, the features are averaged over them."""

    def __init__(self, network: nn.Module, layer: str) -> None:
        super().__init__()
        self.network = network
        self.layer = layer

    def extra_repr(self) -> str:
        return f"layer={self.layer!r}"

    def forward(self, examples: Tensor, *covariates: Tensor) -> Tensor:
        inputs: list[Tensor] = []
        layer = self.network.get_submodule(self.layer)
        with layer.register_forward_pre_hook(lambda _, arguments: inputs.append(arguments[0])):
            outputs = self.network(examples, *covariates)
        if not inputs or len(inputs[-1]) != len(examples):
            raise EcgError(f"the layer {self.layer} gets no row per example; give the network a method embed")
        features = inputs[-1]
        if outputs.ndim < 3 or features.ndim < 3:
            return features.flatten(1)
        return (features.movedim(-1, 1) if isinstance(layer, nn.Linear) else features).flatten(2).mean(-1)


def embedding_head(network: nn.Module) -> nn.Module:
    """A module from prepared examples, and any encoded covariates, to (example, feature)."""
    if has_method(network, "embed"):
        return _OwnEmbedding(network)
    if isinstance(network, Wrapper):
        return network.around(embedding_head)
    if not output_layers(network):
        raise EcgError("this network has no layer whose input could be an embedding, as an exported one has none")
    return _InputOfLayer(network, output_layers(network)[0])
