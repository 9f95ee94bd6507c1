"""Turning whatever a caller names into records, one failure at a time."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError
from ecgtorch.inference.prefetch import prefetched
from ecgtorch.io import Record, find_records, read
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing.batching import Unread

Source = Record | PathLike


def list_sources(records: Source | Iterable[Source], encoding: str | None = None) -> Iterator[Record | str]:
    """Yield Records as they are, and for any other source the paths that :func:`find_records` finds."""
    sources = [records] if isinstance(records, Record | str | os.PathLike) else records
    for source in sources:
        if isinstance(source, Record):
            yield source
        elif isinstance(source, str | os.PathLike):
            yield from find_records(source, encoding)
        else:
            raise EcgError(f"expected paths or Records, got {type(source).__name__}; use Record(signal, fs, leads)")


def as_record(source: Source, **reading: Any) -> Record:
    return source if isinstance(source, Record) else read(source, **reading)


def in_millivolts(source: Source) -> Record:
    """The record, unless ``predict`` would refuse it for its size."""
    record = as_record(source)
    check_millivolts(record)
    return record


def _read(source: Record | str, reading: dict[str, Any]) -> Record | Unread:
    try:
        return as_record(source, **reading)
    except Exception as error:  # Whatever a file does, the batch goes on.
        return Unread(str(source), cause_of(error, str(source)))


def _samples_in(item: Record | Unread) -> int:
    return item.signal.numel() if isinstance(item, Record) else 0


def read_ahead(records: Source | Iterable[Source], reading: dict[str, Any], workers: int) -> Iterator[Record | Unread]:
    """The records in order. The ``workers`` threads only read; they never touch a device."""
    sources = list_sources(records, reading.get("encoding"))
    return prefetched(partial(_read, reading=reading), sources, _samples_in, workers)
