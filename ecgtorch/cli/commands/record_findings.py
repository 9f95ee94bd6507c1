"""What the models say of one recording, as sections of its page."""

from typing import Any, NamedTuple

import pandas as pd

from ecgtorch.beats.detection.pauses import is_pause
from ecgtorch.english import as_sentence
from ecgtorch.inference import Model, Screener
from ecgtorch.inference.wording.summaries import FINDINGS, HIDDEN, SUGGESTED, Summary, Wording, stream_with_leads
from ecgtorch.io import Record
from ecgtorch.report import plot_attribution
from ecgtorch.report.page import Page
from ecgtorch.report.prediction_pages import add_results
from ecgtorch.report.screening_page import add_explanation, add_explanation_key


class Opinion(NamedTuple):
    """One model's ``summary`` of a ``stretch`` of the recording."""

    wording: Wording
    stretch: Record
    summary: Summary

    @property
    def note(self) -> str:
        """Without the notes on the file, which the page gives once."""
        return self.summary.note.removeprefix("; ".join(self.stretch.notes)).removeprefix("; ")

    def numbers(self) -> dict[str, Any]:
        if not self.summary.lines:
            return {"status": self.summary.status}
        (line,) = self.summary.lines
        row = {name: value for name, value in line.items() if name not in ("record", "time_s", *HIDDEN, SUGGESTED)}
        row["note"] = "; ".join(filter(None, [*line[FINDINGS], self.note]))
        return {name: value for name, value in row.items() if value != ""}


def opinion_of(model: Model, stretch: Record) -> Opinion:
    wording = model._wording()
    (summary,) = wording.summaries(pd.concat(stream_with_leads(model, [stretch])))
    return Opinion(wording, stretch, summary)


def passing_findings(opinion: Opinion, record: Record) -> list[str]:
    """What the same model finds for a part of the whole ``record``, other than pauses."""
    if not opinion.wording.gives_probabilities:
        return []
    (findings,) = pd.concat(stream_with_leads(opinion.wording.model, [record]))[FINDINGS]
    return [finding for finding in findings if not is_pause(finding)]


def add_opinion(page: Page, heading: str, opinion: Opinion) -> None:
    """What the top of the page has said already is not repeated."""
    page.heading(heading)
    if opinion.summary.sentence not in page.finding or not opinion.summary.lines:
        page.text(opinion.summary.sentence)
    if opinion.note and as_sentence(opinion.note) not in page.cautions:
        page.notes([as_sentence(opinion.note)])
    model = opinion.wording.model
    if not opinion.summary.lines:
        return
    if isinstance(model, Screener):
        add_explanation_key(page, model, has_template=False)
        add_explanation(page, model, opinion.stretch)
    else:
        add_results(page, opinion.wording, opinion.summary)


def _label_to_explain(opinion: Opinion) -> str:
    """The likeliest of the suggested labels, or else of those that the leads can show."""
    (line,), labels = opinion.summary.lines, opinion.wording.model.labels
    supported = [label for label in labels if label not in opinion.wording.unsupported(line)]
    return max(line[SUGGESTED] or supported or labels, key=line.__getitem__)


def add_attribution(page: Page, opinion: Opinion, start: float) -> None:
    model = opinion.wording.model
    if model.preprocessing.kind != "strips" or not opinion.summary.lines:
        return
    label, settings = _label_to_explain(opinion), model.preprocessing
    (signal, _), shares = model.attribute(opinion.stretch, label)
    present, name = signal.any(-1), opinion.wording.names[label]
    leads = [lead for lead, has in zip(settings.leads, present, strict=True) if has]
    caption = f"Red parts of the ECG speak for {name}, and blue parts against it."
    unit = "Log-odds per second"
    if model.bundle.target == "regression":
        caption = f"Red parts of the ECG raise {name}, and blue parts lower it."
        unit = "Standard deviations per second"
    page.heading("What the model looked at")
    with page.figure(caption, 11, 1.4 + 0.45 * len(leads)) as figure:
        seen = Record(signal[present], settings.fs, leads)
        figure.colorbar(plot_attribution(figure.subplots(), seen, shares[present], start), label=unit)
