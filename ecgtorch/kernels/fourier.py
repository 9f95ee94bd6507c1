"""The fast Fourier transform of 16 signals at once, one in each place of a vector.

A *buffer* is (point, 2 × 16): the real parts of all signals, then their imaginary parts.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.kernels.vectors import SIZE, compiled, inlined, load, store

_SINE_OF_A_THIRD = math.sin(2 * math.pi / 3)


class Plan(NamedTuple):
    radices: np.ndarray
    order: np.ndarray  # The sample that each point of a buffer must hold before the transform.
    roots: np.ndarray  # (point, 2): exp(2πik / size).


def sizes_up_to(largest: int) -> list[int]:
    """The sizes that have a plan."""
    sizes = (odd << power for odd in (1, 3, 9) for power in range(4, largest.bit_length()))
    return sorted(size for size in sizes if size <= largest)


@lru_cache(maxsize=32)
def plan_for(size: int, dtype: np.dtype) -> Plan:
    radices, order = [], np.zeros(1, np.int64)
    for radix in (4, 2, 3):
        while size // len(order) % radix == 0:
            radices.append(radix)
            order = np.concatenate([radix * order + first for first in range(radix)])
    angles = 2 * np.pi * np.arange(size) / size
    return Plan(np.array(radices), order, np.stack([np.cos(angles), np.sin(angles)], 1).astype(dtype))


@inlined
def read(buffer: np.ndarray, point: int) -> tuple:
    return load(buffer, 2 * SIZE * point), load(buffer, 2 * SIZE * point + SIZE)


@inlined
def write(buffer: np.ndarray, point: int, real: Any, imaginary: Any) -> None:
    store(buffer, 2 * SIZE * point, real)
    store(buffer, 2 * SIZE * point + SIZE, imaginary)


@inlined
def _turned(buffer: np.ndarray, point: int, roots: np.ndarray, root: int) -> tuple:
    (real, imaginary), cosine, sine = read(buffer, point), roots[np.uint64(root), 0], roots[np.uint64(root), 1]
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine


@inlined
def _butterfly(buffer: np.ndarray, radix: int, point: int, span: int, roots: np.ndarray, root: int) -> None:
    """Join one frequency of ``radix`` neighbouring transforms, each ``span`` long."""
    (ar, ai), (br, bi) = read(buffer, point), _turned(buffer, point + span, roots, root)
    if radix == 2:
        write(buffer, point, ar + br, ai + bi)
        write(buffer, point + span, ar - br, ai - bi)
        return
    cr, ci = _turned(buffer, point + 2 * span, roots, 2 * root)
    if radix == 3:
        middle_r, middle_i = ar - 0.5 * (br + cr), ai - 0.5 * (bi + ci)
        side_r, side_i = _SINE_OF_A_THIRD * (ci - bi), _SINE_OF_A_THIRD * (br - cr)
        write(buffer, point, ar + (br + cr), ai + (bi + ci))
        write(buffer, point + span, middle_r + side_r, middle_i + side_i)
        write(buffer, point + 2 * span, middle_r - side_r, middle_i - side_i)
        return
    dr, di = _turned(buffer, point + 3 * span, roots, 3 * root)
    write(buffer, point, (ar + cr) + (br + dr), (ai + ci) + (bi + di))
    write(buffer, point + span, (ar - cr) - (bi - di), (ai - ci) + (br - dr))
    write(buffer, point + 2 * span, (ar + cr) - (br + dr), (ai + ci) - (bi + di))
    write(buffer, point + 3 * span, (ar - cr) + (bi - di), (ai - ci) - (br - dr))


@compiled
def transform(buffer: np.ndarray, plan: Plan) -> None:
    """X[k] = Σ x[n] exp(+2πikn / size), in place, by decimation in time."""
    size, span = len(plan.order), 1
    for radix in plan.radices:
        step = size // (span * radix)
        for first in range(0, size, span * radix):
            for k in range(span):
                _butterfly(buffer, radix, first + k, span, plan.roots, k * step)
        span *= radix
