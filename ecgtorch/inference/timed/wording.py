"""What a model of intervals says, in plain sentences."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgtorch.english import counted, duration_text, listed
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.summaries import Line, RecordSummary, Wording

# The one line that stands for all of a record's intervals has them under this key.
_SPANS = "<spans>"


class IntervalWording(Wording):
    gives_labels = False

    @property
    def value_columns(self) -> list[str]:
        return []

    def suggested(self, line: Line) -> list[str]:
        return list(line[_SPANS])

    def in_brief(self, line: Line) -> str:
        return self.of_line(line).removesuffix(".")

    def of_line(self, line: Line) -> str:
        parts = [
            f"{counted(len(spans), 'interval')} of {self.names[label]} ({duration_text(np.diff(spans).sum())})"
            for label, spans in line[_SPANS].items()
        ]
        return f"The model finds {listed(parts) or 'no interval of ' + listed(list(self.names.values()), 'or')}."

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        counts = Counter(label for (line,) in groups for label in line[_SPANS])
        parts = [f"{self.names[label]} in {count:,}" for label, count in counts.most_common()]
        return f"Of {counted(len(groups), noun)}, the model finds {listed(parts) or 'an interval in none'}."

    def _summary(self, record: str, every_line: list[Line]) -> RecordSummary:
        found: dict[str, list[tuple[float, float]]] = {label: [] for label in self.model.labels}
        for line in every_line:
            if line["status"] == OK and line["label"]:
                found[line["label"]].append((line["start_s"], line["end_s"]))
        spans = {label: np.array(own) for label, own in found.items() if own}
        summary = super()._summary(record, [every_line[0] | {_SPANS: spans}])
        return replace(summary, spans={self.names[label]: own for label, own in spans.items()})
