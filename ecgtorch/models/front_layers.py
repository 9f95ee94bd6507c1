"""The papers' transforms in front of any network."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import Wrapper, has_method
from ecgtorch.tensors import as_float, full_precision
from ecgtorch.transforms import CoherenceChannels, CumulantChannels, CwtChannels, StftChannels
from ecgtorch.transforms.channels import ChannelLayer, SignalChannels

#: The layers by name, alone or each with a dictionary of its keywords.
Choice = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None]
_LAYERS: dict[str, Any] = {
    "signal": SignalChannels,
    "cwt": CwtChannels,
    "stft": StftChannels,
    "cumulants": CumulantChannels,
    "coherence": CoherenceChannels,
}


def _layer(name: str, keywords: Any, fs: float, leads: int) -> ChannelLayer:
    if name not in _LAYERS:
        raise EcgError(f"layers must be some of {', '.join(_LAYERS)}; got {name!r}")
    try:
        return _LAYERS[name](fs, leads, **keywords)
    except TypeError as error:
        known = ", ".join(list(inspect.signature(_LAYERS[name]).parameters)[2:]) or "none"
        raise EcgError(f"the layer {name} has the settings {known}; got {keywords}") from error


class FrontLayers(nn.Module):
    """Stacks the channels of several layers, (batch, lead, time) -> (batch, channel, frame), at the finest one's rate.

    Args:
        layers: Some of ``signal``, ``cwt``, ``stft``, ``cumulants`` and ``coherence``: a list, or a dictionary with
            the keywords of each, as :class:`ecgtorch.transforms.CwtChannels` and its like take them.
        fs: The sampling rate in Hz.
        leads: The number of leads.

    Attributes:
        channels: The number of channels that it gives.
        hop: The number of samples per frame.

    >>> front = FrontLayers({"signal": None, "cwt": {"count": 4, "learnable": True}}, fs=100, leads=2)
    >>> front.channels, front(torch.randn(8, 2, 500)).shape
    (10, torch.Size([8, 10, 500]))
    """

    def __init__(self, layers: Choice, fs: float, leads: int) -> None:
        super().__init__()
        names = [layers] if isinstance(layers, str) else layers
        if not names or not all(isinstance(name, str) for name in names):
            raise EcgError(f"layers must be names, as in [signal,cwt], or a dictionary of their settings; got {layers}")
        chosen = {name: (layers[name] if isinstance(layers, Mapping) else None) or {} for name in names}
        self.settings = {"layers": chosen, "fs": fs, "leads": leads}
        built = {name: _layer(name, keywords, fs, leads) for name, keywords in chosen.items()}
        self.layers = nn.ModuleDict(built)
        self.channels, self.hop = sum(x.channels for x in built.values()), min(x.hop for x in built.values())

    def count_frames(self, samples: int) -> int:
        return -(-samples // self.hop)

    def _at_own_rate(self, layer: Any, x: Tensor) -> Tensor:
        """Each frame takes the layer's frame that holds its middle."""
        if layer.hop == self.hop:
            return layer(x)
        middles = torch.arange(self.count_frames(x.shape[-1]), device=x.device) * self.hop + self.hop // 2
        return layer(x).index_select(-1, middles.clamp(max=x.shape[-1] - 1) // layer.hop)

    def forward(self, x: Tensor) -> Tensor:
        with full_precision(x):
            return torch.cat([self._at_own_rate(layer, as_float(x)) for layer in self.layers.values()], 1)


class WithLayers(Wrapper):
    """A network behind :class:`FrontLayers`. Any covariates pass them by.

    Args:
        inner: The network, built for the layers' ``channels``.
        front: The layers.
    """

    kind = "layers"

    def __init__(self, inner: nn.Module, front: FrontLayers) -> None:
        super().__init__()
        self.front, self.inner = front, inner

    @property
    def description(self) -> dict[str, Any]:
        return self.front.settings

    def around(self, part_of: Callable[[nn.Module], nn.Module]) -> nn.Module:
        return WithLayers(part_of(self.inner), self.front)

    def forward(self, signals: Tensor, *covariates: Tensor) -> Tensor:
        return self.inner(self.front(signals), *covariates)

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Pass the training batches on to a network that takes something from them."""
        if has_method(self.inner, "adapt"):
            self.inner.adapt((self.front(signal), target) for signal, target in batches)  # type: ignore[operator]
