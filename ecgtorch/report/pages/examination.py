"""The page of ``ecgtorch report``."""

from dataclasses import replace
from pathlib import Path
from typing import cast

from ecgtorch.errors import EcgError
from ecgtorch.inference import Screener
from ecgtorch.inference.explaining.examination import Examination, Opinion, fits_a_strip
from ecgtorch.inference.wording.examination import examination_summary, span_of, what_was_examined
from ecgtorch.inference.wording.summaries import SUGGESTED
from ecgtorch.io import Record
from ecgtorch.monitoring.verdict import reference_sentences, verdict_of
from ecgtorch.report.monitor_plots import leads_by_deviation
from ecgtorch.report.page import Page
from ecgtorch.report.pages.marks import add_intervals, add_lead_table, add_marked_viewer
from ecgtorch.report.pages.predictions import add_results
from ecgtorch.report.pages.screening import add_explanation, add_explanation_key
from ecgtorch.report.pages.timelines import beat_timeline, ischemia_timeline
from ecgtorch.report.record_plots import plot_attribution, plot_scalogram
from ecgtorch.report.viewer.block import add_viewer
from ecgtorch.summary import Summary

_ANOTHER_STRETCH = "To have another stretch measured, run the report again with --start and its time in seconds."
_SEE_MONITOR = "For the evidence on ischemia, and to give a reference of your own, use ecgtorch monitor."


def _add_opinion(page: Page, heading: str, found: Examination, opinion: Opinion) -> None:
    """What the top of the page has said already is not repeated."""
    summary = opinion.summary
    is_said = summary.lines and found.first and summary.text == found.first.summary.text
    notes = [note for note in summary.notes if note not in page.opening.notes]
    page.heading(heading)
    page.summary(Summary(notes=notes) if is_said else replace(summary, notes=notes, limits=()))
    if summary.lines and opinion.wording.compares_beats:
        screener = cast(Screener, opinion.wording.model)
        add_explanation(page, screener, opinion.stretch)
        add_explanation_key(page, screener, has_template=False)
    elif summary.lines:
        add_results(page, opinion.wording, summary)


def _add_the_whole(page: Page, found: Examination) -> None:
    page.heading("The whole recording")
    record, result = found.record, found.monitored
    if found.whole is None:
        add_viewer(page, record, species=found.species, start=found.start, legend=_ANOTHER_STRETCH)
        return
    timeline, view = beat_timeline(record, found.whole), {}
    if result is not None:
        timeline += ischemia_timeline(result)
        # If the page has no room for all leads, it must keep those that show the episodes.
        view = {"leads": leads_by_deviation(result)} if len(result.episodes) else {}
        verdict = [sentence for sentence in verdict_of(result).sentences if sentence not in page.finding]
        page.text(" ".join([*verdict, *reference_sentences(result), _SEE_MONITOR]))
    add_marked_viewer(page, record, found.whole, timeline, start=found.start, legend=_ANOTHER_STRETCH, **view)


def _add_measurements(page: Page, found: Examination) -> None:
    span = f" {span_of(found, found.strip)}" if found.strip.duration < found.record.duration else ""
    page.heading(f"Intervals and waves{span}")
    add_intervals(page, found.marked)
    add_marked_viewer(
        page, found.strip, found.marked, origin=found.start, legend="The ECG is shown as it was recorded."
    )
    page.heading("Levels and signal quality in each lead")
    add_lead_table(page, found.leads)


def _label_to_explain(opinion: Opinion) -> str:
    """The likeliest of the suggested labels, or else of those that the leads can show."""
    (line,), labels = opinion.summary.lines, opinion.wording.model.labels
    supported = [label for label in labels if label not in opinion.wording.unsupported(line)]
    return max(line[SUGGESTED] or supported or labels, key=line.__getitem__)


def _add_attribution(page: Page, opinion: Opinion, start: float) -> None:
    model = opinion.wording.model
    if model.preprocessing.kind != "strips" or not opinion.summary.lines:
        return
    label, settings = _label_to_explain(opinion), model.preprocessing
    try:
        (signal, _), shares = model.attribute(opinion.stretch, label)
    except EcgError:  # Not every network can be explained.
        return
    present, name = signal.any(-1), opinion.wording.names[label]
    leads = [lead for lead, has in zip(settings.leads, present, strict=True) if has]
    caption = f"Red parts of the ECG speak for {name}, and blue parts against it."
    unit = "Log-odds per second"
    if not model.target_kind.has_classes:
        caption = f"Red parts of the ECG raise {name}, and blue parts lower it."
        unit = "Standard deviations per second"
    page.heading("What the model looked at")
    with page.figure(caption, 11, 1.4 + 0.45 * len(leads)) as figure:
        seen = Record(signal[present], settings.fs, leads)
        figure.colorbar(plot_attribution(figure.subplots(), seen, shares[present], start), label=unit)


def _add_scalogram(page: Page, strip: Record, start: float) -> None:
    lead = "II" if strip.has("II") else strip.leads[0]
    page.heading("Frequencies through time")
    caption = f"How strong each frequency is in lead {lead}, by the Morlet wavelet. Each complex makes a tall streak."
    with page.figure(caption, 11, 2.8) as figure:
        figure.colorbar(plot_scalogram(figure.subplots(), strip, lead, start), label="Amplitude (mV)")


def examination_page(found: Examination, name: str) -> Page:
    """``name`` is that of the model which the user chose."""
    page = Page(Path(found.record.name).name, what_was_examined(found), kind="record")
    page.open_with(examination_summary(found))
    rhythm, results, screening = map(found.opinions.get, ("rhythm", "probabilities", "screening"))
    if rhythm:
        _add_opinion(page, "Rhythm", found, rhythm)
    if not fits_a_strip(found.record, found.marked.beats):
        _add_the_whole(page, found)
    if results and results is not rhythm:
        _add_opinion(page, f"Results of the model {name}", found, results)
    _add_measurements(page, found)
    if screening:
        _add_opinion(page, "Comparison with a normal beat", found, screening)
    if results:
        _add_attribution(page, results, found.start)
    _add_scalogram(page, found.strip, found.start)
    return page
