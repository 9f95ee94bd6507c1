"""Monitoring a stream of records, of which the short ones share a batch."""

from collections.abc import Callable, Iterable, Iterator

from ecgtorch.monitoring import Monitored
from ecgtorch.preprocessing.batching import Outcome, gathered, groups_of, outcome_of

# A batch ends at this many records or samples, whichever comes first.
_BATCH_RECORDS, _BATCH_SAMPLES = 128, 1 << 22


def _samples_in(item: Outcome) -> float:
    return 0 if item.record is None else item.record.duration * item.record.fs * len(item.record.leads)


def _is_full(records: int, samples: float) -> bool:
    return records >= _BATCH_RECORDS or samples >= _BATCH_SAMPLES


def followed(read: Iterable[Outcome], follow: Callable[..., list[Monitored | str]]) -> Iterator[Outcome]:
    """The records in order with their results. ``follow`` takes a list of records of one rate and the same leads."""
    for waiting in gathered(read, _samples_in, _is_full):
        records = {number: item.record for number, item in enumerate(waiting) if item.record is not None}
        outcomes = list(waiting)
        for group in groups_of(records):
            for number, result in zip(group, follow([records[number] for number in group]), strict=True):
                outcomes[number] = outcome_of(waiting[number].name, records[number], result)
        yield from outcomes
