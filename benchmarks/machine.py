"""How near a time comes to what this machine's arithmetic or memory allows."""

from functools import cache
from typing import Any

import numba
import numpy as np
import torch

from ecgtorch.kernels.threads import WORK_PER_THREAD, parallel_ranges
from ecgtorch.kernels.vectors import SIZE, TILE, inlined, load, load_tile, store, tile_sum

from common import seconds

_STEPS = 1_000_000
_CHAINS = 6


@inlined
def _busy(start: Any) -> Any:
    """Independent chains of multiply-adds and subtractions, which never leave the registers."""
    a, b, c, d, e, f = start + 1, start + 2, start + 3, start + 4, start + 5, start + 6
    for _ in range(_STEPS):
        a, b, c, d, e, f = a * 0.5 + 0.5, b * 0.5 + 0.5, c * 0.5 + 0.5, d * 0.5 + 0.5, e - 0.5, f - 0.5
    return a + b + c + d + e + f


@numba.njit(nogil=True)
def _keep_busy(numbers: np.ndarray, vectors: int) -> None:
    store(numbers, 0, _busy(load(numbers, 0)) if vectors == 1 else tile_sum(_busy(load_tile(numbers, 0, SIZE))))


@cache
def operations_per_second() -> float:
    """On all of torch's threads, in float32. A multiply-add counts as one operation."""
    threads = torch.get_num_threads()

    def rate(vectors: int) -> float:
        def work(start: int, stop: int) -> None:
            _keep_busy(np.zeros(TILE * SIZE, np.float32), vectors)

        taken = seconds(lambda: parallel_ranges(work, threads, threads * WORK_PER_THREAD))
        return threads * _STEPS * _CHAINS * vectors * SIZE / taken

    # Which of the two fills the registers without overflowing them depends on the processor.
    return max(rate(1), rate(TILE))


def share_of_limit(taken: float, operations: float, bytes_written: int) -> str:
    """The time that the operations alone, or filling a new array of that size alone, would take: whichever is more."""
    limits = {
        "arithmetic": operations / operations_per_second(),
        "memory": seconds(lambda: torch.from_numpy(np.empty(bytes_written, np.uint8)).zero_(), 0.2),
    }
    name = max(limits, key=limits.__getitem__)
    return f"{100 * limits[name] / taken:.0f} % of {name}"
