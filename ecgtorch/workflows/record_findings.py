"""What the models say of one recording, as sections of its page. Each function returns its section's numbers."""

from typing import Any

import pandas as pd

from ecgtorch.errors import EcgError
from ecgtorch.inference import DiagnosticModel, Model, Screener
from ecgtorch.inference.rows import OK
from ecgtorch.io import Record
from ecgtorch.io.leads import lead_recipe
from ecgtorch.report import plot_attribution
from ecgtorch.report.label_names import plain_names
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import FEW_LEADS, add_explanation

_MOST_IN_ORDER = 12
_RHYTHMS = {
    "normal": ("Normal rhythm", "The rhythm is most likely normal"),
    "af": ("Atrial fibrillation", "The rhythm is most likely atrial fibrillation"),
    "other": ("Another rhythm", "The rhythm is most likely neither normal nor atrial fibrillation"),
    "noisy": ("Too noisy to tell", "The recording is most likely too noisy to tell its rhythm"),
}


def _result(page: Page, model: Model, strip: Record) -> dict[str, Any]:
    """The model's row, after its status and notes have gone on the page. Those on the file are there already."""
    row = model.predict(strip).iloc[0].drop("record").to_dict()
    note = row.pop("note", "").removeprefix("; ".join(strip.notes)).removeprefix("; ")
    if row["status"] != OK:
        page.notes([f"No result: {row['status']}"])
        return {"status": row["status"]}
    page.notes([f"{note[0].upper()}{note[1:]}."] if note else [])
    return row | ({"note": note} if note else {})


def placement_notes(model: Model, strip: Record) -> list[str]:
    """For the drawing and the measurements, which no guard stands before."""
    try:
        (name,) = model.pipeline(strip.fs, strip.leads).placements(strip.signal[None])
    except EcgError:  # Leads without standard names cannot be judged.
        return []
    if name in ("correct", "dextrocardia"):
        return []
    fault = "the ECG seems inverted" if name == "inverted" else "some limb electrodes seem swapped"
    return [f"{fault}; the drawing and the measurements show it as recorded, so ST and T may have the wrong sign"]


def add_rhythm(page: Page, model: Model, stretch: Record) -> dict[str, Any]:
    page.heading("Rhythm")
    result = _result(page, model, stretch)
    if result["status"] == OK:
        finding, chance = _RHYTHMS[result["decision"]][1], result[result["decision"]]
        page.text(f"{finding}, with a probability of {chance:.2f}. This is judged from {stretch.duration:.3g} s.")
        rows = [(name, round(result[label], 3)) for label, (name, _) in _RHYTHMS.items()]
        page.table(pd.DataFrame(rows, columns=["Rhythm", "Probability"]))
    return result


def _add_attribution(page: Page, model: DiagnosticModel, strip: Record, label: str, start: float) -> None:
    (signal, _), shares = model.attribute(strip, label)
    present, settings = signal.any(-1), model.preprocessing
    leads = [lead for lead, has in zip(settings.leads, present, strict=True) if has]
    caption, unit = f"What speaks for {label} (red) and against it (blue).", "Logit per second"
    if model.bundle.target == "regression":
        caption, unit = f"What raises {label} (red) and what lowers it (blue).", "Standard deviations per second"
    with page.figure(caption, 11, 1.4 + 0.45 * len(leads)) as figure:
        seen = Record(signal[present], settings.fs, leads)
        figure.colorbar(plot_attribution(figure.subplots(), seen, shares[present], start), label=unit)


def _with_thresholds(table: pd.DataFrame, model: Model, strip: Record, unsupported: list[str]) -> pd.DataFrame:
    live = [lead for lead, row in zip(strip.leads, strip.signal.nan_to_num(), strict=True) if row.diff().any()]
    points = model.thresholds([lead for lead in model.preprocessing.leads if lead_recipe(lead, live)])
    table = table.assign(Threshold=[points.get(label, {}).get("default", 0.5) for label in model.labels])
    table["Over"] = (table["Probability"] >= table["Threshold"]).map({True: "yes", False: "no"})
    table.loc[table["Label"].isin(unsupported), "Over"] = "cannot tell"
    return table


def add_probabilities(page: Page, model: Model, strip: Record, start: float) -> dict[str, Any]:
    target = model.bundle.target
    page.heading("Predicted values" if target == "regression" else "Probabilities")
    result = _result(page, model, strip)
    if result["status"] != OK:
        return result
    values = pd.Series([float(result[label]) for label in model.labels])
    table = pd.DataFrame({"Label": model.labels, "Value" if target == "regression" else "Probability": values})
    if names := plain_names(model.labels, model.bundle.provenance.get("data")):
        table.insert(1, "Meaning", names)
    unsupported = result["unsupported"].split(", ") if model.bundle.lead_sets and "unsupported" in result else []
    if unsupported:
        page.notes([f"These leads cannot support {len(unsupported)} of the labels, which are marked in the table."])
    if target == "binary":
        table = _with_thresholds(table, model, strip, unsupported)
    if target == "multiclass":
        page.text(f"The likeliest class is {result['decision']}.")
    margins = (values - table.get("Threshold", 0)).mask(table["Label"].isin(unsupported), -2.0)
    # In a long list the findings would be lost.
    is_long = target == "binary" and len(table) > _MOST_IN_ORDER
    page.table((table.sort_values(["Over", "Probability"], ascending=False) if is_long else table).round(3))
    if isinstance(model, DiagnosticModel):
        _add_attribution(page, model, strip, model.labels[margins.argmax()], start)
    return result


def add_screening(page: Page, screener: Screener, strip: Record) -> dict[str, Any]:
    page.heading("Screening")
    result = _result(page, screener, strip)
    if result["status"] == OK:
        page.text(f"Decision: {result['decision']}. Probability of being abnormal: {result['abnormal']:.3f}.")
        page.notes([FEW_LEADS] if result.get("unsupported") else [])
        add_explanation(page, "Curvature scale space", screener, screener.explain(strip))
    return result
