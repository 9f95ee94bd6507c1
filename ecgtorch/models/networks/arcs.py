"""Arcs with further attributes, in tables of a fixed size."""

import torch
from torch import Tensor

from ecgtorch.functional.arc_tops import top_table
from ecgtorch.tensors import full_precision, is_concrete
from ecgtorch.tensors.padded import ordered

ATTRIBUTES = ("position", "sigma", "strength", "slope", "level", "depth")
# These bound the memory, since each beat is smoothed at every σ.
_CPU_BEATS, _DEVICE_BEATS = 128, 1024
# In samples. A narrower Gaussian would cover too few samples to show a bend.
_LEAST_SIGMA = 0.7
# Beyond this squared distance, in σ, a Gaussian's tail is held constant, since subnormal numbers are slow.
_FARTHEST_SQUARED = 60


def _level_and_depth(beats: Tensor, tops: Tensor) -> Tensor:
    """The wave under each arc: its height, and how it bends, at half the arc's σ."""
    sigma = (tops[..., 1:] / 2).clamp(min=_LEAST_SIGMA)
    u = (torch.arange(beats.shape[-1], device=beats.device) - tops[..., :1]) / sigma
    weights = (-0.5 * u.square().clamp(max=_FARTHEST_SQUARED)).softmax(-1)
    bend = weights * ((weights * u.square()).sum(-1, keepdim=True) - u.square())
    # The median by sorting, since torch.median has no deterministic form on CUDA.
    baseline = ordered(beats)[..., (beats.shape[-1] - 1) // 2, None]
    return torch.cat([kernel @ (beats - baseline)[..., None] for kernel in (weights, bend)], -1)


def _describe(beats: Tensor, min_sigma: float, max_sigma: float, slots: int) -> Tensor:
    table = top_table(beats, min_sigma, max_sigma, slots)
    with full_precision(beats):
        is_arc = table[..., 1:2] > 0
        return torch.cat([table, _level_and_depth(beats, table[..., :2]) * is_arc], -1)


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
    parts = beats.split(_CPU_BEATS if beats.is_cpu else _DEVICE_BEATS)
    return torch.cat([_describe(part, min_sigma, max_sigma, slots) for part in parts])


def count_arcs(table: Tensor) -> Tensor:
    """(batch, lead): how many slots of an :func:`arc_table` hold an arc."""
    return (table[..., 1] > 0).sum(-1)
