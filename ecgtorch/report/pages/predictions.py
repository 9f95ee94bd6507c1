"""The summary page of a prediction, and the page of each of its records."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.findings import rhythm_of
from ecgtorch.beats.rhythm.labels import RHYTHMS
from ecgtorch.console import progress
from ecgtorch.english import capitalised, counted
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import atomic_folder
from ecgtorch.inference.explaining.examination import STRIP_SECONDS, marks_by
from ecgtorch.inference.pooling import LIKELY
from ecgtorch.inference.wording.label_names import plain_titles
from ecgtorch.inference.wording.summaries import SUGGESTED, Line, RecordSummary, Wording
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.reading import cause_of
from ecgtorch.metrics.spans import union
from ecgtorch.report.page import Page, Place
from ecgtorch.report.pages.batch import batch_page, short_names
from ecgtorch.report.pages.timelines import rhythm_timeline
from ecgtorch.report.tables import Cell, cell_text, heading_of
from ecgtorch.report.viewer.block import add_viewer
from ecgtorch.report.viewer.timeline import Events, Timeline, Track

# A summary has columns for this many labels, and an overview curves for this many. The most suggested are chosen.
_MOST_COLUMNS, _MOST_TRACKS = 12, 4
# Each of thousands of pages gets a smaller share of the disk than a page that stands alone.
_SAMPLES_PER_RECORD = 6_000_000
# It lies among the records' pages, and tells them the rows of the table.
_ORDER_SCRIPT = "order.js"
_THRESHOLD = (
    "The probability from which the model suggests a label. It was chosen on validation records, and is low for a rare "
    "label. A record under the threshold may still have the condition."
)


def _titles(wording: Wording) -> dict[str, str]:
    """Of the model's numeric columns."""
    model = wording.model
    if not wording.gives_labels:
        return {column: heading_of(column) for column in wording.value_columns}
    titles = plain_titles(model.labels, model.bundle.provenance.get("data"))
    # Two statements may have one name.
    return titles if len(set(titles.values())) == len(titles) else {label: label for label in titles}


def _value_text(wording: Wording, value: float) -> str:
    return f"{value:.3f}" if wording.gives_probabilities else cell_text(float(value))


def _answer(label: str, line: Line, unsupported: list[str]) -> Cell:
    if label in unsupported:
        return Cell("cannot tell")
    if label not in line[SUGGESTED]:
        return Cell("no")
    return Cell("yes" if line[label] >= LIKELY else "possible", stands_out=True)


def add_results(page: Page, wording: Wording, summary: RecordSummary) -> None:
    """A row for each of the model's outputs, for a record that has one line of results."""
    (line,), titles = summary.lines, _titles(wording)
    thresholds = wording.thresholds(line)
    unsupported = wording.unsupported(line)
    name, value = ("Label", "Probability") if wording.gives_probabilities else ("Result", "Value")
    columns = list(titles)
    if wording.gives_probabilities:
        columns.sort(key=lambda label: (label not in line[SUGGESTED], label in unsupported, -line[label]))
    table = pd.DataFrame({name: [titles[column] for column in columns]})
    table[value] = [_value_text(wording, line[column]) for column in columns]
    if thresholds:
        table["Suggested"] = [_answer(label, line, unsupported) for label in columns]
        table["Threshold"] = [f"{thresholds[label]:.3f}" for label in columns]
    if columns != list(table[name]):
        table["Code"] = columns
    page.table(table)
    if thresholds:
        page.terms({"Threshold": _THRESHOLD})


def _most_suggested(wording: Wording, lines: Sequence[Line], count: int) -> dict[str, str]:
    """The titles of that many numeric columns, in their own order. Ties go to the column with the highest value."""
    titles = _titles(wording)
    tally = Counter(label for line in lines for label in line[SUGGESTED])
    highest = {column: max((line[column] for line in lines), default=0) for column in titles}
    chosen = sorted(titles, key=lambda column: (-tally[column], -highest[column]))[:count]
    return {column: title for column, title in titles.items() if column in chosen}


def _through_time(wording: Wording, lines: Sequence[Line]) -> Timeline:
    """From the rows of a record's windows or beats."""
    times = np.array([line["time_s"] for line in lines])
    step = float(np.median(np.diff(times)))
    timeline = Timeline()
    for label, title in _most_suggested(wording, lines, _MOST_TRACKS).items():
        if label in wording.beyond_leads(lines[0]):
            continue
        values = [line[label] for line in lines]
        if not wording.gives_probabilities:
            limits = (min(values), max(max(values), min(values) + 1))
            timeline.tracks.append(Track(title, times, values, 2 * step, limits))
            continue
        timeline.tracks.append(Track(f"{title}: probability", times, values, 2 * step, (0, 1)))
        starts = times[[label in line[SUGGESTED] for line in lines]]
        spans = union(np.c_[starts, starts + step], step / 2)
        timeline.events.append(Events(f"{title}: suggested", spans, is_listed=label != wording.model._normal_label))
    return timeline


def _rhythms_in(summary: RecordSummary) -> list[str]:
    return list(dict.fromkeys(filter(None, map(rhythm_of, [*summary.findings, summary.status]))))


def _timeline(wording: Wording, summary: RecordSummary, record: AnyRecord) -> Timeline:
    timeline = _through_time(wording, summary.lines) if len(summary.lines) > 1 else Timeline()
    timeline.events += [Events(capitalised(name), spans) for name, spans in summary.spans.items()]
    if summary.spans or not _rhythms_in(summary) or record.duration <= 2 * STRIP_SECONDS:
        return timeline
    # A row of results has its rhythms only in words, so they are found again.
    try:
        return rhythm_timeline(record, marks_by("beat-types", record, guard=False)) + timeline
    except EcgError:  # The page's finding gives the cause.
        return timeline


def _record_page(wording: Wording, summary: RecordSummary, record: AnyRecord | None, name: str) -> Page:
    """Without a ``record``, the page has no ECG."""
    subtitle = f"{summary.record}, scored by the model {name}."
    page = Page(Path(summary.record).name, subtitle, kind="predicted-record").open_with(summary)
    if len(summary.lines) == 1 and wording.value_columns:
        page.heading("Results")
        add_results(page, wording, summary)
    if record is not None:
        page.heading("The recording")
        legend = "The ECG is shown as it was recorded."
        add_viewer(page, record, _timeline(wording, summary, record), budget=_SAMPLES_PER_RECORD, legend=legend)
    return page


def _rhythm_codes(rhythms: Iterable[str]) -> list[str]:
    return [code for rhythm in rhythms for code in (rhythm, RHYTHMS[rhythm].wfdb)]


def _keywords(wording: Wording, summary: RecordSummary) -> str:
    """A finding names its labels in words, and only the first few."""
    labels = [f"{label} {wording.names.get(label, '')}" for label in summary.suggested]
    return " ".join([*labels, *_rhythm_codes(_rhythms_in(summary))])


def _summary_row(wording: Wording, summary: RecordSummary, titles: dict[str, str], link: Cell) -> list[Any]:
    note, link = "; ".join(summary.notes), replace(link, keywords=_keywords(wording, summary))
    if not summary.lines:
        return [link, summary.text, note, *[""] * len(titles)]
    first = summary.lines[0]
    unsupported = wording.unsupported(first)
    finding = summary.text
    if len(summary.lines) == 1:
        brief = wording.in_brief(first) + (", from few leads" if wording.beyond_leads(first) else "")
        finding = ". ".join(filter(None, [brief, *map(capitalised, summary.findings)]))
    cells: list[Any] = [link, finding, note]
    for column in titles:
        value = float(np.mean([line[column] for line in summary.lines]))
        stands_out, is_doubtful = column in summary.suggested, column in unsupported
        cells.append(Cell(_value_text(wording, value), "", stands_out, is_doubtful, order=float(f"{value:.6g}")))
    return cells


def _summary_page(wording: Wording, summaries: Sequence[RecordSummary], links: Sequence[Cell], name: str) -> Page:
    """``links`` lead to the records' own pages."""
    noted = sum(bool(summary.notes) for summary in summaries)
    notes = [f"There is a doubt about {counted(noted, 'record')}. See the column Note."] if noted else []
    overall = replace(wording.of_records(summaries), notes=notes)
    page = batch_page("Predictions", name, len(summaries), overall, kind="predictions")
    lines = [line for summary in summaries for line in summary.lines]
    titles = _most_suggested(wording, lines, _MOST_COLUMNS)
    key = ["Click a heading to sort by it, and a record to see its ECG."]
    if wording.gives_probabilities:
        key.append("The numbers are probabilities. Those in bold are suggested, or flagged as possible.")
    if any(map(wording.unsupported, lines)):
        key.append("Do not rely on those in grey italics: the record has too few leads or too little clean signal.")
    if any(len(summary.lines) > 1 for summary in summaries):
        key.append("A record that was scored in parts shows their mean, in bold if any part is suggested.")
    if len(titles) < len(_titles(wording)):
        key.append(f"The {len(titles)} most often suggested labels have columns, and each record's page has all.")
    page.text(" ".join(key))
    rows = [_summary_row(wording, summary, titles, link) for summary, link in zip(summaries, links, strict=True)]
    table = pd.DataFrame(rows, columns=["Record", "Finding", "Note", *titles.values()], dtype=object)
    page.table(table.loc[:, (table != "").any()], sortable=True, codes=[*wording.names, *_rhythm_codes(RHYTHMS)])
    return page


def _address(name: str) -> str:
    return quote(os.fsencode(name))


def write_pages(
    page: Path,
    folder: Path,
    name: str,
    wording: Wording,
    summaries: Sequence[RecordSummary],
    read: Callable[[str], AnyRecord],
) -> None:
    """Write the summary ``page`` of the model ``name``, and in a ``folder`` beside it a page for each record."""
    names = short_names([summary.record for summary in summaries])
    links = [Cell(short, f"{_address(folder.name)}/{row}.html") for row, short in enumerate(names, 1)]
    overall = _summary_page(wording, summaries, links, name)
    with atomic_folder(folder) as scratch:
        for row, summary in enumerate(progress(summaries, "Writing pages"), 1):
            try:
                own = _record_page(wording, summary, read(summary.record), name)
            except Exception as error:  # Whatever a file does, the other pages are written.
                own = _record_page(wording, summary, None, name)
                own.text(f"The ECG cannot be drawn: {cause_of(error, summary.record)}")
            own.place = Place(row, f"../{_address(page.name)}", _ORDER_SCRIPT)
            (scratch / f"{row}.html").write_text(own.html(), encoding="utf-8", errors="backslashreplace", newline="")
        ordering = json.dumps(overall.blocks[-1]["ordering"], separators=(",", ":"))
        (scratch / _ORDER_SCRIPT).write_text(f"globalThis.allRecords = {ordering};\n", encoding="utf-8", newline="")
    overall.write(page)
