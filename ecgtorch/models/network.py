"""What training and bundles expect of a network."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ecgtorch.models.arguments import RemembersArguments
from ecgtorch.transforms.printing import settings_text

# Wide enough for a GPU's rounding; a changed layer moves the outputs by far more.
_TRIAL_TOLERANCE = 0.01
_COMPILED = "_orig_mod"


class Network(RemembersArguments, nn.Module):
    """The base of the shipped networks. Their constructors take JSON values alone, so that a bundle can rebuild them.

    A network of your own may be any ``nn.Module``. It can have these attributes and methods without this base.
    """

    #: The layers and tensors that have a row per label. Fine-tuning replaces these, and a linear probe trains them.
    per_label: tuple[str, ...] = ()
    #: The layers that only training uses. Fine-tuning starts them afresh if their size differs.
    for_training: tuple[str, ...] = ()

    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Set what depends on the data, such as input scaling, from (signal, target) batches before training starts."""

    def extra_repr(self) -> str:
        return settings_text(self._arguments)


class Wrapper(RemembersArguments, nn.Module):
    """The base of what ecgtorch puts around any network, which is its ``inner``.

    A bundle names the inner network's class, and describes its wrappers by their ``kind`` and their arguments.
    """

    kind: ClassVar[str]
    inner: nn.Module

    @property
    def description(self) -> dict[str, Any]:
        return self._arguments

    @property
    def per_label(self) -> tuple[str, ...]:
        return tuple(f"inner.{name}" if name else "inner" for name in output_layers(self.inner))

    def around(self, part_of: Callable[[nn.Module], nn.Module]) -> nn.Module:
        """Return a module that gives the features of ``part_of(network)``, fed as this wrapper feeds its network."""
        raise NotImplementedError


def has_method(network: nn.Module, name: str) -> bool:
    """Looked up on the class, since a user's network may have a layer of this name."""
    return callable(getattr(type(uncompiled(network)), name, None))


def takes(network: nn.Module, argument: str) -> bool:
    """Whether its ``forward`` has an argument of this name."""
    return argument in inspect.signature(uncompiled(network).forward).parameters


def uncompiled(network: nn.Module) -> nn.Module:
    """The module that ``torch.compile`` has wrapped, or else the network itself."""
    return getattr(network, _COMPILED, network)


def _plain_name(name: str) -> str:
    return name.replace(f"{_COMPILED}.", "")


def plain_weights(network: nn.Module) -> dict[str, Tensor]:
    """Its state under the names that it would have if no part of it were compiled."""
    return {_plain_name(name): tensor for name, tensor in network.state_dict().items()}


def named_for(network: nn.Module, weights: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The ``weights`` under the network's own names, whichever of the two was compiled."""
    names = {_plain_name(name): name for name in network.state_dict()}
    return {names.get(_plain_name(name), name): tensor for name, tensor in weights.items()}


def is_under(name: str, parts: Iterable[str]) -> bool:
    """Whether the dotted ``name`` is one of ``parts`` or lies inside one."""
    return any(name == part or name.startswith(f"{part}.") for part in parts)


def output_layers(network: nn.Module) -> tuple[str, ...]:
    """The network's ``per_label``, or else the last linear or convolutional layer that it defines."""
    kinds = (nn.Linear, nn.Conv1d, nn.Conv2d)
    layers = [name for name, module in network.named_modules() if isinstance(module, kinds)]
    return tuple(getattr(network, "per_label", ()) or layers[-1:])


@torch.no_grad()
def trial_outputs(network: nn.Module, shape: Iterable[int], covariates: int = 0) -> Tensor:
    """What the network makes of two fixed examples of ``shape``, in evaluation mode and on its own device.

    It also gets so many columns of ``covariates``, if any.
    """
    sizes = torch.Size([2, *shape])
    steps = torch.arange(sizes.numel(), dtype=torch.float64)
    # Any varied signal would do, but stored bundles hold the outputs for this one, so it must not change.
    examples = ((0.31 * steps).sin() * (0.017 * steps).cos()).float().view(sizes)
    inputs = [examples, *[torch.linspace(-1, 1, 2 * covariates).view(2, covariates)] * (covariates > 0)]
    network = uncompiled(network)
    like = next((tensor for tensor in network.parameters() if tensor.is_floating_point()), examples)
    modes = {module: module.training for module in network.modules()}
    try:
        # Some networks draw random numbers even in evaluation mode.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            return network.eval()(*(x.to(like.device, like.dtype) for x in inputs))
    finally:
        for module, is_training in modes.items():
            module.training = is_training


def gives_outputs(network: nn.Module, shape: Iterable[int], stored: list[Any], covariates: int = 0) -> bool:
    """Whether its :func:`trial_outputs` are still these. Weights that fit say nothing of a changed activation."""
    wanted = torch.tensor(stored)
    got = trial_outputs(network, shape, covariates).float().cpu()
    if got.shape != wanted.shape:
        return False
    tolerance = _TRIAL_TOLERANCE * (1 + wanted.abs().max())
    return not (got - wanted).abs().max() > tolerance
