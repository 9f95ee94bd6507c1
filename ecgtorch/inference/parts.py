"""Long records in parts, for models that see one median beat, which hides whatever lasts for under half the time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from ecgtorch.beats.rhythm.findings import span_words
from ecgtorch.inference.pooling import LASTING_SECONDS
from ecgtorch.inference.rows import OK, Row
from ecgtorch.inference.time_course import spans_of
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.preprocessing.batching import Batcher, Work


def _with_findings(row: Row, parts: Sequence[Row], edges: np.ndarray, shown_by: Callable[[Row], list[str]]) -> Row:
    shown = [shown_by(part) if part.status == OK else [] for part in parts]
    findings, throughout = list(row.findings), shown_by(row)
    for name in dict.fromkeys(name for names in shown for name in names if name not in throughout):
        shows = np.array([name in names for names in shown])
        findings.append(f"{name} {span_words(spans_of(shows, edges[:-1], edges[1:]))}")
    lacking = sum(part.status != OK for part in parts)
    notes = [*row.notes, f"no result for {lacking} of its {len(parts)} parts"] if lacking else row.notes
    return row._replace(findings=findings, notes=notes, is_judged=row.is_judged and not findings and not lacking)


def with_parts(work: Work, device: torch.device, shown_by: Callable[[Row], list[str]]) -> Work:
    """The same ``work``, after which a long record's row also names what is ``shown_by`` its parts alone."""

    def looked_through(record: AnyRecord, row: Row) -> Row:
        count = round(record.duration / LASTING_SECONDS)
        if count < 2 or row.status != OK:
            return row
        edges = np.linspace(0, record.duration, count + 1)
        batches = Batcher(work, device).run(map(record.crop, edges[:-1], edges[1:]))
        parts = [Row(part.cause) if part.cause else part.result[0] for batch in batches for part in batch]
        return _with_findings(row, parts, edges, shown_by)

    def on_host(records: Sequence[Record], found: Any) -> list[list[Row]]:
        tables = work.on_host(records, found)
        return [[looked_through(record, row)] for record, (row,) in zip(records, tables, strict=True)]

    def of_long(record: AnyRecord) -> list[Row]:
        assert work.of_long is not None
        return [looked_through(record, row) for row in work.of_long(record)]

    return Work(work.on_device, on_host, of_long)
