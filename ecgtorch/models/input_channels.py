"""Fitting the weights that read a network's channels to fewer or more leads."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.building import build_network
from ecgtorch.models.bundle import Bundle
from ecgtorch.models.network import named_for, plain_weights
from ecgtorch.models.tracks import TRACKS

Weights = dict[str, Tensor]


def ordered_like(leads: Sequence[str], trained: Sequence[str]) -> list[str]:
    """As many ``leads`` as were ``trained`` on, each in its trained place. Others take the places that are left."""
    others = (lead for lead in leads if lead not in trained)
    return [lead if lead in leads else next(others) for lead in trained]


def _channels(preprocessing: dict[str, Any]) -> list[str]:
    leads = list(preprocessing["leads"])
    references = [f"reference {lead}" for lead in leads if preprocessing.get("reference")]
    return [*leads, *references, *(TRACKS if preprocessing.get("tracks") else ())]


def _layouts(channels: int, planes: int) -> tuple[Tensor, ...]:
    """(channel, plane): the usual orders of an axis that has several planes of each channel, such as wavelet scales."""
    places = torch.arange(channels * planes)
    signals_first = torch.cat([places[:channels, None], places[channels:].view(channels, planes - 1)], 1)
    return places.view(channels, planes), places.view(planes, channels).T, signals_first


def _on_channels(given: Tensor, shape: torch.Size, old: list[str], new: list[str]) -> list[Tensor]:
    """``given`` in this ``shape`` for each layout, if they differ in one axis of channels. A new one starts at zero."""
    axes = [axis for axis, sizes in enumerate(zip(given.shape, shape, strict=False)) if sizes[0] != sizes[1]]
    planes = given.shape[axes[0]] // len(old) if given.ndim == len(shape) and len(axes) == 1 else 0
    if not planes or (given.shape[axes[0]], shape[axes[0]]) != (planes * len(old), planes * len(new)):
        return []
    sources, places = ([names.index(name) for name in new if name in old] for names in (old, new))
    # One number per channel is likely a scale or a variance, which must not be zero.
    start = given.mean().expand(shape) if given.ndim == 1 else given.new_zeros(shape)
    return [
        start.index_copy(axes[0], after[places].flatten(), given.index_select(axes[0], before[sources].flatten()))
        for before, after in zip(_layouts(len(old), planes), _layouts(len(new), planes), strict=True)
    ]


@torch.no_grad()
def _outputs(new: Bundle, channels: list[str], weights: Weights, signals: dict[str, Tensor]) -> Tensor:
    network: nn.Module = build_network(new.architecture, new.settings | {"channels": len(channels)}).eval()
    network.load_state_dict(named_for(network, weights))
    zeros = torch.zeros(2, new.input_shape[1])
    return network(torch.stack([signals.get(name, zeros) for name in channels], 1))


def _fitting_layouts(new: Bundle, trained: Bundle, given: Weights, layouts: list[Weights]) -> Iterator[Weights]:
    """Those with which the network answers as it did, when the leads that only one of the two has are zeros."""
    own, old = _channels(new.preprocessing), _channels(trained.preprocessing | {"tracks": new.preprocessing["tracks"]})
    signals = {name: torch.randn(2, new.input_shape[1]) for name in own if name in old}
    weights = plain_weights(new.network)
    weights |= {
        name: tensor for name, tensor in given.items() if name in weights and tensor.shape == weights[name].shape
    }
    expected = _outputs(new, old, weights | {name: given[name] for name in layouts[0]}, signals)
    return (x for x in layouts if torch.allclose(_outputs(new, own, weights | x, signals), expected, 1e-3, 1e-4))


def on_own_leads(new: Bundle, trained: Bundle, given: Weights) -> Weights:
    """Those of the ``trained`` weights that have an axis of channels, matched by name to the channels of ``new``."""
    leads = list(trained.preprocessing["leads"]), list(new.preprocessing["leads"])
    if len(leads[0]) == len(leads[1]):
        return {}
    channels = _channels(trained.preprocessing), _channels(new.preprocessing)
    choices = {
        name: found
        for name, own in plain_weights(new.network).items()
        if name in given
        and (found := _on_channels(given[name], own.shape, *channels) or _on_channels(given[name], own.shape, *leads))
    }
    if not choices:
        return {}
    if not set(leads[0]) & set(leads[1]):
        raise EcgError(f"start_from was trained on the leads {', '.join(leads[0])}, and this run has none of them")
    layouts = [dict(zip(choices, tensors, strict=True)) for tensors in zip(*choices.values(), strict=True)]
    if all(tensor.equal(found[0]) for found in choices.values() for tensor in found):
        return layouts[0]
    with torch.random.fork_rng(devices=[]):
        fitting = next(_fitting_layouts(new, trained, given, layouts), None) if "channels" in new.settings else None
    if fitting is None:
        raise EcgError(
            f"start_from cannot tell which weights belong to which lead. Keep its leads, {', '.join(leads[0])}, and "
            "set model.preprocessing.all_leads=false, which gives zeros for those that your records lack"
        )
    return fitting
