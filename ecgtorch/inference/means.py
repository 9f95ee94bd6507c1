"""Each record's mean, over its beats or windows, of what a module makes of them."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.beats.detection.pauses import pause_findings
from ecgtorch.beats.rhythm.findings import finding_notes
from ecgtorch.errors import EcgError
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.rows import leads_and_notes
from ecgtorch.inference.scoring import RecordScoring
from ecgtorch.inference.sources import Source, as_record, list_sources
from ecgtorch.io.long_record import AnyRecord, with_notes
from ecgtorch.preprocessing.batching import Outcome, Work

log = logging.getLogger(__name__)


def _batch_means(
    model: RecordScoring, records: Sequence[AnyRecord], found: Findings
) -> list[tuple[Tensor, list[str]] | str]:
    """Return each record's mean with notes on its pauses and its guard, or the reason why it has none."""
    results: list[tuple[Tensor, list[str]] | str] = []
    for row, record in enumerate(records):
        if found.status[row]:
            results.append(model._cause(found, row, record.duration))
        else:
            _, notes = leads_and_notes(found, row, model.preprocessing)
            pauses = finding_notes(pause_findings(found.verdict.pauses[row]))
            results.append((torch.from_numpy(found.values[row].copy()), [*pauses, *notes]))
    return results


def stream_means(
    model: RecordScoring, head: nn.Module, records: Source | Iterable[Source], reading: dict[str, Any], **options: Any
) -> Iterator[Outcome]:
    """Yield each record's mean of what ``head`` gives, on the CPU. Notes on it are added to the record's."""
    find = partial(model._findings, head=head)

    def of_long(record: AnyRecord) -> Any:
        found = model._findings_of_long(record, find, None, getattr(head, "pooling", None))
        return _batch_means(model, [record], found)[0]

    work = Work(partial(find, reference=None), partial(_batch_means, model), of_long)
    batches = model._run(work, list_sources(records, reading.get("encoding")), reading, **options)
    for outcome in chain.from_iterable(batches):
        if outcome.record is None or outcome.cause:
            yield outcome
            continue
        mean, notes = outcome.result
        record = with_notes(outcome.record, (*outcome.record.notes, *notes))
        yield outcome._replace(record=record, result=mean)


def only_result(outcomes: Iterable[Outcome]) -> Any:
    """Of one record. A failure is raised, and the notes on it are logged."""
    (outcome,) = outcomes
    if outcome.record is None or outcome.cause:
        raise EcgError(f"{outcome.name}: {outcome.cause}")
    for note in outcome.record.notes:
        log.warning("%s: %s", outcome.name, note)
    return outcome.result


def mean_of(model: RecordScoring, head: nn.Module, source: Source) -> Tensor:
    """Return the mean for one record."""
    return only_result(stream_means(model, head, replace(as_record(source), notes=()), {}))
