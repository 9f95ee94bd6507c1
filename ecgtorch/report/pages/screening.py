"""The page of ``ecgtorch screen``: each beat beside the beat that it was compared with."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgtorch.english import counted
from ecgtorch.errors import EcgError
from ecgtorch.inference import Screener
from ecgtorch.inference.explaining.comparison import BeatComparison, compare_beats
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.differences import other_leads_sentence
from ecgtorch.inference.wording.sentences import FEW_LEADS
from ecgtorch.inference.wording.summaries import RecordSummary
from ecgtorch.io import Record
from ecgtorch.io.reading import cause_of
from ecgtorch.models.networks.css_screen import OWN_TEMPLATE
from ecgtorch.report.comparison_plots import grid_of, plot_all_leads, plot_difference
from ecgtorch.report.page import Page
from ecgtorch.report.pages.arcs import add_arcs
from ecgtorch.report.pages.batch import MOST_DRAWN, name_cells
from ecgtorch.report.tables import heading_of
from ecgtorch.report.viewer.block import PAGE_SAMPLES, add_viewer

_DRAWINGS = (
    "The drawings lay the median beat over {0}, from the start of the QRS complex. The part that differs is shaded, "
    "and the blue bar under it is the same part of the other beat. The differences are measured on these two beats, "
    "and ranked by how rare each is among normal beats. They are no diagnosis."
)
_NORMAL = "the mean of 50 normal beats that are like it"
_ALL_LEADS = "This beat is black, and the other is blue. The times are in ms, and the heights in mV."


def add_explanation_key(page: Page, screener: Screener, has_template: bool) -> None:
    points = screener.thresholds()[OWN_TEMPLATE if has_template else screener.labels[0]]
    page.text(
        f"With all leads, the screener decides only if the probability is under {points['normal_below']:.2f} or over "
        f"{points['abnormal_above']:.2f}. Otherwise its answer is unknown. "
        + _DRAWINGS.format("that of the template" if has_template else _NORMAL)
    )


def _add_differences(page: Page, comparison: BeatComparison) -> None:
    lacks_p = np.isnan(comparison.own.parts["P"][0]) and np.isfinite(comparison.other.parts["P"][0])
    page.lead(comparison.headline + " No P wave leads into the complex." * bool(lacks_p))
    for difference in comparison.named:
        with page.figure(f"{comparison.sentence(difference)} {other_leads_sentence(difference)}", 4.0, 3.2) as figure:
            plot_difference(figure.subplots(), comparison, difference)
    _, rows, columns = grid_of(comparison)
    with (
        page.folded("All leads", not comparison.named),
        page.figure(_ALL_LEADS, 2.7 * columns + 0.5, 1.8 * rows + 0.6) as figure,
    ):
        plot_all_leads(figure, comparison)


def add_explanation(page: Page, screener: Screener, record: Record, template: Record | None = None) -> str:
    """The largest differences in words and drawings, and then the arcs. Returns the first sentence on them, if any."""
    explanation, headline = screener.explain(record, template), ""
    try:
        comparison = compare_beats(screener, explanation, record, template)
    except EcgError as error:
        page.text(f"The waves of this beat are not compared: {cause_of(error, record.name)}.")
    else:
        _add_differences(page, comparison)
        headline = comparison.headline
    with page.folded("The screener's arcs", is_open=not headline):
        add_arcs(page, screener, explanation, template)
    return headline


def _add_table(page: Page, table: pd.DataFrame, label: str, has_template: bool, anchors: dict[str, str]) -> None:
    shown = table[table["status"] == OK].drop(columns="status")
    shown = shown.assign(record=name_cells(shown["record"], anchors))
    shown[label] = shown[label].map("{:.3f}".format)
    if has_template:
        shown["decision"] = shown["decision"].replace({"normal": "unchanged", "abnormal": "changed"})
    if "unsupported" in shown and not has_template:
        shown["unsupported"] = shown["unsupported"].map(lambda labels: "yes" if labels else "")
        page.cautions.append(f"Some records have too few leads. {FEW_LEADS}")
    else:
        shown = shown.drop(columns="unsupported", errors="ignore")
    own = {label: f"Probability of being {'changed' if has_template else 'abnormal'}", "unsupported": "Too few leads"}
    if len(shown):
        page.table(shown.rename(columns=lambda column: own.get(column, heading_of(column))), sortable=True)


def screening_page(
    screener: Screener,
    name: str,
    table: pd.DataFrame,
    summaries: Sequence[RecordSummary],
    template: Record | None,
    read: Callable[[str], Record],
) -> Page:
    label, is_lone, has_template = screener.labels[0], len(summaries) == 1, template is not None
    other = "normal beats" if template is None else f"the template {template.name}"
    given = summaries[0].record if is_lone else counted(len(summaries), "record")
    page = Page("Screening", f"The model {name} was given {given} to compare with {other}.")
    page.open_with(screener._wording(has_template).of_records(summaries))
    scored = sorted((summary for summary in summaries if summary.lines), key=lambda summary: -summary.lines[0][label])
    anchors = {summary.record: f"record-{number}" for number, summary in enumerate(scored[:MOST_DRAWN], 1)}
    if not is_lone:
        _add_table(page, table, label, has_template, anchors)
    if scored:
        page.heading("Where the beat differs" if is_lone else "The records that differ most")
        add_explanation_key(page, screener, has_template)
    for summary in scored[:MOST_DRAWN]:
        if not is_lone:
            page.heading(Path(summary.record).name, anchors[summary.record])
            page.text(summary.text)
        record = read(summary.record)
        headline = add_explanation(page, screener, record, template)
        if is_lone and "normal" not in summary.suggested:
            page.open_with(replace(page.opening, sentences=[*page.opening.sentences, headline]))
        with page.folded("The ECG"):
            add_viewer(page, record, budget=PAGE_SAMPLES / MOST_DRAWN, legend="The ECG is shown as it was recorded.")
    return page
