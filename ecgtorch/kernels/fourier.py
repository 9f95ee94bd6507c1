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
    """The first pass joins four samples that are a quarter of the size apart, and each further one a radix of those."""

    radices: np.ndarray
    order: np.ndarray  # The first sample of each four.
    roots: np.ndarray  # (point, 2): exp(2πik / size).


def sizes_up_to(largest: int) -> list[int]:
    """The sizes that have a plan."""
    sizes = (odd << power for odd in (1, 3, 9) for power in range(4, largest.bit_length()))
    return sorted(size for size in sizes if size <= largest)


@lru_cache(maxsize=32)
def plan_for(size: int, dtype: np.dtype) -> Plan:
    radices, order = [], np.zeros(1, np.int64)
    for radix in (4, 2, 3):
        while size // 4 // len(order) % radix == 0:
            radices.append(radix)
            order = np.concatenate([radix * order + first for first in range(radix)])
    angles = 2 * np.pi * np.arange(size) / size
    return Plan(np.array(radices), order, np.stack([np.cos(angles), np.sin(angles)], 1).astype(dtype))


@inlined
def _read(buffer: np.ndarray, point: int) -> tuple:
    return load(buffer, 2 * SIZE * point), load(buffer, 2 * SIZE * point + SIZE)


@inlined
def _write(buffer: np.ndarray, point: int, real: Any, imaginary: Any) -> None:
    store(buffer, 2 * SIZE * point, real)
    store(buffer, 2 * SIZE * point + SIZE, imaginary)


@inlined
def _turned(buffer: np.ndarray, point: int, roots: np.ndarray, root: int) -> tuple:
    real, imaginary = _read(buffer, point)
    cosine, sine = roots[np.uint64(root), 0], roots[np.uint64(root), 1]
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine


@inlined
def _join_four(buffer: np.ndarray, point: int, span: int, a: tuple, b: tuple, c: tuple, d: tuple) -> None:
    (ar, ai), (br, bi), (cr, ci), (dr, di) = a, b, c, d
    _write(buffer, point, (ar + cr) + (br + dr), (ai + ci) + (bi + di))
    _write(buffer, point + span, (ar - cr) - (bi - di), (ai - ci) + (br - dr))
    _write(buffer, point + 2 * span, (ar + cr) - (br + dr), (ai + ci) - (bi + di))
    _write(buffer, point + 3 * span, (ar - cr) + (bi - di), (ai - ci) - (br - dr))


@inlined
def _butterfly(buffer: np.ndarray, radix: int, point: int, span: int, roots: np.ndarray, root: int) -> None:
    """Join one frequency of ``radix`` neighbouring transforms, each ``span`` long."""
    (ar, ai), (br, bi) = _read(buffer, point), _turned(buffer, point + span, roots, root)
    if radix == 2:
        _write(buffer, point, ar + br, ai + bi)
        _write(buffer, point + span, ar - br, ai - bi)
        return
    cr, ci = _turned(buffer, point + 2 * span, roots, 2 * root)
    if radix == 3:
        middle_r, middle_i = ar - 0.5 * (br + cr), ai - 0.5 * (bi + ci)
        side_r, side_i = _SINE_OF_A_THIRD * (ci - bi), _SINE_OF_A_THIRD * (br - cr)
        _write(buffer, point, ar + (br + cr), ai + (bi + ci))
        _write(buffer, point + span, middle_r + side_r, middle_i + side_i)
        _write(buffer, point + 2 * span, middle_r - side_r, middle_i - side_i)
        return
    _join_four(buffer, point, span, (ar, ai), (br, bi), (cr, ci), _turned(buffer, point + 3 * span, roots, 3 * root))


@inlined
def _product(source: np.ndarray, factors: np.ndarray, sample: int) -> tuple:
    real, imaginary = _read(source, sample)
    a, b = factors[np.uint64(sample), 0], factors[np.uint64(sample), 1]
    return real * a + imaginary * b, real * b - imaginary * a


@compiled
def transform(source: np.ndarray, factors: np.ndarray, plan: Plan, target: np.ndarray) -> None:
    """target[k] = Σ conj(source[n]) factors[n] exp(+2πikn / size), by decimation in time.

    With factors of 1 and a real source, that is the conjugate of its spectrum. From there, with the spectrum of a
    filter as factors, it is the inverse transform of their product.
    """
    size, span, quarter = len(plan.roots), 4, len(plan.roots) // 4
    for group, sample in enumerate(plan.order):
        a, b = _product(source, factors, sample), _product(source, factors, sample + quarter)
        c, d = _product(source, factors, sample + 2 * quarter), _product(source, factors, sample + 3 * quarter)
        _join_four(target, 4 * group, 1, a, b, c, d)
    for radix in plan.radices:
        step = size // (span * radix)
        for first in range(0, size, span * radix):
            for k in range(span):
                _butterfly(target, radix, first + k, span, plan.roots, k * step)
        span *= radix
