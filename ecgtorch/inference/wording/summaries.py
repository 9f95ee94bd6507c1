"""From a table of predictions to a summary of each record. ``sentences.py`` has the words for each kind of model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.pauses import NO_BEAT_OR_SIGNAL
from ecgtorch.beats.rhythm.findings import MAY_BE_FLUTTER, count_rhythms, rhythm_of
from ecgtorch.english import as_sentence, counted, listed
from ecgtorch.inference.rows import OK, Row
from ecgtorch.inference.wording.label_names import plain_names
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.preprocessing.status import Status, in_words
from ecgtorch.summary import Summary

if TYPE_CHECKING:
    from ecgtorch.inference.model import Model

#: The last columns of :func:`stream_with_leads`, which no user's table has.
LEADS, FINDINGS, NOTES, RATE = HIDDEN = ["<leads>", "<findings>", "<notes>", "<rate>"]
#: What :meth:`Wording.summaries` adds to each line.
SUGGESTED = "<suggested>"
_SHOWS_NO_HEART = (in_words(Status.NOISY), in_words(Status.NO_BEATS), NO_BEAT_OR_SIGNAL)
Line = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class RecordSummary(Summary):
    """What a model says of one record.

    Attributes:
        record: Its path.
        status: ``ok``, or why none of its rows has a result.
        suggested: The labels or decisions that any of its rows got.
        lines: Its rows that have a result.
        spans: The starts and ends (span, 2) in seconds of what was found in it, by plain name.
    """

    record: str
    status: str = OK
    suggested: Sequence[str] = ()
    lines: Sequence[Line] = ()
    spans: Mapping[str, np.ndarray] = field(default_factory=dict)


def stream_with_leads(model: "Model", records: Iterable[AnyRecord | str], **options: Any) -> Iterator[pd.DataFrame]:
    """:meth:`Model.stream` with the leads that each row comes from, since its thresholds depend on them, and with
    its findings and notes kept apart.

    Each path names one record, and no folder or manifest.
    """
    for outcomes in model._stream_rows(records, **options):
        table = model._table(outcomes)
        rows = [
            (
                row.leads,
                list(row.findings),
                [*(() if record is None else record.notes), *row.notes],
                record and record.fs,
            )
            for _, record, cause, result in outcomes
            for row in ([Row(cause)] if cause else result)
        ]
        yield table.join(pd.DataFrame(rows, columns=HIDDEN, dtype=object))


def _as_a_whole(summary: RecordSummary) -> list[Line]:
    """Its lines, with only those suggestions that hold for the record."""
    return [line | {SUGGESTED: [x for x in line[SUGGESTED] if x in summary.suggested]} for line in summary.lines]


class Wording:
    """Puts a model's results into words. This class does so for a regression, and its subclasses for other models.

    Attributes:
        gives_labels: Whether the numeric columns are the model's labels.
        gives_probabilities: Whether they are probabilities.
        compares_beats: Whether the model is a screener, whose evidence is a beat beside its template.
        names: The plain name of each label.
    """

    gives_labels = True
    gives_probabilities = False
    compares_beats = False

    def __init__(self, model: "Model") -> None:
        self.model = model
        self.names = plain_names(model.labels, model.bundle.provenance.get("data"))

    @property
    def limits(self) -> list[str]:
        """What to bear in mind with any result of this model."""
        if self.model.bundle.provenance.get("data") == "simulated ECGs":
            return ["This model learned from simulated ECGs alone, so its results say nothing about a real heart."]
        return []

    @property
    def value_columns(self) -> list[str]:
        """The columns whose numbers describe a record, or a window or beat of it."""
        return self.model.labels if self.gives_labels else self.model.columns

    def thresholds(self, line: Line) -> dict[str, float]:
        return {}

    def suggested(self, line: Line) -> list[str]:
        return []

    def of_line(self, line: Line) -> str:
        parts, points = self.model.target_kind.parts(self.model.labels), self.model.thresholds()
        values = [kind.estimate(x, line[x], points.get(x, {})) for kind, labels in parts for x in labels]
        return f"The model estimates {listed(values)}."

    def _main_value(self) -> tuple[str, str]:
        """Its column, and its name in a sentence."""
        return self.model.labels[0], f"the estimate of {self.model.labels[0]}"

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        """Each group holds the lines of one record, window or beat, which ``noun`` names."""
        column, name = self._main_value()
        values = pd.Series([np.mean([line[column] for line in lines]) for lines in groups])
        spread = f"from {values.min():.4g} to {values.max():.4g}, with a median of {values.median():.4g}"
        return f"In {counted(len(groups), noun)}, {name} runs {spread}."

    def unsupported(self, line: Line) -> list[str]:
        """The labels that get no verdict: for want of leads, or since a part of the record could not be judged."""
        named = [] if "unsupported" in self.model.labels else line.get("unsupported", "").split(", ")
        return [label for label in self.model.labels if label in named]

    def beyond_leads(self, line: Line) -> list[str]:
        return self.model._beyond_leads(line[LEADS])

    def caveat(self, line: Line) -> str:
        return ""

    def in_brief(self, line: Line) -> str:
        """For a table that shows the numbers beside it."""
        return ""

    def _summary(self, record: str, every_line: list[Line]) -> RecordSummary:
        lines = [line for line in every_line if line["status"] == OK]
        findings = every_line[0][FINDINGS]
        if not lines:
            status = every_line[0]["status"]
            sentences = [as_sentence(f"The model gives no result: {status}")]
            if rhythm_of(status) not in (None, "pause"):  # Its findings say the rest.
                sentences = ["That leaves no usual beats, so the model gives no result."]
            elif status.startswith(_SHOWS_NO_HEART) and not findings:
                sentences.append(as_sentence(MAY_BE_FLUTTER))
            return RecordSummary(sentences, findings, notes=every_line[0][NOTES], record=record, status=status)
        for line in lines:
            line[SUGGESTED] = self.suggested(line)
        noun = self.model._example_unit or "row"
        if len(every_line) == 1:
            sentences = [self.of_line(lines[0])]
        else:
            sentences = [self.of_many([[line] for line in lines], noun)]
        if len(lines) < len(every_line):
            sentences.append(f"There is no result for {counted(len(every_line) - len(lines), f'more {noun}')}.")
        sentences.append(self.caveat(lines[0]))
        suggested = dict.fromkeys(label for line in lines for label in line[SUGGESTED])
        normal = self.model._normal_label
        if findings or not all(normal in line.get(SUGGESTED, ()) for line in every_line):
            suggested.pop(normal, None)
        notes = [note for note in lines[0][NOTES] if rhythm_of(note) is None]
        return RecordSummary(
            sentences, findings, notes=notes, limits=self.limits, record=record, suggested=list(suggested), lines=lines
        )

    def summaries(self, table: pd.DataFrame) -> list[RecordSummary]:
        """One for each record in a table of :func:`stream_with_leads`."""
        lines: list[Any] = table.to_dict("records")
        return [self._summary(record, list(own)) for record, own in groupby(lines, itemgetter("record"))]

    def of_records(self, summaries: Sequence[RecordSummary]) -> Summary:
        """Without the records' notes."""
        if len(summaries) == 1:
            return replace(summaries[0], notes=())
        scored = [_as_a_whole(summary) for summary in summaries if summary.lines]
        counts = count_rhythms([summary.status, *summary.findings] for summary in summaries)
        if not scored:
            return Summary([f"None of the {len(summaries):,} records gave a result."], counts=counts)
        sentences = [self.of_many(scored, "record")]
        if self.gives_probabilities and any(len(lines) > 1 for lines in scored):
            sentences.append("A record that was scored in parts counts for every finding that any part gets.")
        if len(scored) < len(summaries):
            sentences.append(f"There is no result for {counted(len(summaries) - len(scored), 'more record')}.")
        lacking = sum(bool(self.beyond_leads(lines[0])) for lines in scored)
        if lacking:
            sentences.append(f"In {counted(lacking, 'record')}, the leads are too few for some of the model's labels.")
        return Summary(sentences, counts=counts, limits=self.limits)
