"""Preparing the records that the cache lacks, on all cores. A kill loses only the shards that were being filled."""

import math
import multiprocessing
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import torch

from ecgtorch.console import progress
from ecgtorch.data.cache.shards import Stored, files_stamp, packed, write_shard
from ecgtorch.data.entry import Entry
from ecgtorch.data.identity import record_hash
from ecgtorch.devices import can_fork, own_cores
from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.batching import TOO_LARGE, Batcher, Unread
from ecgtorch.preprocessing.settings import preparation
from ecgtorch.processes import become_worker

_MOST_RECORDS, _MOST_BYTES = 2048, 1 << 26
# For fewer records, starting processes would not pay. Each gets several tasks, so that all end at about the same time.
_LEAST_FOR_PROCESSES, _TASKS_PER_PROCESS = 512, 4
# One process feeds a GPU about as fast as this many cores prepare records themselves.
_CORES_PER_GPU = 4
_forked: list["Builder"] = []


def _start_worker(builder: "Builder") -> None:
    become_worker()
    _forked.append(builder)


def _fill_in_worker(numbers: np.ndarray) -> dict[int, str]:
    return _forked[0].fill(numbers)


@dataclass
class Builder:
    """Writes shards for some of the ``entries``, which have these ``keys``."""

    folder: Path
    entries: Sequence[Entry]
    keys: np.ndarray
    preprocessing: Preprocessing
    device: torch.device
    keeps_examples: bool
    origin: str

    def _loaded(self, numbers: np.ndarray, begun: deque[Stored]) -> Iterator[Record | Unread]:
        for number in numbers:
            entry = self.entries[number]
            files = entry.files()
            # Stamped before they are read, so that a change from now on counts as one.
            begun.append(Stored(int(self.keys[number]), files, files_stamp(files)))
            try:
                yield entry.load()
            except EcgError as error:
                yield Unread(entry.name, cause_of(error, entry.name))

    def _with_examples(self, stored: Stored, record: Record, signals: np.ndarray, times: np.ndarray) -> Stored:
        content, is_wide = packed(signals) if self.keeps_examples else (b"", False)
        about = {"times": times, "hash": record_hash(record), "seconds": record.duration}
        return stored._replace(content=content, is_wide=is_wide, **about)  # type: ignore[arg-type]

    def fill(self, numbers: np.ndarray) -> dict[int, str]:
        """Returns why some could not be read. That may pass, so it is not stored."""
        begun: deque[Stored] = deque()
        outcomes = Batcher(preparation(self.preprocessing), self.device).run(self._loaded(numbers, begun))
        waiting, size, unread = list[Stored](), 0, {}
        for number, (name, record, cause, result) in zip(numbers.tolist(), chain.from_iterable(outcomes), strict=True):
            stored = begun.popleft()
            if cause == TOO_LARGE:  # No fault of the record, so it must not be kept as one.
                raise EcgError(f"{name}: {cause}")
            if record is None:
                unread[number] = cause
                continue
            waiting.append(stored._replace(cause=cause) if cause else self._with_examples(stored, record, *result))
            size += len(waiting[-1].content)
            if size >= _MOST_BYTES:
                write_shard(self.folder, waiting, self.origin)
                waiting, size = [], 0
        if waiting:
            write_shard(self.folder, waiting, self.origin)
        return unread

    def _on_all_cores(self, numbers: np.ndarray) -> Iterator[dict[int, str]]:
        count = max(math.ceil(len(numbers) / _MOST_RECORDS), min(_TASKS_PER_PROCESS * own_cores(), len(numbers)))
        on_cpu = replace(self, device=torch.device("cpu"))
        pool = ProcessPoolExecutor(own_cores(), multiprocessing.get_context("fork"), _start_worker, (on_cpu,))
        try:
            yield from progress(pool.map(_fill_in_worker, np.array_split(numbers, count)), "Preparing", count)
        except BrokenExecutor as error:
            raise EcgError("a process that prepares records was killed; the same command goes on from there") from error
        finally:
            pool.shutdown(cancel_futures=True)

    def build(self, numbers: np.ndarray) -> dict[int, str]:
        """:meth:`fill` for any number of records."""
        least_cores = 2 if self.device.type == "cpu" else _CORES_PER_GPU
        if len(numbers) >= _LEAST_FOR_PROCESSES and own_cores() >= least_cores and can_fork():
            results = self._on_all_cores(numbers)
        else:
            tasks = np.array_split(numbers, math.ceil(len(numbers) / _LEAST_FOR_PROCESSES))
            results = map(self.fill, progress(tasks, "Preparing"))
        return {number: cause for unread in results for number, cause in unread.items()}
