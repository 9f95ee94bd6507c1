"""Reading files ahead on other processes, in order and in bounded memory.

A worker reads a few files at a time into a slot of shared memory, and sends back only their descriptions. The records
are views of that slot, which is used again once the last of them is gone.
"""

import math
import mmap
import multiprocessing
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.devices import can_fork
from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord, read_lazily
from ecgtorch.io.reading import cause_of, stamp_of
from ecgtorch.preprocessing.batching import Unread
from ecgtorch.processes import become_worker

#: The :func:`stamp_of` each path, from just before it was read.
Stamps = dict[str, Any]

# The samples of a slot. A task is planned to fill this share of them, with at most so many files.
_SLOT_SAMPLES, _PLANNED_SHARE, _MOST_FILES = 1 << 21, 0.75, 64
_PLANNED_SAMPLES = int(_PLANNED_SHARE * _SLOT_SAMPLES)
# One batch is read ahead while the device has one, the caller has one, and one is gathered.
_BATCHES_IN_HAND = 4
# Workers take about this long to start, so they are not started before reading has taken as long.
_START_SECONDS = 0.05
_worker = threading.local()


class Ahead(NamedTuple):
    """So many ``workers`` read ahead, as far as so many ``records`` or ``samples``."""

    workers: int
    records: int
    samples: int


class _Stored(NamedTuple):
    """A record whose signal lies in a slot."""

    start: int
    shape: tuple[int, int]
    details: tuple[Any, ...]


class _Task(NamedTuple):
    sources: list[AnyRecord | str]
    slot: int
    results: Future


def _read(path: str, reading: dict[str, Any], stamps: Stamps | None) -> AnyRecord | Unread:
    if stamps is not None:
        stamps[path] = stamp_of(path)
    try:
        return read_lazily(path, **reading)
    except Exception as error:  # Whatever a file does, the batch goes on.
        return Unread(path, cause_of(error, path))


def _slot_of(memory: mmap.mmap, slot: int) -> np.ndarray:
    return np.frombuffer(memory, np.float32, _SLOT_SAMPLES, slot * _SLOT_SAMPLES * np.float32().nbytes)


def _start_worker(memory: mmap.mmap, is_process: bool) -> None:
    _worker.memory = memory
    if is_process:
        become_worker()


def _fill(
    slot: int, paths: list[str], reading: dict[str, Any], stamps: Stamps | None
) -> tuple[dict[str, _Stored | Unread], Stamps | None]:
    """Read the paths into a slot, up to the first that does not fit."""
    samples, start = _slot_of(_worker.memory, slot), 0
    found: dict[str, _Stored | Unread] = {}
    for path in paths:
        item = _read(path, reading, stamps)
        if isinstance(item, Unread):
            found[path] = item
            continue
        if not isinstance(item, Record):
            break
        values = item.signal.numpy()
        if start + values.size > len(samples):
            break
        samples[start : start + values.size].reshape(values.shape)[:] = values
        found[path] = _Stored(start, values.shape, (item.fs, item.leads, item.name, item.notes))
        start += values.size
    return found, stamps


class _Readers:
    def __init__(self, reading: dict[str, Any], ahead: Ahead, stamps: Stamps | None) -> None:
        self.reading, self.ahead, self.stamps = reading, ahead, stamps
        self.pool: Executor | None = None
        self.tasks: deque[_Task] = deque()
        self.seconds_alone = 0.0
        # Of each of the latest records. Their sizes are taken to be those of the next.
        self.sizes: deque[int] = deque(maxlen=_MOST_FILES)

    def _start(self) -> Executor:
        workers, records, samples = self.ahead
        tasks_per_batch = math.ceil(max(records / _MOST_FILES, samples / _PLANNED_SAMPLES))
        self.free_slots = list(range(_BATCHES_IN_HAND * tasks_per_batch + 2 * workers))
        self.memory = mmap.mmap(-1, len(self.free_slots) * _SLOT_SAMPLES * np.float32().nbytes)
        # A process that is not forked would import torch again, and run the caller's script.
        if not can_fork():
            return ThreadPoolExecutor(workers, "ecgtorch-read", _start_worker, (self.memory, False))
        return ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (self.memory, True))

    def _order(self, sources: Iterator[AnyRecord | str]) -> None:
        """Give the workers tasks, until they are a batch ahead and each has a second one."""
        if self.seconds_alone <= _START_SECONDS or not self.sizes:
            return
        size = max(sum(self.sizes) // len(self.sizes), self.sizes[-1], 1)
        files = min(_PLANNED_SAMPLES // size, _MOST_FILES)
        if not files:
            return
        self.pool = self.pool or self._start()
        wanted = max(min(self.ahead.records, self.ahead.samples // size) / files, 2 * self.ahead.workers)
        while len(self.tasks) < wanted and self.free_slots and (some := list(islice(sources, files))):
            slot, paths = self.free_slots.pop(), [source for source in some if isinstance(source, str)]
            stamps: Stamps | None = None if self.stamps is None else {}
            self.tasks.append(_Task(some, slot, self.pool.submit(_fill, slot, paths, self.reading, stamps)))

    def _read_here(self, source: AnyRecord | str) -> AnyRecord | Unread:
        if not isinstance(source, str):
            return source
        start = time.perf_counter()
        item = _read(source, self.reading, self.stamps)
        self.seconds_alone += time.perf_counter() - start
        return item

    def _collect(self, task: _Task) -> Iterator[AnyRecord | Unread]:
        found, stamps = task.results.result()
        if self.stamps is not None:
            self.stamps |= stamps
        samples = _slot_of(self.memory, task.slot)
        weakref.finalize(samples, self.free_slots.append, task.slot)
        for source in task.sources:
            item = found.get(source) if isinstance(source, str) else None
            if isinstance(item, _Stored):
                values = samples[item.start : item.start + item.shape[0] * item.shape[1]]
                item = Record(values.reshape(item.shape), *item.details)
            yield item or self._read_here(source)

    def items(self, sources: Iterator[AnyRecord | str]) -> Iterator[AnyRecord | Unread]:
        while True:
            self._order(sources)
            if self.tasks:
                items = self._collect(self.tasks.popleft())
            elif (source := next(sources, None)) is not None:
                items = iter([self._read_here(source)])
            else:
                return
            for item in items:
                if not isinstance(item, Unread):
                    self.sizes.append(round(item.duration * item.fs) * len(item.leads))
                yield item


def read_ahead(
    sources: Iterator[AnyRecord | str], reading: dict[str, Any], ahead: Ahead, stamps: Stamps | None = None
) -> Iterator[AnyRecord | Unread]:
    """The records in order. One that is too long for a slot is opened by the caller, when its turn comes."""
    if ahead.workers < 1:
        yield from (_read(source, reading, stamps) if isinstance(source, str) else source for source in sources)
        return
    readers = _Readers(reading, ahead, stamps)
    try:
        yield from readers.items(sources)
    except BrokenExecutor as error:
        advice = "it may have run out of memory; read without workers (--workers 0 on the command line)"
        raise EcgError(f"a process that reads files was killed; {advice}") from error
    finally:
        if readers.pool is not None:
            readers.pool.shutdown(cancel_futures=True)
