"""What a user may give as a monitor's reference: a record, or a range of time."""

import math
import os
import re
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ecgtorch.errors import EcgError
from ecgtorch.inference.sources import Source, as_record
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord, read_lazily
from ecgtorch.io.reading import is_record_name

Span = tuple[float, float]
ReferenceLike = Source | Sequence[float] | None

_SECONDS, _CLOCK = r"\d+(?:\.\d+)?", r"(?:\d+:){0,2}\d+(?:\.\d+)?"
_RANGES = (re.compile(rf"({_CLOCK})s?(?:-|–|,|\.\.)({_CLOCK})s?"), re.compile(rf"({_SECONDS})s?:({_SECONDS})s?"))


def _seconds(clock: str) -> float:
    return sum(float(part) * 60**place for place, part in enumerate(reversed(clock.split(":"))))


def span_in(text: str) -> Span | None:
    """Of text such as ``0-60``, ``0:60`` or ``1:30-1:02:30`` that names no recording."""
    for pattern in _RANGES:
        match = pattern.fullmatch(text.replace(" ", ""))
        if match and not is_record_name(text, Path()):
            return _seconds(match[1]), _seconds(match[2])
    return None


def _is_span(given: Any) -> bool:
    is_pair = isinstance(given, tuple | list) and len(given) == 2 and all(isinstance(x, Real) for x in given)
    return is_pair and 0 <= given[0] < given[1]


def resolved(reference: ReferenceLike, **reading: Any) -> Record | Span | None:
    """``reading`` holds the keywords of :func:`ecgtorch.read`."""
    given: Any = (span_in(reference) or reference) if isinstance(reference, str) else reference
    if given is None:
        return None
    if isinstance(given, str) and not is_record_name(given, Path()):
        raise EcgError(f"{given}: the reference is no recording, and no range of time such as 0-60 or 1:30-2:30")
    if isinstance(given, Record | str | os.PathLike):
        return as_record(given, **reading)
    if not _is_span(given):
        raise EcgError(f"a reference is a path, a Record, or a start and a later end in seconds; got {reference!r:.60}")
    return float(given[0]), float(given[1])


def opened(source: Source | AnyRecord, **reading: Any) -> AnyRecord:
    if isinstance(source, AnyRecord):
        return source
    if not isinstance(source, str | os.PathLike):
        raise EcgError(f"expected a path or a Record, got {type(source).__name__}; use Record(signal, fs, leads)")
    return read_lazily(source, **reading)


def in_leads_of(record: AnyRecord, reference: Record) -> Record:
    """The reference with the record's leads, in their order. One that it lacks is a gap."""
    if reference.leads == record.leads:
        return reference
    shared = [lead for lead in record.leads if reference.has(lead)]
    if not shared:
        raise EcgError(
            f"{record.name}: has the leads {', '.join(record.leads)}, and the reference {reference.name} has none of "
            f"them, but {', '.join(reference.leads)}"
        )
    signal = reference.signal.new_full((len(record.leads), reference.signal.shape[-1]), math.nan)
    signal[[record.leads.index(lead) for lead in shared]] = reference.select(shared).signal
    return Record(signal, reference.fs, record.leads, reference.name, reference.notes)
