"""Following hearts through time, one record or many at once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from ecgtorch.beats.averaging.series import BeatSeries, beat_series
from ecgtorch.beats.rhythm.episodes import spans_of_any
from ecgtorch.beats.rhythm.finder import RhythmFinder, RhythmNetwork, shared_rhythm_network
from ecgtorch.beats.species import check_species
from ecgtorch.english import clock
from ecgtorch.errors import EcgError
from ecgtorch.inference.monitors.references import ReferenceLike, Span, in_leads_of, opened, resolved
from ecgtorch.inference.sources import Source
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import sample_of
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.io.reading import cause_of
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.analysis import (
    Compared,
    Followed,
    Given,
    check_has_beats,
    compare,
    conclude,
    follow,
    without_st,
)
from ecgtorch.monitoring.course import course_in
from ecgtorch.monitoring.judging import Judge, chances_of
from ecgtorch.monitoring.result import ROW_SECONDS
from ecgtorch.monitoring.trend import measure
from ecgtorch.preprocessing.settings import shared_guard

# A shorter record cannot serve as its own reference.
_LEAST_OWN_SECONDS = 30
Reference = Record | Span | None
#: By each record's number, its result or why it has none.
Results = dict[int, Monitored | EcgError]


@contextmanager
def _noting_failure(results: Results, number: int) -> Iterator[None]:
    try:
        yield
    except EcgError as error:
        results[number] = error


def _check(record: AnyRecord, reference: Reference) -> None:
    if isinstance(reference, tuple) and reference[0] >= record.duration:
        cause = f"ends at {clock(record.duration)}, before its reference at {clock(reference[0])}"
        raise EcgError(f"{record.name}: {cause}")
    check_millivolts(sample_of(record))


def _why_no_st(followed: Followed, reference: Reference) -> str:
    """Empty if it can be judged."""
    record, series = followed.record, followed.series
    rows = int(series.means.weights.any(-1).sum())
    # A few stray rows of a paced record would pass for a baseline.
    if followed.forbidding and rows * ROW_SECONDS < min(_LEAST_OWN_SECONDS, record.duration / 2):
        return f"it cannot be read during {followed.forbidding}"
    # Beats that pass for the heart's own are then fused, or keep the ST segment that pacing has given them.
    if np.diff(spans_of_any(followed.rhythms, ("paced",))).sum() > record.duration / 2:
        return "it cannot be read in a heart that is paced for most of the time"
    if not rows:
        return f"none of the {series.beats} beats is clean and whole"
    if reference is None and record.duration < _LEAST_OWN_SECONDS:
        cause = f"{record.duration:.3g} s is too short to be its own reference, which takes {_LEAST_OWN_SECONDS} s"
        return f"{cause}; give a recording of the same heart as reference= (--reference)"
    return ""


def _scale_notes(record: AnyRecord, species: str) -> list[str]:
    """ST levels are judged in mV. An animal's size is not known, and a doubt is no reason to give up a whole day."""
    whole = sample_of(record)
    if species != "human":
        return []
    guard = shared_guard(["scale"], whole.fs, whole.leads, whole.signal.device)
    verdict = guard(whole.signal[None], None, judges_noise=False).verdict
    return [verdict.words(0, whole.duration, ())] if verdict.status[0] else []


@dataclass(frozen=True)
class EpisodeFinder:
    """Finds episodes on ``device``. Without a ``judge`` it uses the ST rule, and without ``rhythms`` ours."""

    judge: Judge | None
    device: torch.device
    rhythms: RhythmNetwork | None = None

    def _series(self, records: Sequence[AnyRecord], species: str | None) -> list[BeatSeries]:
        network = self.rhythms or shared_rhythm_network(self.device)
        finder = RhythmFinder(network, records[0].fs, records[0].leads)
        try:
            return beat_series(records, ROW_SECONDS, species, self.device, partial(course_in, finder))
        except EcgError as error:
            raise EcgError(f"{records[0].name}: {cause_of(error, records[0].name)}") from None

    def _given(
        self, record: AnyRecord, reference: Reference, species: str | None
    ) -> tuple[Given, str | None, list[str]]:
        """The reference for records with these leads, their species if that is known, and the notes on it."""
        if not isinstance(reference, Record):
            return reference, species, []
        own = in_leads_of(record, reference)
        check_millivolts(own)
        (usual,) = self._series([own], species)
        check_has_beats(usual, own.name)
        notes = [f"the reference: {note}" for note in (*reference.notes, *_scale_notes(reference, usual.species))]
        # The species is told from the reference, since ischemia may slow an animal's heart and widen its complexes.
        return (reference.name, usual.means), usual.species, notes

    @torch.no_grad()
    def _together(self, records: Sequence[AnyRecord], reference: Reference, species: str | None) -> Results:
        results: Results = {}
        for number, record in enumerate(records):
            with _noting_failure(results, number):
                _check(record, reference)
        sound = {number: record for number, record in enumerate(records) if number not in results}
        if not sound:
            return results
        given, kind, on_reference = self._given(records[0], reference, species)
        compared: dict[int, tuple[Followed, Compared]] = {}
        for (number, record), series in zip(sound.items(), self._series(list(sound.values()), kind), strict=True):
            with _noting_failure(results, number):
                followed = follow(record, series)
                if cause := _why_no_st(followed, reference):
                    results[number] = without_st(followed, cause)
                else:
                    compared[number] = followed, compare(followed, given)
        if not compared:
            return results
        comparers = [item.comparer for _, item in compared.values()]
        measured = measure(comparers, records[0].leads, self.device)
        chances = [None] * len(comparers) if self.judge is None else chances_of(comparers, self.judge)
        for (number, (followed, item)), columns, own in zip(compared.items(), measured, chances, strict=True):
            result = conclude(followed, item, columns, own, is_species_given=bool(species))
            count, on_scale = len(result.findings), _scale_notes(followed.record, result.species)
            notes = [*result.notes[:count], *on_scale, *result.notes[count:], *on_reference]
            results[number] = replace(result, notes=notes)
        return results

    def many(self, records: Sequence[AnyRecord], reference: Reference, species: str | None) -> list[Monitored | str]:
        """For records of one rate and the same leads: each one's result or, as text, the cause of having none."""
        try:
            found = self._together(records, reference, check_species(species))
        except Exception as error:  # Whatever a record does, the others go on. Halving finds it.
            if len(records) == 1:
                return [cause_of(error, records[0].name)]
        else:
            pairs = ((found[number], record.name) for number, record in enumerate(records))
            return [cause_of(item, name) if isinstance(item, EcgError) else item for item, name in pairs]
        half = len(records) // 2
        return self.many(records[:half], reference, species) + self.many(records[half:], reference, species)

    def __call__(
        self, record: Source | AnyRecord, reference: ReferenceLike = None, *, species: str | None = None, **reading: Any
    ) -> Monitored:
        """See :func:`ecgtorch.monitor`."""
        result = self._together([opened(record, **reading)], resolved(reference, **reading), check_species(species))[0]
        if isinstance(result, EcgError):
            raise result
        return result
