"""From a stream of records to batches that fit a device, and from their results back to the records."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from ecgtorch.devices import free_bytes
from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import in_memory, is_long
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing.packing import RecordBatch, packed
from ecgtorch.tensors import download

# A batch ends at this many records or samples, whichever comes first.
_CPU_RECORDS, _CPU_SAMPLES = 128, 1 << 21
_DEVICE_RECORDS, _DEVICE_SAMPLES = 1024, 1 << 25
# What the hungriest of the shipped models holds on a GPU for each sample of its input, with room to spare.
_BYTES_PER_SAMPLE = 1024
# The longest record of a batch is at most this many times as long as the shortest.
_LENGTH_RATIO = 1.5
# Just under the largest block by which glibc adapts its thresholds.
_REUSED_BYTES = 31 << 20
TOO_LARGE = "too large for the memory of the device; use the CPU"
Item = TypeVar("Item")


class Unread(NamedTuple):
    """A record that could not be read."""

    name: str
    cause: str


class Outcome(NamedTuple):
    """A record with its ``result``, or else with the ``cause`` of having none. ``record`` is None if it is unread."""

    name: str
    record: Any
    cause: str = ""
    result: Any = None


class Work(NamedTuple):
    """What is done with a batch, in two parts so that the host can finish one batch while a GPU works on the next.

    Attributes:
        on_device: Gives tensors, in any tuples and dictionaries.
        on_host: Takes the records and the same as arrays. It gives each record its result or, as text, the cause of
            having none.
        of_long: Gives the same for one long record, a piece at a time. Without it, such a record is read whole.
    """

    on_device: Callable[[RecordBatch], Any]
    on_host: Callable[[Sequence[Record], Any], Sequence[Any]]
    of_long: Callable[[AnyRecord], Any] | None = None


def _keep_freed_memory() -> None:
    """Once glibc has freed a block, it keeps smaller ones for reuse, which spares each batch its page faults."""
    np.empty(_REUSED_BYTES, np.uint8)


def gathered(
    items: Iterable[Item], samples_in: Callable[[Item], float], is_full: Callable[[int, float], bool]
) -> Iterator[list[Item]]:
    """Consecutive items in lists. A list ends once it ``is_full``, given its number of items and of samples."""
    waiting: list[Item] = []
    samples = 0.0
    for item in items:
        waiting.append(item)
        samples += samples_in(item)
        if is_full(len(waiting), samples):
            yield waiting
            waiting, samples = [], 0.0
    if waiting:
        yield waiting


def _samples_in(item: AnyRecord | Unread) -> float:
    return 0 if isinstance(item, Unread) else item.duration * item.fs * len(item.leads)


def groups_of(records: Mapping[int, AnyRecord]) -> Iterator[list[int]]:
    """The numbers of records that can share a batch: one rate, the same leads, and similar lengths."""
    layouts: dict[Any, list[int]] = {}
    for number, record in records.items():
        layouts.setdefault((record.fs, record.leads), []).append(number)
    lengths = {number: record.duration for number, record in records.items()}
    for numbers in layouts.values():
        group: list[int] = []
        for number in sorted(numbers, key=lengths.__getitem__):
            if group and lengths[number] > _LENGTH_RATIO * lengths[group[0]]:
                yield group
                group = []
            group.append(number)
        yield group


def outcome_of(name: str, record: AnyRecord | None, result: Any) -> Outcome:
    """A ``result`` that is text is the cause of having none."""
    return Outcome(name, record, cause=result) if isinstance(result, str) else Outcome(name, record, result=result)


class _Job:
    """Records of one batch on their way through the steps, with the ``value`` of the last, or the first ``error``."""

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.value: Any = records
        self.error: Exception | None = None

    def advance(self, *steps: Callable[[Any], Any]) -> None:
        try:
            with torch.no_grad():
                for step in steps if self.error is None else ():
                    self.value = step(self.value)
        except Exception as error:  # Whatever a record does, the others go on.
            # The traceback would keep the batch in the device's memory.
            self.value, self.error = None, error.with_traceback(None)


class _Lot(NamedTuple):
    """Consecutive ``items``, and the ``jobs`` for those that share batches, which have these ``numbers``."""

    items: list[AnyRecord | Unread]
    numbers: list[int]
    jobs: list[_Job]

    def advance(self, *steps: Callable[[Any], Any]) -> None:
        for job in self.jobs:
            job.advance(*steps)


class Batcher:
    """Does ``work`` on records in batches that fit the device, on the calling thread."""

    def __init__(self, work: Work, device: torch.device) -> None:
        self.work = work
        self.device = device
        self.most_records = _CPU_RECORDS
        self.most_samples = _CPU_SAMPLES
        self._pack = partial(packed, device=device)
        _keep_freed_memory()
        if device.type == "cuda":
            self.most_records = _DEVICE_RECORDS
            self.most_samples = min(_DEVICE_SAMPLES, free_bytes(device) // _BYTES_PER_SAMPLE)

    def _jobs(self, records: list[Record]) -> list[_Job]:
        """The records, of which the last is the longest, halved until they fit."""
        is_large = len(records) > self.most_records or len(records) * records[-1].signal.numel() > 2 * self.most_samples
        if len(records) == 1 or not is_large:
            return [_Job(records)]
        half = len(records) // 2
        return self._jobs(records[:half]) + self._jobs(records[half:])

    def _results(self, job: _Job) -> list[Any]:
        """Of a job whose findings are on the host. One that has failed is halved, which finds the record at fault."""
        records = job.records
        job.advance(partial(self.work.on_host, records))
        if job.error is None:
            return list(job.value)
        is_too_large = isinstance(job.error, torch.OutOfMemoryError)
        # An EcgError says that the model cannot take their rate or their leads.
        if len(records) == 1 or isinstance(job.error, EcgError):
            return [TOO_LARGE if is_too_large else cause_of(job.error, record.name) for record in records]
        if is_too_large:
            self.most_records = min(self.most_records, len(records) // 2)
            self.most_samples = min(self.most_samples, len(records) * records[-1].signal.numel() // 2)
        half = len(records) // 2
        return self._at_once(records[:half]) + self._at_once(records[half:])

    def _at_once(self, records: list[Record]) -> list[Any]:
        results = []
        for job in self._jobs(records):
            job.advance(self._pack, self.work.on_device, download)
            results += self._results(job)
        return results

    def _is_cut(self, item: AnyRecord | Unread) -> bool:
        return self.work.of_long is not None and not isinstance(item, Unread) and is_long(item)

    def _at_hand(self, item: AnyRecord | Unread) -> AnyRecord | Unread:
        """A record that is not cut into pieces is read whole."""
        try:
            return item if isinstance(item, Unread) or self._is_cut(item) else in_memory(item)
        except Exception as error:  # Whatever a file does, the others go on.
            return Unread(item.name, cause_of(error, item.name))

    def _of_long(self, record: Any) -> Any:
        job = _Job([record])
        job.advance(lambda _: self.work.of_long and self.work.of_long(record))
        return job.value if job.error is None else cause_of(job.error, record.name)

    def _lot(self, items: list[AnyRecord | Unread]) -> _Lot:
        items = list(map(self._at_hand, items))
        records = {number: x for number, x in enumerate(items) if isinstance(x, Record) and not self._is_cut(x)}
        groups = list(groups_of(records))
        jobs = [job for group in groups for job in self._jobs([records[number] for number in group])]
        return _Lot(items, [number for group in groups for number in group], jobs)

    def _is_full(self, records: int, samples: float) -> bool:
        return records >= self.most_records or samples >= self.most_samples

    def _outcomes(self, lot: _Lot) -> list[Outcome]:
        results = dict(zip(lot.numbers, (x for job in lot.jobs for x in self._results(job)), strict=True))
        return [
            Outcome(item.name, None, item.cause)
            if isinstance(item, Unread)
            else outcome_of(item.name, item, results[number] if number in results else self._of_long(item))
            for number, item in enumerate(lot.items)
        ]

    def run(self, items: Iterable[AnyRecord | Unread]) -> Iterator[list[Outcome]]:
        """The outcomes in the order of ``items``, a lot at a time, so that memory does not grow with their number."""
        lots = map(self._lot, gathered(items, _samples_in, self._is_full))
        if self.device.type == "cpu":
            for lot in lots:
                lot.advance(self._pack, self.work.on_device, download)
                yield self._outcomes(lot)
            return
        # While the device works on one lot, the caller gets the one before, and the next is read and packed.
        running = _Lot([], [], [])
        for lot in lots:
            lot.advance(self._pack)
            running.advance(download)
            lot.advance(self.work.on_device)
            if running.items:
                yield self._outcomes(running)
            running = lot
        running.advance(download)
        if running.items:
            yield self._outcomes(running)
