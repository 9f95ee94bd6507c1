"""Threads for Numba kernels that release the GIL.

Numba's own OpenMP pool aborts after a fork and ignores ``torch.set_num_threads``, so it is not used.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import torch

# Waking a thread costs about as much as this many elementary steps.
_WORK_PER_THREAD = 200_000


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process: a forked DataLoader worker inherits the pool but not its threads.
    return ThreadPoolExecutor(max_workers=os.cpu_count(), thread_name_prefix="ecgtorch")


def parallel_ranges(kernel: Callable[[int, int], object], count: int, work: int) -> None:
    """Call ``kernel(start, stop)`` on slices of ``range(count)``, on at most ``torch.get_num_threads()`` threads."""
    threads = max(1, min(torch.get_num_threads(), count, work // _WORK_PER_THREAD))
    first, *others = pairwise(count * index // threads for index in range(threads + 1))
    pending = [_pool(os.getpid()).submit(kernel, *bounds) for bounds in others]
    try:
        kernel(*first)
    finally:
        for future in pending:
            future.result()
