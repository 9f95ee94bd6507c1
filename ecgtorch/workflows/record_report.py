"""``ecgtorch report``: one recording on one page."""

from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ecgtorch._files import write_json
from ecgtorch.beats import measure_intervals, signal_quality
from ecgtorch.errors import EcgError
from ecgtorch.inference import Diagnoser, Marker, Model, Monitor, Screener, load_model
from ecgtorch.inference.marker import Marked
from ecgtorch.inference.model import OK
from ecgtorch.io import Record, read
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.models import shipped_models
from ecgtorch.report import plot_attribution, plot_scalogram
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import STRIP_SECONDS, add_explanation, add_strip
from ecgtorch.workflows import own_files
from ecgtorch.workflows.console import say
from ecgtorch.workflows.outputs import claim, may_replace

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


def _add_attribution(page: Page, model: Diagnoser, strip: Record, label: str, start: float) -> None:
    (signal, _), shares = model.attribute(strip, label)
    present, settings = signal.any(-1), model.preprocessing
    leads = [lead for lead, has in zip(settings.leads, present, strict=True) if has]
    caption, unit = f"What speaks for {label} (red) and against it (blue).", "Logit per second"
    if model.bundle.target == "regression":
        caption, unit = f"What raises {label} (red) and what lowers it (blue).", "Standard deviations per second"
    with page.figure(caption, 11, 1.4 + 0.45 * len(leads)) as figure:
        seen = Record(signal[present], settings.fs, leads)
        figure.colorbar(plot_attribution(figure.subplots(), seen, shares[present], start), label=unit)


def _add_probabilities(page: Page, model: Model, strip: Record, start: float) -> dict[str, Any]:
    result, target = model.predict(strip).iloc[0], model.bundle.target
    page.heading("Predicted values" if target == "regression" else "Probabilities")
    if result["status"] != OK:
        page.notes([f"No result: {result['status']}"])
        return {"status": result["status"]}
    values = result[model.labels].astype(float).to_numpy()
    table = pd.DataFrame({"Label": model.labels, "Value" if target == "regression" else "Probability": values})
    if target == "binary":
        table["Threshold"] = [model.bundle.thresholds.get(label, {}).get("default", 0.5) for label in model.labels]
        table["Over"] = (values >= table["Threshold"]).map({True: "yes", False: "no"})
    if target == "multiclass":
        page.text(f"The likeliest class is {result['decision']}.")
    page.table(table.round(3))
    if isinstance(model, Diagnoser):
        _add_attribution(page, model, strip, model.labels[(values - table.get("Threshold", 0)).argmax()], start)
    return result[["status", *model.columns]].to_dict()


def _add_screening(page: Page, screener: Screener, strip: Record) -> dict[str, Any]:
    result = screener.predict(strip).iloc[0]
    page.heading("Screening")
    if result["status"] != OK:
        page.notes([f"No result: {result['status']}"])
        return {"status": result["status"]}
    page.text(f"Decision: {result['decision']}. Probability of being abnormal: {result['abnormal']:.3f}.")
    add_explanation(page, "Curvature scale space", screener, screener.explain(strip))
    return result[["status", "abnormal", "decision"]].to_dict()


def run(
    path: str,
    name: str,
    start: float,
    out: Path | None,
    reading: dict[str, Any],
    trust_code: bool,
    marking: dict[str, Any],
) -> None:
    """``marking`` holds the keywords of :meth:`Marker.using`."""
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
    assert isinstance(screener, Screener) and isinstance(marker, Marker)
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
    page = Page(Path(path).name, f"{span}, at {record.fs:g} Hz. All figures are for this stretch.")
    beats, species, notes = marked.beats, marked.beats.attrs["species"], [*record.notes, *marked.notes]
    page.notes([*notes, *(["No beats were found."] if beats.empty else [])])
    in_record = beats.assign(**{column: beats[column] + round(start * record.fs) for column in WAVE_COLUMNS})
    caption = "The wave bounds, and the type of each beat that is not normal."
    add_strip(page, caption, record, in_record, start, marked.quality)
    numbers = {"record": path, "start_s": start, "notes": notes, "species": species}
    numbers |= _add_measurements(page, strip, marked)
    # A model of the user's own may well be for animals.
    for_humans = {"status": f"the shipped models are for human ECGs, and this is a {species}'s"}
    if species != "human":
        page.notes([f"No screening{' or diagnosis' * (name in shipped_models())}: {for_humans['status']}."])
    is_scored = species == "human" or name not in shipped_models()
    numbers["probabilities"] = _add_probabilities(page, model, strip, start) if is_scored else for_humans
    numbers["screening"] = _add_screening(page, screener, strip) if species == "human" else for_humans
    page.heading("Scalogram")
    lead = "II" if strip.has("II") else strip.leads[0]
    with page.figure(f"Morlet transform of lead {lead}.", 11, 2.8) as figure:
        figure.colorbar(plot_scalogram(figure.subplots(), strip, lead, start), label="Amplitude (mV)")
    return page, numbers
