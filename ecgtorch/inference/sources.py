"""Turning whatever a caller names into records, one failure at a time."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

from ecgtorch._files import PathLike
from ecgtorch.errors import EcgError
from ecgtorch.io import Record, find_records, read

Source = Record | PathLike


def list_sources(records: Source | Iterable[Source], encoding: str | None = None) -> Iterator[Record | str]:
    """Records as they are, and folders, patterns and manifests expanded to the paths in them."""
    for source in [records] if isinstance(records, Record | str | os.PathLike) else records:
        if isinstance(source, Record):
            yield source
        elif isinstance(source, str | os.PathLike):
            yield from find_records(source, encoding)
        else:
            raise EcgError(f"expected paths or Records, got {type(source).__name__}; use Record(signal, fs, leads)")


def name_of(source: Source) -> str:
    return source.name if isinstance(source, Record) else os.fspath(source)


def as_record(source: Source, **reading: Any) -> Record:
    return source if isinstance(source, Record) else read(source, **reading)
