"""The sections that training and evaluation pages show for a classifier."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.evaluation import Evaluation
from ecgtorch.io import Record
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.classifier_plots import plot_calibration, plot_confusion, plot_roc
from ecgtorch.report.ecg_plots import plot_ecg
from ecgtorch.report.page import Page

SPLIT_NAMES = {"train": "training set", "val": "validation set", "test": "test set", "all": "all records"}
_STRIP_SECONDS = 5.0
_LEFT_OUT_SHOWN = 20


def with_interval(figures: dict[str, Any], name: str) -> str:
    value, (low, high) = figures[name], figures[f"{name}_interval"]
    if math.isnan(value):
        return "–"
    return (
        f"{value:.3f} ({low:.3f}–{high:.3f})"
        if name == "auc"
        else f"{100 * value:.1f} ({100 * low:.1f}–{100 * high:.1f})"
    )


def metrics_table(metrics: dict[str, Any]) -> pd.DataFrame:
    """A model's figures as text, each with its 95 % interval."""
    if "per_mark" in metrics:
        return pd.DataFrame(
            {"Mark": mark, "Count": figures["count"], "Missed": figures["missed"], "False": figures["false"]}
            | {"F1 %": "{:.2f} ({:.2f}–{:.2f})".format(100 * figures["f1"], *(100 * x for x in figures["f1_interval"]))}
            | {"Error ms, mean ± SD": f"{figures['mean_error_ms']:.1f} ± {figures['sd_ms']:.1f}"}
            for mark, figures in metrics["per_mark"].items()
        )
    columns = {"error": "Error %", "sensitivity": "Sensitivity %", "specificity": "Specificity %", "auc": "AUC"}
    return pd.DataFrame(
        {"Label": label, "Per": level, "Count": figures["count"]}
        | {title: with_interval(figures, name) for name, title in columns.items()}
        for level in ("record", "beat")
        for label, figures in metrics.get(f"per_{level}", {}).items()
    )


def _add_curves(page: Page, evaluation: Evaluation) -> None:
    figures = evaluation.metrics["per_record"]
    known = {label: evaluation.records.dropna(subset=f"{label}_true") for label in figures}
    for caption, plot in (("ROC per record.", plot_roc), ("Calibration per record.", plot_calibration)):
        with page.figure(caption) as figure:
            ax = figure.subplots()
            for label, rows in known.items():
                plot(ax, rows[f"{label}_true"], rows[label], label)
    count, columns = len(known), min(len(known), 7)
    size = (4.6, 3.4) if count <= 2 else (11, 2.0 * math.ceil(count / columns))
    with page.figure("Records at the model's threshold.", *size) as figure:
        for number, (label, rows) in enumerate(known.items(), 1):
            ax = figure.add_subplot(math.ceil(count / columns), columns, number)
            plot_confusion(ax, rows[f"{label}_true"], rows[label] >= figures[label]["threshold"], label)


def _add_mistakes(page: Page, evaluation: Evaluation, preprocessing: Preprocessing) -> None:
    page.heading("Worst errors")
    page.text("The model's input for its most confident wrong answers. A large square is 0.2 s by 0.5 mV.")
    for mistake in evaluation.mistakes:
        caption = (
            f"{Path(mistake.record).name}: {mistake.label} is {mistake.truth}, predicted {mistake.probability:.2f}"
        )
        strip = Record(mistake.signal[: len(preprocessing.leads)], preprocessing.fs, preprocessing.leads)
        groups = [strip.leads[first : first + 3] for first in range(0, len(strip.leads), 3)][:4]
        with page.figure(caption) as figure:
            for ax, leads in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
                plot_ecg(ax, strip.select(leads).crop(0, _STRIP_SECONDS / len(groups) * 1.6))


def add_classifier_results(page: Page, evaluation: Evaluation, preprocessing: Preprocessing) -> None:
    if "per_record" in evaluation.metrics:
        _add_curves(page, evaluation)
    if evaluation.mistakes:
        _add_mistakes(page, evaluation, preprocessing)


def add_left_out(page: Page, left_out: dict[str, str]) -> None:
    if left_out:
        page.heading(f"Left out: {len(left_out)}")
        page.text("These records gave no input for the model and are in none of the figures. metrics.json lists all.")
        rows = [(Path(name).name, cause) for name, cause in left_out.items()][:_LEFT_OUT_SHOWN]
        page.table(pd.DataFrame(rows, columns=["Record", "Reason"]))
