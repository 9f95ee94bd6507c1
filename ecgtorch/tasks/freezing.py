"""Keeping parts of a network as they are."""

from collections.abc import Sequence

from torch import nn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import is_under, output_layers


def freeze_parts(network: nn.Module, freeze: bool | Sequence[str]) -> list[nn.Module]:
    """Stop the gradients of the named parts or, for True, of all but the output layers.

    Returns the modules that must stay in evaluation mode, or batch normalisation would go on changing them.
    """
    if not freeze:
        return []
    parameters = dict(network.named_parameters())
    modules = dict(network.named_modules())
    if freeze is True:
        trained = output_layers(network)
        # A module that holds an output layer keeps training, but its other children do not.
        holders = {name for name in modules if not name or any(is_under(layer, [name]) for layer in trained)}
        parts = [name for name in (*parameters, *modules) if name not in holders and not is_under(name, trained)]
    else:
        parts = [freeze] if isinstance(freeze, str) else [str(part) for part in freeze]
        if unknown := [part for part in parts if part not in parameters and part not in modules]:
            known = ", ".join(name for name, _ in network.named_children())
            raise EcgError(f"freeze names {unknown[0]!r}, which the network does not have; it has {known}")
    for name, parameter in parameters.items():
        if is_under(name, parts):
            parameter.requires_grad_(False)
    if not any(parameter.requires_grad for parameter in parameters.values()):
        raise EcgError("freeze leaves nothing to train; list the parts to freeze, such as freeze=[trunk]")
    # cuDNN passes no gradient through a recurrent layer in evaluation mode, and those keep no statistics.
    return [module for name, module in modules.items() if is_under(name, parts) and not isinstance(module, nn.RNNBase)]
