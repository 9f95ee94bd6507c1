"""Arcs with further attributes, in tables of a fixed size."""

import torch
from torch import Tensor
from torch.nn.functional import pad

import ecgtorch.functional as F
from ecgtorch.functional._common import is_concrete

ATTRIBUTES = ("position", "sigma", "strength", "slope", "level", "depth")
_BEATS_AT_ONCE = 256


def _level_and_depth(beats: Tensor, tops: Tensor) -> Tensor:
    """The wave under each arc: its height, and how it bends, at half the arc's σ."""
    sigma = (tops[..., 1:] / 2).clamp(min=0.7)
    u = (torch.arange(beats.shape[-1], device=beats.device) - tops[..., :1]) / sigma
    weights = (-0.5 * u.square().clamp(max=60)).softmax(-1)
    bend = weights * ((weights * u.square()).sum(-1, keepdim=True) - u.square())
    baseline = beats.median(-1, keepdim=True).values
    return torch.cat([kernel @ (beats - baseline)[..., None] for kernel in (weights, bend)], -1)


def _describe(beats: Tensor, min_sigma: float, max_sigma: float, slots: int) -> Tensor:
    arcs = F.css_arcs(beats, min_sigma, max_sigma)
    table = torch.cat(
        [arcs.tops, torch.stack([arcs.strengths, arcs.slopes], -1), _level_and_depth(beats, arcs.tops)], -1
    )
    table = table * (arcs.tops[..., 1:] > 0)
    if table.shape[-2] > slots:
        largest = table[..., 1].detach().argsort(dim=-1, descending=True, stable=True)[..., :slots].sort().values
        return table.take_along_dim(largest[..., None], -2)
    return pad(table, (0, 0, 0, slots - table.shape[-2]))


@torch.library.custom_op("ecgtorch::arc_table", mutates_args=())
def _traced_table(beats: Tensor, min_sigma: float, max_sigma: float, slots: int) -> Tensor:
    return _describe(beats, min_sigma, max_sigma, slots)


@_traced_table.register_fake
def _shape(beats: Tensor, min_sigma: float, max_sigma: float, slots: int) -> Tensor:
    return beats.new_empty(*beats.shape[:-1], slots, len(ATTRIBUTES))


def arc_table(beats: Tensor, min_sigma: float, max_sigma: float, slots: int) -> Tensor:
    """(batch, lead, time) -> (batch, lead, slot, attribute): the largest arcs by position, then rows of zeros."""
    if not is_concrete(beats):
        return _traced_table(beats, min_sigma, max_sigma, slots)
    return torch.cat([_describe(part, min_sigma, max_sigma, slots) for part in beats.split(_BEATS_AT_ONCE)])
