"""The drawings and tables that pages show for one recording."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.beats.detection.quality import POOR
from ecgtorch.beats.species import SPECIES
from ecgtorch.english import as_sentence, listed
from ecgtorch.inference.marking.model import Marked
from ecgtorch.io import Record
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.report.ecg_plots import INCHES_PER_MILLIVOLT, INCHES_PER_SECOND, lead_levels, plot_ecg
from ecgtorch.report.page import Page
from ecgtorch.report.tables import Cell
from ecgtorch.report.viewer import PAGE_SAMPLES, Events, Track, viewer_content
from ecgtorch.tensors.padded import runs_of

STRIP_SECONDS = 10.0
BEAT_LETTERS = "A letter marks a beat as ventricular (V), supraventricular (S), fused (F), or paced or unreadable (Q)."
_WAVE_COLOURS = "The P wave is green, the QRS complex blue, and the ST segment and T wave are yellow."
_MOST_LEADS = 15
# In seconds on the human time scale: the shortest pause that is listed, and the shortest bin of the heart rate.
_PAUSE, _RATE_SPACING = 2.0, 2.0
_UNUSUAL_BEATS = {"V": "Ventricular", "S": "Supraventricular", "F": "Fusion", "Q": "Paced or unreadable"}
# Each measurement's name, its unit, and its usual range in a resting adult.
_MEASUREMENTS: dict[str, tuple[str, str, tuple[float, float] | None]] = {
    "heart_rate_bpm": ("Heart rate", "per minute", (60, 100)),
    "rr_ms": ("RR interval, from one beat to the next", "ms", None),
    "pr_ms": ("PR interval, from the P wave to the complex", "ms", (120, 200)),
    "qrs_ms": ("Duration of the QRS complex", "ms", (70, 110)),
    "qt_ms": ("QT interval, from the complex to the end of the T wave", "ms", None),
    "qtc_bazett_ms": ("QT corrected for heart rate, by Bazett", "ms", (350, 460)),
    "qtc_fridericia_ms": ("QT corrected for heart rate, by Fridericia", "ms", (350, 460)),
}
_INTERVAL_NAMES = {
    "pr_ms": "the PR interval",
    "qrs_ms": "the QRS complex",
    "qtc_bazett_ms": "Bazett's corrected QT",
    "qtc_fridericia_ms": "Fridericia's corrected QT",
}
# With a larger share of poor signal, no measurement is set against its range.
_MOST_POOR_SHARE = 0.5
_RANGES = "The usual ranges are those of resting adults. In men, a corrected QT from 450 ms on already counts as long."
INTERVAL_TERMS = {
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


def _time_scale(beats: pd.DataFrame) -> float:
    return SPECIES[beats.attrs.get("species", "human")].time_scale


def fits_a_strip(record: Record, beats: pd.DataFrame) -> bool:
    # A file of "ten seconds" often has a few samples more.
    return record.duration * _time_scale(beats) <= 1.05 * STRIP_SECONDS


def add_strip(
    page: Page, caption: str, record: Record, waves: pd.DataFrame, start: float = 0.0, quality: np.ndarray | None = None
) -> None:
    """Ten seconds from ``start`` at about their true size; of an animal, as many times less as its heart is faster.

    ``waves`` are in samples of the whole record, and ``quality`` is (lead, second) from ``start`` on.
    """
    time_scale, first = _time_scale(waves), round(start * record.fs)
    strip = record.crop(start, start + STRIP_SECONDS / time_scale).select(record.leads[:_MOST_LEADS])
    inside = waves[waves["r"].between(first, first + strip.signal.shape[-1] - 1)].copy()
    inside[inside.columns.intersection(WAVE_COLUMNS)] -= first
    if "type" in inside and (inside["type"] != "N").any():
        caption = f"{caption} {BEAT_LETTERS}"
    height = (2.5 - lead_levels(strip)[1][-1]) * INCHES_PER_MILLIVOLT + 0.8
    with page.figure(caption, STRIP_SECONDS * INCHES_PER_SECOND + 0.6, height) as figure:
        plot_ecg(figure.subplots(), strip, inside, start, quality, time_scale)


def beat_overview(
    record: Record, marked: Marked, start: float = 0.0, budget: float = PAGE_SAMPLES
) -> tuple[str, dict[str, Any]]:
    """For :meth:`Page.viewer`: the heart rate, the quality and the unusual beats of a whole recording."""
    beats, time_scale = marked.beats, _time_scale(marked.beats)
    times = beats["r"].to_numpy() / record.fs
    best_quality = marked.quality.max(0)
    # Beats may be hidden in noise, so an interval across it says nothing.
    intervals = np.where(beats["follows_noise"], np.nan, np.diff(times, prepend=np.nan))
    usual_rates = (50 * round(time_scale), 100 * round(time_scale))
    tracks = [
        Track("Heart rate (per minute)", times, 60 / intervals, _RATE_SPACING / time_scale, usual_rates),
        Track("Signal quality of the best lead", np.arange(len(best_quality)) + 0.5, best_quality, 1, (0, 1)),
    ]
    events = []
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


def _doubt(column: str, figures: dict[str, float]) -> float:
    return figures["qt_uncertainty_ms"] if column.startswith("qt") else 0


def _verdicts(marked: Marked) -> dict[str, Cell]:
    """How each measurement stands to its usual range, if it has one."""
    if marked.beats.attrs["species"] != "human":
        return {}
    is_poor = (marked.quality.max(0) < POOR).mean() > _MOST_POOR_SHARE
    verdicts = {}
    for column, (_, _, usual) in _MEASUREMENTS.items():
        if usual is None or math.isnan(marked.figures[column]):
            continue
        value = round(marked.figures[column])
        excess = max(usual[0] - value, value - usual[1])
        side = "above" if value > usual[1] else "below"
        if is_poor:
            verdicts[column] = Cell("too noisy to tell")
        elif excess <= 0:
            verdicts[column] = Cell("within")
        elif excess <= _doubt(column, marked.figures):
            verdicts[column] = Cell(f"{side}, but within the uncertainty")
        else:
            verdicts[column] = Cell(side, stands_out=True)
    return verdicts


def unusual_intervals(marked: Marked) -> str:
    """A sentence on those that lie clearly outside their usual range, or nothing."""
    clear = {column: verdict.text for column, verdict in _verdicts(marked).items() if verdict.stands_out}
    parts = [
        f"{name} ({marked.figures[column]:.0f} ms) is {'long' if clear[column] == 'above' else 'short'}"
        for column, name in _INTERVAL_NAMES.items()
        if column in clear
    ]
    return as_sentence(listed(parts)) if parts else ""


def add_intervals(page: Page, marked: Marked) -> None:
    figures = marked.figures
    verdicts = _verdicts(marked)
    rows = []
    for column, (name, unit, usual) in _MEASUREMENTS.items():
        row: dict[str, Any] = {"Measurement": name, "Value": f"{figures[column]:.0f} {unit}"}
        if math.isnan(figures[column]):
            row["Value"] = "not found"
        elif column == "qt_ms" and math.isfinite(_doubt(column, figures)):
            row["Value"] = f"{figures[column]:.0f} ± {_doubt(column, figures):.0f} {unit}"
        if usual is not None and column in verdicts:
            row |= {"Usual range": f"{usual[0]} to {usual[1]}", "This one is": verdicts[column]}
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
