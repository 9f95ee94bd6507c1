"""The summary page of a prediction, and the page of each of its records."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from ecgtorch.console import progress
from ecgtorch.english import capitalised, counted
from ecgtorch.files.atomic import atomic_folder
from ecgtorch.inference.pooling import LIKELY
from ecgtorch.inference.wording.label_names import plain_titles
from ecgtorch.inference.wording.summaries import SUGGESTED, Line, RecordSummary, Wording
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.reading import cause_of
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import batch_page
from ecgtorch.report.tables import Cell, cell_text, heading_of
from ecgtorch.report.viewer import Events, Track, viewer_content

# A summary has columns for this many labels, and an overview curves for this many. The most suggested are chosen.
_MOST_COLUMNS, _MOST_TRACKS = 12, 4
# Each of thousands of pages gets a smaller share of the disk than a page that stands alone.
_SAMPLES_PER_RECORD = 6_000_000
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


def _through_time(wording: Wording, lines: Sequence[Line]) -> tuple[list[Track], list[Events]]:
    """From the rows of a record's windows or beats."""
    times = np.array([line["time_s"] for line in lines])
    step = float(np.median(np.diff(times)))
    tracks, events = [], []
    for label, title in _most_suggested(wording, lines, _MOST_TRACKS).items():
        values = [line[label] for line in lines]
        if not wording.gives_probabilities:
            tracks.append(Track(title, times, values, 2 * step, (min(values), max(max(values), min(values) + 1))))
            continue
        tracks.append(Track(f"{title}: probability", times, values, 2 * step, (0, 1)))
        starts = times[[label in line[SUGGESTED] for line in lines]]
        events.append(Events(f"{title}: suggested ({len(starts):,})", np.c_[starts, starts + step]))
    return tracks, events


def _record_page(wording: Wording, summary: RecordSummary, record: AnyRecord | None, name: str, back: str) -> Page:
    """``back`` is the address of the summary page. Without a ``record``, the page has no ECG."""
    subtitle = f"{summary.record}, scored by the model {name}."
    page = Page(Path(summary.record).name, subtitle, kind="predicted-record").open_with(summary)
    page.link("All records", back)
    if len(summary.lines) == 1 and wording.value_columns:
        page.heading("Results")
        add_results(page, wording, summary)
    if record is not None:
        page.heading("The recording")
        overview = _through_time(wording, summary.lines) if len(summary.lines) > 1 else ([], [])
        overview[1].extend(Events(f"{name} ({len(spans):,})", spans) for name, spans in summary.spans.items())
        legend = "The ECG is shown as it was recorded."
        page.viewer(*viewer_content(record, *overview, budget=_SAMPLES_PER_RECORD, legend=legend))
    return page


def _summary_row(wording: Wording, summary: RecordSummary, titles: dict[str, str], link: Cell) -> list[Any]:
    note = "; ".join(summary.notes)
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
        text = _value_text(wording, float(np.mean([line[column] for line in summary.lines])))
        cells.append(Cell(text, stands_out=column in summary.suggested, is_doubtful=column in unsupported))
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
    page.table(table.loc[:, (table != "").any()], sortable=True)
    return page


def _address(name: str) -> str:
    return quote(os.fsencode(name))


def _short_names(records: Sequence[str]) -> list[str]:
    """Without the folders that all of them share."""
    paths = [Path(record) for record in records]
    for folder in paths[0].parents:
        if all(path.is_relative_to(folder) for path in paths):
            return [str(path.relative_to(folder)) for path in paths]
    return list(records)


def write_pages(
    page: Path,
    folder: Path,
    name: str,
    wording: Wording,
    summaries: Sequence[RecordSummary],
    read: Callable[[str], AnyRecord],
) -> None:
    """Write the summary ``page`` of the model ``name``, and in a ``folder`` beside it a page for each record."""
    back = f"../{_address(page.name)}"
    links = []
    names = _short_names([summary.record for summary in summaries])
    with atomic_folder(folder) as scratch:
        for number, summary in enumerate(progress(summaries, "Writing pages")):
            try:
                own = _record_page(wording, summary, read(summary.record), name, back)
            except Exception as error:  # Whatever a file does, the other pages are written.
                own = _record_page(wording, summary, None, name, back)
                own.text(f"The ECG cannot be drawn: {cause_of(error, summary.record)}")
            file = f"{number + 1}.html"
            (scratch / file).write_text(own.html(), encoding="utf-8", errors="backslashreplace", newline="")
            links.append(Cell(names[number], f"{_address(folder.name)}/{file}"))
    _summary_page(wording, summaries, links, name).write(page)
