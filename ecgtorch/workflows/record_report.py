"""``ecgtorch report``: one recording on one page."""

from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ecgtorch._files import write_json
from ecgtorch.beats import measure_intervals, signal_quality
from ecgtorch.errors import EcgError
from ecgtorch.inference import BeatMarkingModel, Monitor, Screener, load_model
from ecgtorch.inference.marking_model import Marked
from ecgtorch.io import Record, read
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.models import shipped_models
from ecgtorch.report import plot_scalogram
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import STRIP_SECONDS, add_strip
from ecgtorch.workflows import own_files
from ecgtorch.workflows.console import say
from ecgtorch.workflows.outputs import claim, may_replace
from ecgtorch.workflows.record_findings import add_probabilities, add_rhythm, add_screening, placement_notes

_RHYTHM_SECONDS = 60.0
_HEADINGS = {
    "beats": "Beats",
    "heart_rate_bpm": "Rate (bpm)",
    "rr_ms": "RR (ms)",
    "pr_ms": "PR (ms)",
    "qrs_ms": "QRS (ms)",
    "qt_ms": "QT (ms)",
    "qtc_bazett_ms": "QTc Bazett (ms)",
    "qtc_fridericia_ms": "QTc Fridericia (ms)",
    "qt_uncertainty_ms": "QT uncertainty (ms)",
    "ectopic_beats": "Ectopic beats",
    "lead": "Lead",
    "quality": "Quality (0 to 1)",
    "st_mv": "ST (mV)",
    "t_mv": "T (mV)",
    "gaps_percent": "Gaps (%)",
    "wander_mv": "Wander (mV)",
    "noise_mv": "Noise (mV)",
    "beat_likeness": "Beat likeness",
}


def _add_measurements(page: Page, strip: Record, marked: Marked) -> dict[str, Any]:
    beats, summary = marked.beats, marked.figures | {"beats": len(marked.beats)}
    intervals = measure_intervals(strip, beats)[beats["is_measured"]]
    leads = signal_quality(strip, torch.tensor(beats["r"].to_numpy())).assign(quality=marked.quality.mean(-1))
    for column, kind in enumerate(("st", "t"), 1):
        leads.insert(column, f"{kind}_mv", [intervals[f"{kind}_{lead}_mv"].dropna().median() for lead in strip.leads])
    page.heading("Intervals and signal quality")
    page.table(pd.DataFrame([summary]).rename(columns=_HEADINGS))
    page.table(leads.round(3).rename(columns=_HEADINGS))
    return {"intervals": summary, "leads": leads.to_dict("records")}


def run(
    path: str,
    name: str,
    start: float,
    out: Path | None,
    reading: dict[str, Any],
    trust_code: bool,
    marking: dict[str, Any],
) -> None:
    """``marking`` holds the keywords of :meth:`BeatMarkingModel.using`."""
    out = out or Path(f"{Path(path).stem}.html")
    if out.suffix.lower() != ".html":
        raise EcgError(f"{out}: give a name that ends in .html")
    usual = out.with_suffix(".json")
    # The usual name may be that of the recording, or of its sidecar.
    numbers_file = usual if may_replace(usual, own_files.report_numbers) else out.with_suffix(".report.json")
    with claim(out.parent, {out.name: own_files.record_page, numbers_file.name: own_files.report_numbers}):
        page, numbers = _examine(path, name, start, reading, trust_code, marking)
        write_json(numbers_file, numbers)
        page.write(out)
    if numbers_file != usual:
        say(f"{usual} is not from a report and stays as it is, so the numbers are in {numbers_file}")
    say(f"Report: {out}")


def _examine(
    path: str, name: str, start: float, reading: dict[str, Any], trust_code: bool, marking: dict[str, Any]
) -> tuple[Page, dict[str, Any]]:
    model, screener = load_model(name, trust_code=trust_code), load_model("css-screen")
    marker, record = load_model("delineator"), read(path, **reading)
    assert isinstance(screener, Screener) and isinstance(marker, BeatMarkingModel)
    marker = marker.using(**marking)
    if isinstance(model, Monitor):
        raise EcgError(f"{name}: follows a whole record against a reference; use ecgtorch monitor")
    if not set(model.labels) <= set(model.columns):
        raise EcgError(f"{name}: is no classifier")
    strip = record.crop(start, start + STRIP_SECONDS)
    try:
        marked = marker._mark_record(strip)
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error
    span = f"{start:g} s to {start + strip.duration:g} s of {record.duration:g} s"
    beats, species, notes = marked.beats, marked.beats.attrs["species"], [*record.notes, *marked.notes]
    notes += placement_notes(screener, strip) if species == "human" else []
    leads_with_rhythm = len(record.leads) == 1 and species == "human"
    scope = "All figures but the rhythm" if leads_with_rhythm else "All figures"
    page = Page(Path(path).name, f"{span}, at {record.fs:g} Hz. {scope} are for this stretch.")
    numbers = {"record": path, "start_s": start, "notes": notes, "species": species}
    if leads_with_rhythm:
        numbers["rhythm"] = add_rhythm(page, load_model("rhythm"), record.crop(start, start + _RHYTHM_SECONDS))
        page.heading("The recording")
    page.notes([*notes, *(["No beats were found."] if beats.empty else [])])
    in_record = beats.assign(**{column: beats[column] + round(start * record.fs) for column in WAVE_COLUMNS})
    caption = "The wave bounds, and the type of each beat that is not normal."
    add_strip(page, caption, record, in_record, start, marked.quality)
    numbers |= _add_measurements(page, strip, marked)
    # A model of the user's own may well be for animals.
    for_humans = {"status": f"the shipped models are for human ECGs, and this is a {species}'s"}
    if species != "human":
        page.notes([f"No screening{' or diagnosis' * (name in shipped_models())}: {for_humans['status']}."])
    is_scored = species == "human" or name not in shipped_models()
    if name == "rhythm" and leads_with_rhythm:
        numbers["probabilities"] = numbers["rhythm"]
    else:
        numbers["probabilities"] = add_probabilities(page, model, strip, start) if is_scored else for_humans
    numbers["screening"] = add_screening(page, screener, strip) if species == "human" else for_humans
    page.heading("Scalogram")
    lead = "II" if strip.has("II") else strip.leads[0]
    with page.figure(f"Morlet transform of lead {lead}.", 11, 2.8) as figure:
        figure.colorbar(plot_scalogram(figure.subplots(), strip, lead, start), label="Amplitude (mV)")
    return page, numbers
