"""What a record's windows or beats show through time, in words: rhythms, passing findings, unjudged time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch

from ecgtorch.beats.rhythm.episodes import Episodes
from ecgtorch.beats.rhythm.findings import findings_of, span_words
from ecgtorch.beats.rhythm.labels import RHYTHMS
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.pooling import LIKELY, Pooling
from ecgtorch.preprocessing.status import EMPTY, LEAST_NOTED_SECONDS, Status
from ecgtorch.tensors.padded import runs_of

_LEFT_OUT: dict[str, tuple[Status, ...]] = {
    "too noisy or without beats": (Status.NOISY, Status.NO_BEATS, Status.PAUSE),
    "too many gaps": (Status.TOO_MANY_GAPS,),
    "no finite result": (Status.NOT_FINITE,),
    "ventricular flutter or fibrillation": (Status.FIBRILLATION,),
}
_LEFT_OUT["a fault of the signal"] = tuple(set(Status) - {Status.OK}.union(*_LEFT_OUT.values()))


class Course(NamedTuple):
    """The ``findings`` of one record, ``notes`` on its windows, and whether all of its time ``is_judged``."""

    findings: Sequence[str]
    notes: Sequence[str]
    is_judged: bool


def spans_of(shows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(span, 2): the runs of windows that ``shows`` marks."""
    runs = runs_of(shows)
    return np.stack([starts[runs[:, 0]], ends[runs[:, 1] - 1]], 1)


class CourseFinder(NamedTuple):
    """For a model with this ``pooling``, whose labels have these plain ``names``."""

    pooling: Pooling | None
    names: Mapping[str, str]

    def findable(self, ignored: Sequence[str]) -> dict[int, str]:
        """The plain names of the labels that can be a finding, by their places."""
        assert self.pooling is not None
        harmless = (self.pooling.normal, self.pooling.noise)
        labels = enumerate(self.names.items())
        return {place: name for place, (label, name) in labels if place not in harmless and label not in ignored}

    def _episodes(self, found: Findings, row: int, duration: float, ignored: Sequence[str]) -> Iterator[str]:
        """The labels that last for some stretches of the record, and not for all of it."""
        pooling = self.pooling
        assert pooling is not None
        usable, scores = found.example_status[row] == 0, found.example_values[row]
        if 2 * usable.sum() < pooling.examples or not (scores[usable] > LIKELY).any():
            return
        lasts = pooling.stretches(torch.from_numpy(scores[None]), torch.from_numpy(usable[None]))[1][0].numpy()
        starts = found.samples[row] / pooling.fs
        ends = np.minimum(starts + pooling.window, duration)
        for place, name in self.findable(ignored).items():
            if not lasts[:, place].any():
                continue
            is_inside = np.convolve(lasts[:, place], np.ones(pooling.examples))[: len(usable)] > 0
            # A stretch reaches beyond the windows that show its finding. Beats are too unsteady to mark its ends.
            shows = is_inside & (scores[:, place] > LIKELY) if pooling.window else is_inside
            yield f"{name} {span_words(spans_of(shows[usable], starts[usable], ends[usable]))}"

    def __call__(
        self, found: Findings, row: int, duration: float, rhythms: Episodes, ignored: Sequence[str] = ()
    ) -> Course:
        """No finding is made of the ``ignored`` labels, nor again of one of the record's ``rhythms``."""
        findings = findings_of(rhythms, found.verdict.pauses[row], duration)
        is_judged = not findings and found.verdict.skipped[row] < LEAST_NOTED_SECONDS
        status = found.example_status[row]
        windows = np.count_nonzero(status != EMPTY)
        if windows <= 1:
            return Course(findings, (), is_judged)
        counts = {cause: np.isin(status, codes).sum() for cause, codes in _LEFT_OUT.items()}
        notes = [f"{cause} in {n} of its {windows} windows, which were left out" for cause, n in counts.items() if n]
        if self.pooling is not None:
            named = tuple(RHYTHMS[rhythm].plain for rhythm in rhythms)
            findings += [x for x in self._episodes(found, row, duration, ignored) if not x.startswith(named)]
            classes = found.example_values[row, status == 0].argmax(-1)
            if self.pooling.noise is not None and 0 < (noisy := np.sum(classes == self.pooling.noise)) < len(classes):
                notes.append(f"too noisy in {noisy} of its {windows} windows")
        return Course(findings, notes, is_judged and not notes)
