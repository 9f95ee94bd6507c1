"""A model's results in plain sentences: of one row, of one record, and of many records."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch._words import as_sentence, capitalised, chance_text, counted, listed
from ecgtorch.inference.label_names import plain_names
from ecgtorch.inference.marking_model import BeatMarkingModel
from ecgtorch.inference.model import Model
from ecgtorch.inference.rows import OK
from ecgtorch.inference.screener import Screener
from ecgtorch.inference.shape_distance_model import ShapeDistanceModel
from ecgtorch.inference.sources import Source

#: The last column of :func:`stream_with_leads`, and what :meth:`Wording.summaries` adds to each line.
LEADS, SUGGESTED = "<leads>", "<suggested>"
FEW_LEADS = "So few leads screen poorly. Take the decision as a hint, and do not rely on it."
_MOST_NAMED = 5
Line = dict[str, Any]


class Summary(NamedTuple):
    """What a model says of one record.

    Attributes:
        record: Its path.
        status: ``ok``, or why none of its rows has a result.
        sentence: The result, or why there is none.
        suggested: The labels or decisions that any of its rows got.
        note: The doubts about it.
        lines: Its rows that have a result.
    """

    record: str
    status: str
    sentence: str
    suggested: list[str]
    note: str
    lines: list[Line]


def stream_with_leads(model: Model, records: Source | Iterable[Source], **options: Any) -> Iterator[pd.DataFrame]:
    """:meth:`Model.stream` with the leads that each row comes from, since its thresholds depend on them."""
    for outcomes in model._stream_rows(records, **options):
        table = model._table(outcomes)
        leads = []
        for outcome in outcomes:
            leads += [None] if outcome.cause else [row.leads for row in outcome.result]
        yield table.assign(**{LEADS: pd.Series(leads, dtype=object)})


def _shortened(parts: list[str]) -> str:
    if len(parts) > _MOST_NAMED + 1:
        parts = [*parts[:_MOST_NAMED], f"{len(parts) - _MOST_NAMED} further labels"]
    return listed(parts)


def _commonest(counts: Counter[str], names: dict[str, str]) -> str:
    """Such as "ischemia in 12 and a long QT interval in 3"."""
    return _shortened([f"{names[label]} in {count:,}" for label, count in counts.most_common()])


class Wording:
    """For a model that gives values. The subclasses are for the other kinds."""

    gives_labels = True
    gives_probabilities = False

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = plain_names(model.labels, model.bundle.provenance.get("data"))

    def thresholds(self, line: Line) -> dict[str, float]:
        return {}

    def suggested(self, line: Line) -> list[str]:
        return []

    def of_line(self, line: Line) -> str:
        values = [f"{label} at {line[label]:.4g}" for label in self.model.labels]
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
        named = line.get("unsupported", "").split(", ") if self.model.bundle.lead_sets else []
        return [label for label in self.model.labels if label in named]

    def caveat(self, line: Line) -> str:
        return ""

    def in_brief(self, line: Line) -> str:
        """For a table that shows the numbers beside it."""
        return ""

    def _summary(self, record: str, every_line: list[Line]) -> Summary:
        lines = [line for line in every_line if line["status"] == OK]
        if not lines:
            status = every_line[0]["status"]
            return Summary(
                record, status, as_sentence(f"The model gives no result: {status}"), [], every_line[0]["note"], []
            )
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
        suggested = list(dict.fromkeys(label for line in lines for label in line[SUGGESTED]))
        return Summary(record, OK, " ".join(filter(None, sentences)), suggested, lines[0]["note"], lines)

    def summaries(self, table: pd.DataFrame) -> list[Summary]:
        """One for each record in a table of :func:`stream_with_leads`."""
        lines: list[Any] = table.to_dict("records")
        return [self._summary(record, list(own)) for record, own in groupby(lines, itemgetter("record"))]

    def of_records(self, summaries: Sequence[Summary]) -> str:
        if len(summaries) == 1:
            return summaries[0].sentence
        scored = [summary.lines for summary in summaries if summary.lines]
        if not scored:
            return f"None of the {len(summaries):,} records gave a result."
        sentences = [self.of_many(scored, "record")]
        if len(scored) < len(summaries):
            sentences.append(f"There is no result for {counted(len(summaries) - len(scored), 'more record')}.")
        lacking = sum(bool(self.unsupported(lines[0])) for lines in scored)
        if lacking:
            sentences.append(f"In {counted(lacking, 'record')}, the leads are too few for some of the model's labels.")
        return " ".join(sentences)


class _Distances(Wording):
    gives_labels = False

    def of_line(self, line: Line) -> str:
        return f"The beat lies at a distance of {line['distance_from_normal']:.3g} from the mean normal beat."

    def _main_value(self) -> tuple[str, str]:
        return "distance_from_normal", "the distance from the mean normal beat"


def beats_sentence(figures: Line) -> str:
    """From a row of a detector, a delineator or a beat classifier."""
    sentence = f"The detector finds {counted(int(figures['beats']), 'beat')}"
    if np.isfinite(figures["heart_rate_bpm"]):
        sentence += f", at a heart rate of {figures['heart_rate_bpm']:.0f} per minute"
    kinds = {"ectopic_beats": "ectopic", "v_beats": "ventricular", "s_beats": "supraventricular", "f_beats": "fused"}
    unusual = [f"{figures[column]:,.0f} as {kind}" for column, kind in kinds.items() if figures.get(column, 0) > 0]
    return f"{sentence}, and marks {listed(unusual)}." if unusual else f"{sentence}."


class _Beats(Wording):
    gives_labels = False

    def of_line(self, line: Line) -> str:
        return beats_sentence(line)

    def _main_value(self) -> tuple[str, str]:
        return "heart_rate_bpm", "the heart rate per minute"


def _tally(groups: Sequence[list[Line]]) -> Counter[str]:
    """How many of the groups have each suggestion."""
    counts: Counter[str] = Counter()
    for lines in groups:
        counts.update(dict.fromkeys((label for line in lines for label in line[SUGGESTED]), 1))
    return counts


class _Classes(Wording):
    gives_probabilities = True

    def suggested(self, line: Line) -> list[str]:
        return [line["decision"]]

    def in_brief(self, line: Line) -> str:
        suggested = sorted(line[SUGGESTED], key=lambda label: -line[label])
        names = [self.names[label] if line[label] >= 0.5 else f"possibly {self.names[label]}" for label in suggested]
        return capitalised(_shortened(names) or "no label")

    def of_line(self, line: Line) -> str:
        best = line["decision"]
        return f"The model's likeliest answer is {self.names[best]}, with a probability of {chance_text(line[best])}."

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        counts = _tally(groups)
        if not counts:
            return f"The model suggests none of its labels in {counted(len(groups), noun)}."
        sentence = f"Of {counted(len(groups), noun)}, the model suggests {_commonest(counts, self.names)}."
        without = sum(not any(line[SUGGESTED] for line in lines) for lines in groups)
        return f"{sentence} It suggests no label in {without:,}." if without else sentence


class _Labels(_Classes):
    def thresholds(self, line: Line) -> dict[str, float]:
        points = self.model.thresholds(line[LEADS])
        return {label: points.get(label, {}).get("default", 0.5) for label in self.model.labels}

    def suggested(self, line: Line) -> list[str]:
        reached = [label for label, threshold in self.thresholds(line).items() if line[label] >= threshold]
        unsupported = self.unsupported(line)
        return [label for label in reached if label not in unsupported]

    def _with_probabilities(self, labels: list[str], line: Line) -> str:
        return _shortened([f"{self.names[label]} (probability {chance_text(line[label])})" for label in labels])

    def of_line(self, line: Line) -> str:
        labels = self.model.labels
        unsupported = self.unsupported(line)
        suggested = sorted(line[SUGGESTED], key=lambda label: -line[label])
        # A rare label has a low threshold, so a record can reach it and still most likely not have it.
        likely = self._with_probabilities([label for label in suggested if line[label] >= 0.5], line)
        possible = self._with_probabilities([label for label in suggested if line[label] < 0.5], line)
        if likely and possible:
            return f"The model suggests {likely}. It also flags {possible} as possible."
        if likely or possible:
            return f"The model suggests {likely}." if likely else f"The model flags {possible} as possible."
        if len(unsupported) == len(labels):
            return "The model cannot tell."
        if len(labels) == 1:
            return f"The model does not suggest {self._with_probabilities(labels, line)}."
        likeliest = max((label for label in labels if label not in unsupported), key=line.__getitem__)
        return f"No label reaches its threshold. The likeliest is {self._with_probabilities([likeliest], line)}."

    def caveat(self, line: Line) -> str:
        unsupported = self.unsupported(line)
        if len(unsupported) > _MOST_NAMED:
            return f"These leads are too few to judge {len(unsupported)} of its {len(self.model.labels)} labels."
        names = listed([self.names[label] for label in unsupported], "or")
        return f"These leads are too few to judge {names}." if unsupported else ""


class _Screening(_Classes):
    def __init__(self, model: Model, has_template: bool) -> None:
        super().__init__(model)
        self.abnormal, self.normal = ("changed", "unchanged") if has_template else ("abnormal", "normal")

    def of_line(self, line: Line) -> str:
        chance = f"The probability that it is {self.abnormal} is {chance_text(line[self.model.labels[0]])}."
        if line["decision"] == "unknown":
            return f"The screener cannot tell whether the shape of the beat is {self.normal}. {chance}"
        look = self.abnormal if line["decision"] == "abnormal" else self.normal
        return f"The shape of the beat looks {look} to the screener. {chance}"

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        counts = Counter(lines[0]["decision"] for lines in groups)
        looks = f"{self.abnormal} in {counts['abnormal']:,} and {self.normal} in {counts['normal']:,}"
        unsure = f" In {counts['unknown']:,} the screener cannot tell." if counts["unknown"] else ""
        return f"Of {counted(len(groups), noun)}, the shape of the beat looks {looks}.{unsure}"

    def in_brief(self, line: Line) -> str:
        words = {"abnormal": self.abnormal, "normal": self.normal, "unknown": "cannot tell"}
        return capitalised(words[line["decision"]])

    def caveat(self, line: Line) -> str:
        return FEW_LEADS if self.unsupported(line) else ""


def wording_for(model: Model, has_reference: bool = False) -> Wording:
    if isinstance(model, Screener):
        return _Screening(model, has_reference)
    if isinstance(model, BeatMarkingModel):
        return _Beats(model)
    if isinstance(model, ShapeDistanceModel):
        return _Distances(model)
    return {"binary": _Labels, "multiclass": _Classes, "regression": Wording}[model.bundle.target](model)
