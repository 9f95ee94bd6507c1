"""Threads for Numba kernels that release the GIL.

They are torch's own OpenMP threads where it has them. Those keep spinning for milliseconds after each of torch's
operations, so other threads would have to fight them for the cores. Numba's pool is not used, since it aborts after a
fork and ignores ``torch.set_num_threads``.
"""

import ctypes
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import torch

# Waking a thread costs about as much as this many elementary steps.
WORK_PER_THREAD = 200_000
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_IMPORTING_PROCESS = os.getpid()


@cache
def _openmp(process_id: int) -> Callable | None:
    """The call that starts a parallel region. A child process gets none: it would wait for its parent's threads."""
    if process_id != _IMPORTING_PROCESS or multiprocessing.parent_process() is not None:
        return None
    try:
        start = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    start.argtypes = (_CALLBACK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint)
    start.restype = None
    return start


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process: a forked DataLoader worker inherits the pool but not its threads.
    return ThreadPoolExecutor(max_workers=os.cpu_count(), thread_name_prefix="ecgtorch")


def _on_threads(work: Callable[[object], None], threads: int) -> None:
    start = _openmp(os.getpid())
    if start is not None:
        # A smaller team would end torch's other threads, which it would then have to start again.
        start(_CALLBACK(work), None, torch.get_num_threads(), 0)
        return
    pending = [_pool(os.getpid()).submit(work, None) for _ in range(threads - 1)]
    work(None)
    for future in pending:
        future.result()


def parallel_ranges(kernel: Callable[[int, int], object], count: int, work: int) -> None:
    """Call ``kernel(start, stop)`` on slices of ``range(count)``, on at most ``torch.get_num_threads()`` threads."""
    threads = min(torch.get_num_threads(), count, work // WORK_PER_THREAD)
    if threads <= 1:
        kernel(0, count)
        return
    slices = pairwise([count * index // threads for index in range(threads + 1)])
    errors: list[BaseException] = []

    def take_slices(_: object) -> None:
        # An exception, such as that of Ctrl-C, cannot pass through OpenMP.
        try:
            for start, stop in slices:
                kernel(start, stop)
        except BaseException as error:
            errors.append(error)

    _on_threads(take_slices, threads)
    if errors:
        raise errors[0]
