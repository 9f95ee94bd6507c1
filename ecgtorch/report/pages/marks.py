"""The viewer and the tables of marked beats and waves, and the page of ``ecgtorch beats``."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.english import as_sentence
from ecgtorch.inference.explaining.examination import fits_a_strip
from ecgtorch.inference.marking.notes import rate_against_rr
from ecgtorch.inference.marking.results import Marked
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.intervals import MEASUREMENTS, UNUSUAL, interval_verdicts
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import RecordSections, batch_page, name_cells
from ecgtorch.report.pages.timelines import beat_timeline
from ecgtorch.report.tables import Cell, heading_of
from ecgtorch.report.viewer.block import add_viewer
from ecgtorch.report.viewer.timeline import Timeline
from ecgtorch.summary import Summary

# Beside the two figures there is room to explain even this share between the heart rate and the RR interval.
_PLAIN_DISAGREEMENT = 0.015
_RANGES = "The usual ranges are those of resting adults. In men, a corrected QT from 450 ms on already counts as long."
_INTERVAL_TERMS = {
    "RR": (
        "The time from one beat to the next. Like the other intervals, it is the median over the record. The heart "
        "rate is the mean, so the two part where the beats come unevenly."
    ),
    "PR": "From the start of the P wave to that of the complex. In resting adults it is usually 120 to 200 ms.",
    "QRS": "The duration of the complex, usually 70 to 110 ms.",
    "QT, QTc": "From the complex to the end of the T wave. QTc, corrected for heart rate, is usually 350 to 460 ms.",
    "Ectopic beats": "Beats that the model marks as ventricular, supraventricular or fused.",
}
# Each column's heading and meaning.
_LEAD_COLUMNS = {
    "st_mv": (
        "ST level (mV)",
        "The level 60 ms after the complex. It is usually within 0.1 mV of 0, or higher in V2 and V3.",
    ),
    "t_mv": (
        "T wave (mV)",
        "The height of the T wave. It is usually positive, except in aVR and often in III, aVL and V1.",
    ),
    "quality": ("Quality", f"How clearly the beats show, from 0 to 1. Under {POOR} is poor."),
    "gaps_percent": ("Gaps (%)", "The share of the samples that are missing."),
    "wander_mv": ("Wander (mV)", "How much the baseline drifts, as the RMS of all that is slower than 0.5 Hz."),
    "noise_mv": ("Noise (mV)", "How much a beat typically differs from the median beat."),
    "beat_likeness": ("Beat likeness", "How alike the beats are. It is 1 if all have the same shape."),
}


def add_marked_viewer(
    page: Page, record: AnyRecord, marked: Marked, timeline: Timeline | None = None, **options: Any
) -> None:
    """The ``options`` are those of :func:`add_viewer`. By default the cleanest leads are the most important."""
    best_first = [record.leads[row] for row in np.argsort(-marked.quality.mean(-1), kind="stable")]
    marks = {"beats": marked.beats, "quality": marked.quality, "species": marked.beats.attrs["species"]}
    add_viewer(page, record, timeline, **marks, **({"leads": best_first} | options))


def add_intervals(page: Page, marked: Marked) -> None:
    figures = marked.figures
    verdicts = interval_verdicts(marked)
    rows = []
    for column, (name, unit, usual) in MEASUREMENTS.items():
        row: dict[str, Any] = {"Measurement": name, "Value": f"{figures[column]:.0f} {unit}"}
        if math.isnan(figures[column]):
            row["Value"] = "not found"
        elif column == "qt_ms" and math.isfinite(figures["qt_uncertainty_ms"]):
            row["Value"] = f"{figures[column]:.0f} ± {figures['qt_uncertainty_ms']:.0f} {unit}"
        if usual is not None and column in verdicts:
            verdict = Cell(verdicts[column], stands_out=verdicts[column] in UNUSUAL)
            row |= {"Usual range": f"{usual[0]} to {usual[1]}", "This one is": verdict}
        rows.append(row)
    page.table(pd.DataFrame(rows).fillna(""))
    species = marked.beats.attrs["species"]
    ranges = _RANGES if species == "human" else f"No usual ranges are given for a {species}."
    if why := rate_against_rr(figures, _PLAIN_DISAGREEMENT):
        page.text(as_sentence(why))
    page.text(f"PR, QRS and QT are the medians over the clean, regular beats. {ranges}")


def add_lead_table(page: Page, leads: pd.DataFrame) -> None:
    headings = {"lead": "Lead"} | {column: heading for column, (heading, _) in _LEAD_COLUMNS.items()}
    numbers = leads[list(_LEAD_COLUMNS)].round(2) + 0.0
    texts = numbers.map(lambda value: "–" if math.isnan(value) else f"{value:.2f}")
    page.table(pd.concat([leads["lead"], texts], axis=1).rename(columns=headings))
    page.terms(dict(_LEAD_COLUMNS.values()))


def add_marked(sections: RecordSections, record: AnyRecord, marked: Marked, summary: Summary) -> None:
    if not sections.begin(record.name, summary):
        return
    timeline = None if fits_a_strip(record, marked.beats) else beat_timeline(record, marked)
    add_marked_viewer(sections, record, marked, timeline, budget=sections.budget)


def beats_page(name: str, table: pd.DataFrame, summary: Summary, sections: RecordSections) -> Page:
    page = batch_page("Beats and waves", name, len(table), summary)
    shown = table[table["status"] == OK].drop(columns=["status", "note"], errors="ignore").dropna(axis=1, how="all")
    if len(shown):
        page.heading("Summary")
        shown = shown.round(0).assign(record=name_cells(shown["record"], sections.anchors))
        page.table(shown.rename(columns=heading_of), sortable=len(shown) > 1)
    if "qt_ms" in shown:
        page.terms(_INTERVAL_TERMS)
    sections.append_to(page)
    return page
