"""Passes along the rows of (..., time), each in one launch. ``functional`` has the same in plain torch.

A program takes one row, a block at a time. It touches no other row, and a barrier ends each pass whose results the
next one reads.
"""

import math
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from ecgtorch.kernels.triton_launch import launch

_INFINITY = tl.constexpr(math.inf)
# Samples and warps of a block. There are only two sizes, since each is compiled anew.
_SHORT_BLOCK, _LONG_BLOCK = (128, 1), (1024, 8)


def _along_rows(kernel: Any, rows: Tensor, *arguments: Any) -> None:
    length = rows.shape[-1]
    block, warps = _SHORT_BLOCK if length <= 2 * _SHORT_BLOCK[0] else _LONG_BLOCK
    launch(kernel, rows.shape[:-1].numel(), warps, rows.contiguous(), *arguments, length, block)


@triton.jit
def _known(row: tl.tensor, time: tl.tensor, inside: tl.tensor) -> tl.tuple:
    """The finite samples, with zeros for the others, and which they are."""
    values = tl.load(row + time, inside, _INFINITY)
    is_known = tl.abs(values) < _INFINITY
    return tl.where(is_known, values, 0.0), is_known


@triton.jit(do_not_specialize=["length"])
def moments_kernel(
    rows: tl.tensor,
    counts: tl.tensor,
    totals: tl.tensor,
    squares: tl.tensor,
    lows: tl.tensor,
    highs: tl.tensor,
    spans: tl.tensor,
    length: tl.int64,
    BLOCK: tl.constexpr,
) -> None:
    number = tl.program_id(0).to(tl.int64)
    zeros = tl.full((BLOCK,), 0, rows.dtype.element_ty)
    count, total, square, low, high = zeros, zeros, zeros, zeros + _INFINITY, zeros - _INFINITY
    start = length * 0
    while start < length:
        time = start + tl.arange(0, BLOCK)
        values, is_known = _known(rows + number * length, time, time < length)
        count, total, square = count + is_known.to(zeros.dtype), total + values, square + values * values
        low = tl.where(is_known, tl.minimum(low, values), low)
        high = tl.where(is_known, tl.maximum(high, values), high)
        start += BLOCK
    tl.store(counts + number, tl.sum(count, 0))
    tl.store(totals + number, tl.sum(total, 0))
    tl.store(squares + number, tl.sum(square, 0))
    lowest, highest = tl.min(low, 0), tl.max(high, 0)
    tl.store(lows + number, lowest)
    tl.store(highs + number, highest)
    tl.store(spans + number, highest - lowest)


def _moments_and_extents(rows: Tensor) -> tuple[Tensor, ...]:
    results = tuple(rows.new_empty(rows.shape[:-1]) for _ in range(6))
    _along_rows(moments_kernel, rows, *results)
    return results


def moments(rows: Tensor) -> tuple[Tensor, ...]:
    return _moments_and_extents(rows)[:-1]


def extents(rows: Tensor) -> Tensor:
    return _moments_and_extents(rows)[-1]


@triton.jit
def _larger(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.maximum(a, b)


@triton.jit
def _bridge(row: tl.tensor, out: tl.tensor, befores: tl.tensor, length: tl.tensor, BLOCK: tl.constexpr) -> None:
    """Going forward, note the last known sample before each. Going back, find the next, and draw the line."""
    start, latest = length * 0, length * 0 - 1
    while start < length:
        time = start + tl.arange(0, BLOCK)
        before = tl.associative_scan(tl.where(_known(row, time, time < length)[1], time, latest), 0, _larger)
        tl.store(befores + time, before, time < length)
        start, latest = start + BLOCK, tl.max(before, 0)
    tl.debug_barrier()
    stop, earliest = length, length
    while stop > 0:
        time = stop - 1 - tl.arange(0, BLOCK)
        is_known = _known(row, time, time >= 0)[1]
        after = -tl.associative_scan(-tl.where(is_known, time, earliest), 0, _larger)
        stop, earliest = stop - BLOCK, tl.min(after, 0)
        is_gap = (time >= 0) & ~is_known
        before = tl.load(befores + time, is_gap, -1)
        # A gap at either end holds the one neighbour that it has.
        before, after = tl.where(before < 0, after, before), tl.where(after == length, before, after)
        has_line = is_gap & (after >= 0)
        first, last = tl.load(row + before, has_line, 0.0), tl.load(row + after, has_line, 0.0)
        share = (time - before).to(first.dtype) / tl.maximum(after - before, 1).to(first.dtype)
        tl.store(out + time, first + (last - first) * share, is_gap)


@triton.jit(do_not_specialize=["length"])
def fill_gaps_kernel(
    rows: tl.tensor, out: tl.tensor, befores: tl.tensor, length: tl.int64, BLOCK: tl.constexpr
) -> None:
    first = tl.program_id(0).to(tl.int64) * length
    start, has_gaps = length * 0, tl.arange(0, BLOCK) < 0
    while start < length:
        time = start + tl.arange(0, BLOCK)
        values, is_known = _known(rows + first, time, time < length)
        tl.store(out + first + time, values, is_known)
        has_gaps |= (time < length) & ~is_known
        start += BLOCK
    if tl.max(has_gaps.to(tl.int32), 0) > 0:
        _bridge(rows + first, out + first, befores + first, length, BLOCK)


def fill_gaps(rows: Tensor) -> Tensor:
    out = rows.new_empty(rows.shape)
    _along_rows(fill_gaps_kernel, rows, out, rows.new_empty(rows.shape, dtype=torch.int64))
    return out


@triton.jit
def _window_sums(running: tl.tensor, time: tl.tensor, half: tl.tensor, end: tl.tensor, inside: tl.tensor) -> tl.tensor:
    """The sums from ``half`` samples before each time to as many after it, from the running sums up to ``end``."""
    last, before = tl.minimum(time + half, end - 1), tl.minimum(time - half, end) - 1
    return tl.load(running + last, inside & (last >= 0), 0.0) - tl.load(running + before, inside & (before >= 0), 0.0)


@triton.jit(do_not_specialize=["half", "stages", "length"])
def without_baseline_kernel(
    rows: tl.tensor,
    out: tl.tensor,
    ends: tl.tensor,
    scratch: tl.tensor,
    half: tl.int64,
    stages: tl.int32,
    length: tl.int64,
    BLOCK: tl.constexpr,
) -> None:
    number = tl.program_id(0).to(tl.int64)
    row = rows + number * length
    end = length if ends is None else tl.load(ends + number)
    # Each holds the running sums of the samples, and then of their weights. A stage reads one and writes the other.
    old, new = scratch + 4 * number * length, scratch + (4 * number + 2) * length
    stage = stages * 0
    while stage < stages:
        start = length * 0
        total = start.to(scratch.dtype.element_ty)
        weight = total
        while start < end:
            time = start + tl.arange(0, BLOCK)
            values, is_known = _known(row, time, time < tl.where(stage == 0, end, 0))
            is_later = time < tl.where(stage > 0, end, 0)
            values = values.to(total.dtype) + _window_sums(old, time, half, end, is_later)
            weights = is_known.to(total.dtype) + _window_sums(old + length, time, half, end, is_later)
            tl.store(new + time, total + tl.cumsum(values, 0), time < end)
            tl.store(new + length + time, weight + tl.cumsum(weights, 0), time < end)
            start, total, weight = start + BLOCK, total + tl.sum(values, 0), weight + tl.sum(weights, 0)
        tl.debug_barrier()
        old, new, stage = new, old, stage + 1
    start = length * 0
    while start < length:
        time = start + tl.arange(0, BLOCK)
        inside = time < length
        weights = _window_sums(old + length, time, half, end, inside)
        baseline = _window_sums(old, time, half, end, inside) / tl.maximum(weights, 1.0)
        samples = tl.load(row + time, inside)
        tl.store(out + number * length + time, samples - baseline.to(samples.dtype), inside)
        start += BLOCK


def without_baseline(rows: Tensor, lengths: Tensor | None, length: int, stages: int, sums: torch.dtype) -> Tensor:
    out, scratch = rows.new_empty(rows.shape), rows.new_empty(4 * rows.numel(), dtype=sums)
    ends = None if lengths is None else lengths.contiguous()
    _along_rows(without_baseline_kernel, rows, out, ends, scratch, length // 2, stages)
    return out
