"""The sections that training and evaluation pages show for a classifier or a regressor."""

from pathlib import Path

import numpy as np
import pandas as pd

from ecgtorch.evaluation import Evaluation
from ecgtorch.evaluation.examples import Mistake
from ecgtorch.io import Record
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.classifier_plots import plot_calibration, plot_confusion, plot_errors, plot_regression, plot_roc
from ecgtorch.report.ecg_plots import plot_ecg
from ecgtorch.report.page import Page

_STRIP_SECONDS = 5.0
_LEFT_OUT_SHOWN = 20
# A plot has this many colours.
_MOST_LABELS = 7


def _known_rows(evaluation: Evaluation) -> dict[str, tuple[np.ndarray, ...]]:
    """For the labels that are drawn, the truth, the results and the decisions where the truth is known."""
    figures, answers = evaluation.metrics["per_record"], evaluation.answers["per_record"]
    drawn = sorted(figures, key=lambda label: -figures[label].get("positives", 0))[:_MOST_LABELS]
    rows = {}
    for column, label in enumerate(figures):
        if label in drawn:
            known = np.isfinite(answers.truth[:, column])
            rows[label] = tuple(part[known, column] for part in answers[:3])
    return rows


def _add_confusion(page: Page, evaluation: Evaluation, rows: dict[str, tuple[np.ndarray, ...]]) -> None:
    if evaluation.metrics["target"] == "multiclass":
        answers, classes = evaluation.answers["per_record"], list(evaluation.metrics["per_record"])
        known, side = np.isfinite(answers.truth[:, 0]), min(11.0, max(3.4, 1 + 0.4 * len(classes)))
        with page.figure("Records by their likeliest class.", max(4.6, side), side) as figure:
            numbers = answers.truth[known].argmax(1), answers.called[known].argmax(1)
            plot_confusion(figure.subplots(), *numbers, classes=classes)
        return
    with page.figure("Records at the model's threshold.", *((4.6, 3.4) if len(rows) <= 2 else (11, 2.0))) as figure:
        for number, (label, (truth, _, called)) in enumerate(rows.items(), 1):
            plot_confusion(figure.add_subplot(1, len(rows), number), truth, called, label)


def _add_curves(page: Page, evaluation: Evaluation) -> None:
    rows = _known_rows(evaluation)
    if len(rows) < len(evaluation.metrics["per_record"]):
        page.text(f"The plots show only {len(rows)} labels, those with the most positive records first.")
    if evaluation.metrics["target"] == "regression":
        for label, (truth, values, _) in rows.items():
            for caption, draw in (("A point per record.", plot_regression), ("Errors per record.", plot_errors)):
                with page.figure(caption) as figure:
                    draw(figure.subplots(), truth, values, label)
        return
    for caption, plot in (("ROC per record.", plot_roc), ("Calibration per record.", plot_calibration)):
        with page.figure(caption) as figure:
            ax = figure.subplots()
            for label, (truth, values, _) in rows.items():
                plot(ax, truth, values, label)
    _add_confusion(page, evaluation, rows)


def _what_went_wrong(mistake: Mistake, target: str) -> str:
    if target == "multiclass":
        return f"its class is {mistake.label}, which got a probability of {mistake.probability:.2f}"
    predicted = f"{mistake.probability:.4g}" if target == "regression" else f"{mistake.probability:.2f}"
    return f"{mistake.label} is {mistake.truth:.4g}, predicted {predicted}"


def _add_mistakes(page: Page, evaluation: Evaluation, preprocessing: Preprocessing) -> None:
    page.heading("Worst errors")
    page.text("The model's input for the answers that are furthest from the truth. A large square is 0.2 s by 0.5 mV.")
    for mistake in evaluation.mistakes:
        caption = f"{Path(mistake.record).name}: {_what_went_wrong(mistake, evaluation.metrics['target'])}"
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
