"""From records to one padded batch on a device."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import Piece
from ecgtorch.tensors import download, upload

# A batch is packed by one thread for every so many samples.
_SAMPLES_PER_THREAD = 1 << 22
# So many seconds at the edge of a piece outlast any resampling.
_EDGE_SECONDS = 1.0


class RecordBatch(NamedTuple):
    """Records of one rate and the same leads, and their ``signals`` (batch, lead, time) on the device."""

    records: Sequence[Record]
    signals: Tensor
    lengths: Tensor | None

    @property
    def layout(self) -> tuple[float, tuple[str, ...]]:
        return self.records[0].fs, self.records[0].leads


def _fill(rows: np.ndarray, signals: list[np.ndarray]) -> None:
    """Padding is left as it is, since no step reads past a row's length."""
    threads = max(min(torch.get_num_threads(), rows.size // _SAMPLES_PER_THREAD), 1)

    def copy_share(first: int) -> None:
        for row, signal in zip(rows[first::threads], signals[first::threads], strict=True):
            row[:, : signal.shape[-1]] = signal

    # Not on torch's threads, which would go on spinning on the cores that read the next batch.
    with ThreadPoolExecutor(threads) as pool:
        others = pool.map(copy_share, range(1, threads))
        copy_share(0)
        list(others)


def packed(records: Sequence[Record], device: torch.device) -> RecordBatch:
    sizes = [record.signal.shape[-1] for record in records]
    lengths = upload(torch.tensor(sizes), device) if len(set(sizes)) > 1 else None
    if len(records) == 1:
        return RecordBatch(records, upload(records[0].signal.detach()[None], device), None)
    if not all(record.signal.is_cpu for record in records):
        rows = [upload(record.signal.detach(), device).T for record in records]
        return RecordBatch(records, torch.nn.utils.rnn.pad_sequence(rows, batch_first=True).mT.contiguous(), lengths)
    shape = (len(records), len(records[0].leads), max(sizes))
    if device.type == "cuda":
        buffer = torch.empty(shape, dtype=torch.float32, pin_memory=True)
    else:  # NumPy asks for large pages, which are far quicker to fill for the first time.
        buffer = torch.from_numpy(np.empty(shape, np.float32))
    _fill(buffer.numpy(), [record.signal.numpy(force=True) for record in records])
    return RecordBatch(records, buffer.to(device, non_blocking=device.type == "cuda"), lengths)


def on_piece(on_device: Callable[[RecordBatch], Any], record: AnyRecord, piece: Piece, device: torch.device) -> Any:
    """What ``on_device`` gives for one piece of a long record, on the host."""
    part = piece.of(record)
    size = math.ceil(_EDGE_SECONDS * part.fs)
    for edge, is_cut in ((slice(size), piece.offset > 0), (slice(-size, None), piece.end < record.duration)):
        if is_cut and part.signal[:, edge].isnan().all():  # Or a gap that reaches the cut would pass for padding.
            part = replace(part, signal=part.signal.clone())
            part.signal[:, edge] = 0
    with torch.no_grad():
        return download(on_device(packed([part], device)._replace(records=[record])))  # type: ignore[list-item]
