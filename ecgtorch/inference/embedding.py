"""The last features of any network."""

from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import has_method, output_layers


class _OwnEmbedding(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, examples: Tensor) -> Tensor:
        return self.network.embed(examples).flatten(1)  # type: ignore[operator]


class _InputOfLayer(nn.Module):
    def __init__(self, network: nn.Module, layer: str) -> None:
        super().__init__()
        self.network = network
        self.layer = layer

    def extra_repr(self) -> str:
        return f"layer={self.layer!r}"

    def forward(self, examples: Tensor) -> Tensor:
        inputs: list[Tensor] = []
        layer = self.network.get_submodule(self.layer)
        with layer.register_forward_pre_hook(lambda _, arguments: inputs.append(arguments[0])):
            self.network(examples)
        if not inputs or len(inputs[-1]) != len(examples):
            raise EcgError(f"the layer {self.layer} gets no row per example; give the network a method embed")
        return inputs[-1].flatten(1)


def embedding_head(network: nn.Module) -> nn.Module:
    """A module from prepared examples to (example, feature)."""
    if has_method(network, "embed"):
        return _OwnEmbedding(network)
    if not output_layers(network):
        raise EcgError("this network has no layer whose input could be an embedding, as an exported one has none")
    return _InputOfLayer(network, output_layers(network)[0])
