"""From a stream of records to padded batches on a device, and from their results back to the records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.devices import free_bytes
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import upload
from ecgtorch.io import Record
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing.status import Verdict

# A batch ends at this many records or samples, whichever comes first.
_CPU_RECORDS, _CPU_SAMPLES = 128, 1 << 21
_DEVICE_RECORDS, _DEVICE_SAMPLES = 1024, 1 << 24
# What the hungriest of the shipped models holds on a GPU for each sample of its input, with room to spare.
_BYTES_PER_SAMPLE = 1024
# The longest record of a batch is at most this many times as long as the shortest.
_LENGTH_RATIO = 1.5
# Just under the largest block by which glibc adapts its thresholds.
_REUSED_BYTES = 31 << 20
TOO_LARGE = "too large for the memory of the device; use the CPU"


class Unread(NamedTuple):
    """A record that could not be read."""

    name: str
    cause: str


class Outcome(NamedTuple):
    """A record with its ``result``, or else with the ``cause`` of having none. ``record`` is None if it is unread."""

    name: str
    record: Record | None
    cause: str = ""
    result: Any = None


class RecordBatch(NamedTuple):
    """Records of one rate and the same leads, and their ``signals`` (batch, lead, time) on the device."""

    records: Sequence[Record]
    signals: Tensor
    lengths: Tensor | None

    @property
    def layout(self) -> tuple[float, tuple[str, ...]]:
        return self.records[0].fs, self.records[0].leads


#: Gives each record of a batch its result or, as text, the cause of having none.
Work = Callable[[RecordBatch], Sequence[Any]]


def _keep_freed_memory() -> None:
    """Once glibc has freed a block, it keeps smaller ones for reuse, which spares each batch its page faults."""
    np.empty(_REUSED_BYTES, np.uint8)


def packed(records: Sequence[Record], device: torch.device) -> RecordBatch:
    sizes = [record.signal.shape[-1] for record in records]
    lengths = upload(torch.tensor(sizes), device) if len(set(sizes)) > 1 else None
    if len(records) == 1:
        return RecordBatch(records, upload(records[0].signal.detach()[None], device), None)
    if not all(record.signal.is_cpu for record in records):
        rows = [upload(record.signal.detach(), device).T for record in records]
        return RecordBatch(records, torch.nn.utils.rnn.pad_sequence(rows, batch_first=True).mT.contiguous(), lengths)
    shape = (len(records), len(records[0].leads), max(sizes))
    buffer = torch.empty(shape, dtype=torch.float32, pin_memory=device.type == "cuda")
    # Padding is left as it is, since no step reads past a row's length.
    for row, record, size in zip(buffer.numpy(), records, sizes, strict=True):
        row[:, :size] = record.signal.numpy(force=True)
    return RecordBatch(records, buffer.to(device, non_blocking=device.type == "cuda"), lengths)


def download(*tensors: Tensor) -> list[np.ndarray]:
    """The tensors as arrays, for the price of one wait."""
    if all(tensor.is_cpu for tensor in tensors):
        return [tensor.numpy(force=True) for tensor in tensors]
    parts = [
        tensor.detach().flatten().clone(memory_format=torch.contiguous_format).view(torch.uint8) for tensor in tensors
    ]
    all_bytes = torch.cat(parts).cpu().numpy()
    chunks = np.split(all_bytes, np.cumsum([len(part) for part in parts[:-1]]))
    types = (str(tensor.dtype).removeprefix("torch.") for tensor in tensors)
    return [chunk.copy().view(kind).reshape(x.shape) for chunk, kind, x in zip(chunks, types, tensors, strict=True)]


def download_verdict(verdict: Verdict, *tensors: Tensor) -> tuple[Verdict, list[np.ndarray]]:
    arrays = download(*verdict, *tensors)
    return Verdict._make(arrays[: len(verdict)]), arrays[len(verdict) :]


def _groups(records: dict[int, Record]) -> Iterator[list[int]]:
    """The numbers of records that can share a batch: one rate, the same leads, and similar lengths."""
    layouts: dict[Any, list[int]] = {}
    for number, record in records.items():
        layouts.setdefault((record.fs, record.leads), []).append(number)
    lengths = {number: record.signal.shape[-1] for number, record in records.items()}
    for numbers in layouts.values():
        group: list[int] = []
        for number in sorted(numbers, key=lengths.__getitem__):
            if group and lengths[number] > _LENGTH_RATIO * lengths[group[0]]:
                yield group
                group = []
            group.append(number)
        yield group


def _outcome(name: str, record: Record | None, result: Any) -> Outcome:
    return Outcome(name, record, cause=result) if isinstance(result, str) else Outcome(name, record, result=result)


class Batcher:
    """Does ``work`` on records in batches that fit the device, on the calling thread."""

    def __init__(self, work: Work, device: torch.device) -> None:
        self.work = work
        self.device = device
        self.most_records = _CPU_RECORDS
        self.most_samples = _CPU_SAMPLES
        _keep_freed_memory()
        if device.type == "cuda":
            self.most_records = _DEVICE_RECORDS
            self.most_samples = min(_DEVICE_SAMPLES, free_bytes(device) // _BYTES_PER_SAMPLE)

    def _attempt(self, records: list[Record]) -> Sequence[Any] | None:
        """None if these records should be tried in two halves."""
        samples = len(records) * records[-1].signal.numel()
        if len(records) > 1 and samples > 2 * self.most_samples:
            return None
        try:
            with torch.no_grad():
                return self.work(packed(records, self.device))
        except EcgError as error:  # The model cannot take their rate or their leads.
            return [cause_of(error, record.name) for record in records]
        except torch.OutOfMemoryError:
            if len(records) == 1:
                return [TOO_LARGE]
            self.most_records = min(self.most_records, max(1, len(records) // 2))
            self.most_samples = min(self.most_samples, samples // 2)
        except Exception as error:  # Whatever a record does, the others go on. Halving finds it.
            if len(records) == 1:
                return [cause_of(error, records[0].name)]
        return None

    def _results(self, records: list[Record]) -> list[Any]:
        results = self._attempt(records) if len(records) <= self.most_records else None
        if results is not None:
            return list(results)
        half = len(records) // 2
        return self._results(records[:half]) + self._results(records[half:])

    def _outcomes(self, items: list[Record | Unread]) -> list[Outcome]:
        records = {number: item for number, item in enumerate(items) if isinstance(item, Record)}
        results: dict[int, Any] = {number: item.cause for number, item in enumerate(items) if isinstance(item, Unread)}
        for group in _groups(records):
            results |= zip(group, self._results([records[number] for number in group]), strict=True)
        return [_outcome(item.name, records.get(number), results[number]) for number, item in enumerate(items)]

    def run(self, items: Iterable[Record | Unread]) -> Iterator[list[Outcome]]:
        """The outcomes in the order of ``items``, a piece at a time, so that memory does not grow with their number."""
        waiting: list[Record | Unread] = []
        samples = 0
        for item in items:
            waiting.append(item)
            samples += item.signal.numel() if isinstance(item, Record) else 0
            if samples >= self.most_samples or len(waiting) >= self.most_records:
                yield self._outcomes(waiting)
                waiting = []
                samples = 0
        if waiting:
            yield self._outcomes(waiting)
