"""Padded rows and tables, worked on without reading a value back from the device.

On a GPU every shape follows from the input's shape alone. On the CPU reading a value costs nothing, so the same
functions leave out the work on padding. The results are the same.
"""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.tensors import is_concrete, is_readable, needs_grad

# Samples per step: on the CPU they should stay in cache, and on a GPU their work should outlast its launch.
_CPU_STEP, _DEVICE_STEP = 1 << 19, 1 << 26
# A step has at most one sample for this many bytes of a GPU. One that does not tell its memory is taken for small.
_BYTES_PER_SAMPLE, _SMALL_DEVICE_BYTES = 2048, 8 << 30
# A table with more slots belongs to a record of hours, where one wait costs less than the empty slots would.
_MOST_UNCOUNTED_SLOTS = 1 << 14


def within(lengths: Tensor, size: int) -> Tensor:
    """(batch, size): true for the first ``lengths`` places of each row."""
    return torch.arange(size, device=lengths.device) < lengths[:, None]


def per_lead(lengths: Tensor | None, leads: int) -> Tensor | None:
    """The lengths of the rows that (batch, lead, time) flattens to."""
    return None if lengths is None else lengths[:, None].expand(-1, leads).flatten()


def lengths_of(signal: Tensor, lengths: Tensor | None) -> Tensor:
    """(batch,): the rows' lengths, which are the signal's own if ``lengths`` is None."""
    return torch.full((signal.shape[0],), signal.shape[-1], device=signal.device) if lengths is None else lengths


def take(signal: Tensor, index: Tensor) -> Tensor:
    """(batch, lead, time) at each row's own (batch, count) ``index``."""
    return signal.gather(-1, index[:, None].expand(-1, signal.shape[1], -1))


def places_of(mask: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """Where the first ``most`` true values of (row, place) are, as (row, slot) padded with zeros; and their counts."""
    rank = mask.cumsum(-1)
    counts = rank[:, -1].clamp(max=most)
    if is_readable(mask) or (is_concrete(mask) and most > _MOST_UNCOUNTED_SLOTS):
        most = max(int(counts.max()), 1)
    # Slot 0 takes all that is not wanted.
    slot = torch.where(mask & (rank <= most), rank, 0)
    places = torch.arange(mask.shape[-1], device=mask.device).expand_as(slot)
    return rank.new_zeros(mask.shape[0], most + 1).scatter(-1, slot, places)[:, 1:], counts


def runs_of(mask: np.ndarray) -> np.ndarray:
    """(run, 2), on the host: the first place of each run of true values, and the place after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def ordered(x: Tensor) -> Tensor:
    """Sorted along the last axis."""
    if is_readable(x) and not needs_grad(x):
        # NumPy's vectorised sort is over ten times faster than torch's on the CPU.
        return torch.from_numpy(np.sort(x.detach().numpy()))
    return x.sort(-1).values


def quantiles(x: Tensor, known: Tensor | None, shares: tuple[float, ...]) -> list[Tensor]:
    """Linear quantiles of the ``known`` values along the last axis, which is kept. Zero where none is known."""
    if known is None:
        rising = ordered(x)
        count = torch.full_like(x[..., :1], x.shape[-1], dtype=torch.int64)
    else:
        rising = ordered(torch.where(known, x, torch.inf))
        count = known.sum(-1, keepdim=True)
    last = (count - 1).clamp(min=0).to(x.dtype)
    is_empty = count == 0
    results = []
    for share in shares:
        place = (share * last).expand_as(x[..., :1])
        sides = torch.cat([place, place.ceil()], -1).long()
        below, above = rising.gather(-1, sides).masked_fill(is_empty, 0).chunk(2, -1)
        results.append(below + (above - below) * place.frac())
    return results


def excerpts(signal: Tensor, starts: Tensor, size: int, lengths: Tensor | None = None) -> Tensor:
    """(batch, slot, lead, size) cut from (batch, lead, time) at (batch, slot). A row's end values continue it."""
    last = lengths_of(signal, lengths)[:, None] - 1
    offsets = torch.arange(size, device=signal.device)
    if not is_readable(signal) or needs_grad(signal) or size > signal.shape[-1]:
        index = (starts[..., None] + offsets).clamp(min=0).minimum(last[..., None])
        return take(signal, index.flatten(1)).unflatten(-1, (-1, size)).transpose(1, 2)
    # Copying whole stretches is several times faster, and is right for all but those at the ends.
    rows = torch.arange(len(signal))[:, None]
    result = signal.unfold(-1, size, 1)[rows, :, starts.clamp(0, signal.shape[-1] - size)]
    row, slot = ((starts < 0) | (starts + size - 1 > last)).nonzero(as_tuple=True)
    index = (starts[row, slot, None] + offsets).clamp(min=0).minimum(last[row])
    result[row, slot] = signal[row[:, None], :, index].mT
    return result


def step_for(device: torch.device, samples_each: int) -> int:
    """How many items of ``samples_each`` samples to work on at once."""
    samples = _CPU_STEP
    if device.type != "cpu":
        memory = torch.cuda.get_device_properties(device).total_memory if device.type == "cuda" else _SMALL_DEVICE_BYTES
        samples = min(_DEVICE_STEP, memory // _BYTES_PER_SAMPLE)
    return max(1, samples // max(samples_each, 1))


def in_steps(function: Callable[..., Tensor], x: Tensor, *others: Any, weight: int = 1) -> Tensor:
    """``function`` over the rows of its arguments, which may be None, in bounded memory.

    ``weight`` is how many times more memory a sample takes in this function than in most.
    """
    if not is_concrete(x):
        return function(x, *others)
    step = step_for(x.device, weight * x.shape[1:].numel())
    if len(x) <= step:
        return function(x, *others)
    spans = [slice(start, start + step) for start in range(0, len(x), step)]
    parts = (function(x[rows], *(None if part is None else part[rows] for part in others)) for rows in spans)
    first = next(parts)
    if first.requires_grad:
        return torch.cat([first, *parts])
    # Filled as the parts come, so that they and the whole are not held at once.
    whole = first.new_empty(len(x), *first.shape[1:])
    for rows, part in zip(spans, chain([first], parts), strict=True):
        whole[rows] = part
    return whole


def for_chosen(function: Callable[..., Tensor], table: Tensor, chosen: Tensor, *others: Tensor) -> Tensor:
    """``function`` of each entry of tables (batch, slot, ...). Results where ``chosen`` is false mean nothing."""
    entries = [x.flatten(0, 1) for x in (table, *others)]
    if not is_readable(chosen) or chosen.all():
        return in_steps(function, *entries).unflatten(0, (-1, chosen.shape[1]))
    # One entry at least, to learn the shape of a result.
    rows = chosen.flatten().nonzero()[:, 0] if chosen.any() else torch.zeros(1, dtype=torch.int64)
    weight = table[0, 0].numel()
    results = in_steps(lambda some: function(*(x.index_select(0, some) for x in entries)), rows, weight=weight)
    return results.new_zeros(chosen.numel(), *results.shape[1:]).index_copy(0, rows, results).unflatten(0, chosen.shape)
