"""Turning whatever a caller names into records."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record, find_records, read
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.io.reading import locate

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


def is_one_record(records: Source | Iterable[Source], encoding: str | None = None) -> bool:
    """Whether it is a Record or the path of one, and no folder, pattern, manifest or list."""
    if not isinstance(records, str | os.PathLike):
        return isinstance(records, Record)
    return [locate(path) for path in find_records(records, encoding)] == [locate(records)]
