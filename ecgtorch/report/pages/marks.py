"""The drawings and tables of marked beats and waves, and the page of ``ecgtorch beats``."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.beats.rhythm.labels import RHYTHMS
from ecgtorch.english import capitalised
from ecgtorch.inference.examination import STRIP_SECONDS, fits_a_strip, time_scale_of
from ecgtorch.inference.marking.results import Marked
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.intervals import MEASUREMENTS, UNUSUAL, interval_verdicts
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.report.ecg_plots import INCHES_PER_MILLIVOLT, INCHES_PER_SECOND, lead_levels, plot_ecg
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import RecordSections, batch_page
from ecgtorch.report.tables import Cell, heading_of
from ecgtorch.report.viewer import PAGE_SAMPLES, Events, Track, has_room, viewer_content
from ecgtorch.summary import Summary
from ecgtorch.tensors.padded import runs_of

BEAT_LETTERS = "A letter marks a beat as ventricular (V), supraventricular (S), fused (F), or paced or unreadable (Q)."
_WAVE_COLOURS = "The P wave is green, the QRS complex blue, and the ST segment and T wave are yellow."
_MOST_LEADS = 15
# In seconds on the human time scale: the shortest pause that is listed, and the shortest bin of the heart rate.
_PAUSE, _RATE_SPACING = 2.0, 2.0
_UNUSUAL_BEATS = {"V": "Ventricular", "S": "Supraventricular", "F": "Fusion", "Q": "Paced or unreadable"}
_RANGES = "The usual ranges are those of resting adults. In men, a corrected QT from 450 ms on already counts as long."
_INTERVAL_TERMS = {
    "RR": "The time from one beat to the next. Like the other intervals, it is the median over the record.",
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


def add_strip(
    page: Page,
    caption: str,
    record: AnyRecord,
    waves: pd.DataFrame,
    start: float = 0.0,
    quality: np.ndarray | None = None,
) -> None:
    """Ten seconds from ``start`` at about their true size; of an animal, as many times less as its heart is faster.

    ``waves`` are in samples of the whole record, and ``quality`` is (lead, second) from ``start`` on.
    """
    time_scale, first = time_scale_of(waves), round(start * record.fs)
    strip = record.crop(start, start + STRIP_SECONDS / time_scale).select(record.leads[:_MOST_LEADS])
    inside = waves[waves["r"].between(first, first + strip.signal.shape[-1] - 1)].copy()
    inside[inside.columns.intersection(WAVE_COLUMNS)] -= first
    if "type" in inside and (inside["type"] != "N").any():
        caption = f"{caption} {BEAT_LETTERS}"
    height = (2.5 - lead_levels(strip)[1][-1]) * INCHES_PER_MILLIVOLT + 0.8
    with page.figure(caption, STRIP_SECONDS * INCHES_PER_SECOND + 0.6, height) as figure:
        plot_ecg(figure.subplots(), strip, inside, start, quality, time_scale)


def rhythm_events(rhythms: dict[str, np.ndarray]) -> list[Events]:
    return [Events(f"{capitalised(RHYTHMS[name].plain)} ({len(spans):,})", spans) for name, spans in rhythms.items()]


def beat_overview(
    record: AnyRecord, marked: Marked, start: float = 0.0, budget: float = PAGE_SAMPLES
) -> tuple[str, dict[str, Any]]:
    """For :meth:`Page.viewer`: the heart rate, the quality and the unusual beats of a whole recording."""
    beats, time_scale = marked.beats, time_scale_of(marked.beats)
    times = beats["r"].to_numpy() / record.fs
    best_quality = marked.quality.max(0)
    # Beats may be hidden in noise, so an interval across it says nothing.
    intervals = np.where(beats["follows_noise"], np.nan, np.diff(times, prepend=np.nan))
    usual_rates = (50 * round(time_scale), 100 * round(time_scale))
    tracks = [
        Track("Heart rate (per minute)", times, 60 / intervals, _RATE_SPACING / time_scale, usual_rates),
        Track("Signal quality of the best lead", np.arange(len(best_quality)) + 0.5, best_quality, 1, (0, 1)),
    ]
    events = rhythm_events({name: spans for name, spans in marked.rhythms.items() if name != "noise"})
    for letter, name in _UNUSUAL_BEATS.items():
        own = times[beats["type"] == letter] if "type" in beats else times[:0]
        events.append(Events(f"{name} beats ({len(own):,})", np.c_[own, own]))
    pauses = np.c_[times - intervals, times][intervals > _PAUSE / time_scale]
    events.append(Events(f"Pauses of over {_PAUSE / time_scale:.2g} s ({len(pauses):,})", pauses))
    events.append(Events("Poor signal in every lead", runs_of(best_quality < POOR).astype(float)))
    legend = [text for column, text in (("type", BEAT_LETTERS), ("qrs_on", _WAVE_COLOURS)) if column in beats]
    best_first = [record.leads[row] for row in np.argsort(-marked.quality.mean(-1), kind="stable")]
    options = {"beats": beats, "species": beats.attrs["species"], "leads": best_first, "legend": " ".join(legend)}
    return viewer_content(record, tracks, events, start=start, budget=budget, **options)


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
    page.text(f"Each interval is the median over the clean, regular beats. {ranges}")


def add_lead_table(page: Page, leads: pd.DataFrame) -> None:
    headings = {"lead": "Lead"} | {column: heading for column, (heading, _) in _LEAD_COLUMNS.items()}
    numbers = leads[list(_LEAD_COLUMNS)].round(2) + 0.0
    texts = numbers.map(lambda value: "–" if math.isnan(value) else f"{value:.2f}")
    page.table(pd.concat([leads["lead"], texts], axis=1).rename(columns=headings))
    page.terms(dict(_LEAD_COLUMNS.values()))


def add_marked(sections: RecordSections, record: AnyRecord, marked: Marked, summary: Summary) -> None:
    if not sections.begin(record.name, summary):
        return
    if fits_a_strip(record, marked.beats):
        add_strip(sections, "The ECG with its beats marked.", record, marked.beats, quality=marked.quality)
    elif has_room(sections):
        sections.viewer(*beat_overview(record, marked, budget=sections.budget))


def beats_page(name: str, table: pd.DataFrame, summary: Summary, sections: RecordSections) -> Page:
    page = batch_page("Beats and waves", name, len(table), summary)
    shown = table[table["status"] == OK].drop(columns="status").dropna(axis=1, how="all")
    if len(shown):
        shown = shown if shown["note"].any() else shown.drop(columns="note")
        page.heading("Summary")
        page.table(shown.round(0).rename(columns=heading_of), sortable=len(shown) > 1)
    if "qt_ms" in shown:
        page.terms(_INTERVAL_TERMS)
    sections.append_to(page)
    return page
