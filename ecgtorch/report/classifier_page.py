"""The sections that training and evaluation pages show for a classifier or a regressor."""

from itertools import compress, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.english import chance_text
from ecgtorch.evaluation import Evaluation
from ecgtorch.evaluation.result import Mistake, main_level
from ecgtorch.inference.wording.label_names import plain_names, plain_titles
from ecgtorch.io import Record
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.classifier_plots import (
    plot_calibration,
    plot_confusion,
    plot_errors,
    plot_regression,
    plot_roc,
    plot_shares,
    plot_survival,
)
from ecgtorch.report.evaluation_words import meanings_of
from ecgtorch.report.figure_tables import explanations, group_tables, metrics_tables
from ecgtorch.report.page import Page
from ecgtorch.report.viewer.block import add_beat_viewer, add_viewer
from ecgtorch.targets import Target, target_named

_LEFT_OUT_SHOWN = 20
# An input of up to this many seconds is a beat.
_LONGEST_BEAT = 2.0
# A plot has this many colours.
_MOST_LABELS = 7
_ROC = "Sensitivity against false alarms, as the threshold moves. The nearer to the top left corner, the better."
_CALIBRATION = "Calibration. On the dotted line, a probability of 0.3 means that 30 % of such records are positive."
_REGRESSION = "Each point is a record. On the dotted line, the prediction is exact."
_ERRORS = "How the errors of the records are spread."
_SURVIVAL = "The share of the records without the event so far, in three groups of equal size by predicted risk."
_DURATIONS = "Each point is a record. On the dotted line, the model reports as much time as is marked."
# Plots with one label each: the figure that a target must have for it, its caption, and what draws it.
_PLOTS_OF_EACH = (
    ("mae", _REGRESSION, plot_regression),
    ("mae", _ERRORS, plot_errors),
    ("c_index", _SURVIVAL, plot_survival),
)


def _known_rows(evaluation: Evaluation, labels: list[str]) -> dict[str, tuple[np.ndarray, ...]]:
    """For those ``labels`` that are drawn, the truth, the results and the decisions where the truth is known."""
    level = main_level(evaluation.metrics)
    figures, answers = evaluation.metrics[level], evaluation.answers[level]
    drawn = sorted(labels, key=lambda label: -figures[label].get("positives", 0))[:_MOST_LABELS]
    rows = {}
    for column, label in enumerate(figures):
        if label in drawn:
            known = np.isfinite(answers.truth[:, column])
            rows[label] = tuple(part[known, column] for part in answers[:3])
    return rows


def _add_class_confusion(page: Page, evaluation: Evaluation, classes: list[str], noun: str) -> None:
    level = main_level(evaluation.metrics)
    columns = [list(evaluation.metrics[level]).index(label) for label in classes]
    truth, _, called = (part[:, columns] for part in evaluation.answers[level][:3])
    known, side = np.isfinite(truth[:, 0]), float(np.clip(1 + 0.4 * len(classes), 3.4, 11))
    with page.figure(f"The {noun}s, counted by their true and their likeliest class.", max(4.6, side), side) as figure:
        plot_confusion(figure.subplots(), truth[known].argmax(1), called[known].argmax(1), classes=classes)


def _add_confusion(page: Page, rows: dict[str, tuple[np.ndarray, ...]]) -> None:
    size = (4.6, 3.4) if len(rows) <= 2 else (11, 2.0)
    with page.figure("The records, counted by the truth and by the answer at the model's threshold.", *size) as figure:
        for number, (label, (truth, _, called)) in enumerate(rows.items(), 1):
            plot_confusion(figure.add_subplot(1, len(rows), number), truth, called, label)


def _add_curves(page: Page, evaluation: Evaluation, kind: Target, labels: list[str]) -> None:
    """Those that suit the figures of this ``kind`` of target."""
    rows = _known_rows(evaluation, labels)
    if len(rows) < len(labels):
        page.text(f"The plots show only {len(rows)} labels, those with the most positive records first.")
    for (name, caption, draw), (label, (truth, values, _)) in product(_PLOTS_OF_EACH, rows.items()):
        if name in kind.figures and len(truth):
            with page.figure(caption) as figure:
                draw(figure.subplots(), truth, values, label)
    for caption, plot, suits in (
        (_ROC, plot_roc, "auc" in kind.figures),
        (_CALIBRATION, plot_calibration, kind.has_classes),
    ):
        if suits:
            with page.figure(caption) as figure:
                ax = figure.subplots()
                for label, (truth, values, _) in rows.items():
                    plot(ax, truth, values, label)
    if kind.is_exclusive:
        _add_class_confusion(page, evaluation, labels, kind.unit)
    elif kind.has_classes:
        _add_confusion(page, rows)


def _add_durations(page: Page, counts: pd.DataFrame) -> None:
    with page.figure(_DURATIONS) as figure:
        ax = figure.subplots()
        for label, own in list(counts.groupby("label", sort=False))[:_MOST_LABELS]:
            plot_shares(ax, own["true_s"] / own["scored_s"], own["found_s"] / own["scored_s"], str(label))


def _what_went_wrong(mistake: Mistake, metrics: dict[str, Any], source: str | None) -> str:
    name = plain_names([mistake.label], source)[mistake.label]
    if "mae" in metrics[main_level(metrics)][mistake.label]:
        return f"The true {name} is {mistake.truth:.4g}, but the model gave {mistake.probability:.4g}."
    if mistake.truth:
        return f"It is labelled as {name}, but the model's probability for that is {chance_text(mistake.probability)}."
    return f"It is not labelled as {name}, but the model's probability for that is {chance_text(mistake.probability)}."


def _input_of(mistake: Mistake, preprocessing: Preprocessing) -> Record:
    """Without the leads that are all zeros, since that is how a model is told that a lead is absent."""
    # Channels after the leads hold a reference beat or tracks.
    signal = np.nan_to_num(mistake.signal[: len(preprocessing.leads)])
    record = Record(signal, preprocessing.fs, preprocessing.leads, name=mistake.record)
    return record.select(list(compress(record.leads, signal.any(-1))) or record.leads)


def _add_mistakes(page: Page, evaluation: Evaluation, preprocessing: Preprocessing, source: str | None) -> None:
    page.heading("Worst errors")
    page.text(
        "These are the answers that lie furthest from the truth. Open one to see the model's input, after resampling "
        "and filtering."
    )
    for number, mistake in enumerate(evaluation.mistakes):
        seen = _input_of(mistake, preprocessing)
        title = f"{Path(mistake.record).name}. {_what_went_wrong(mistake, evaluation.metrics, source)}"
        with page.folded(title, is_open=number == 0):
            add_beat_viewer(page, seen) if seen.duration <= _LONGEST_BEAT else add_viewer(page, seen)


def add_figures(page: Page, metrics: dict[str, Any], source: str | None) -> None:
    """The table of figures, and what they mean. ``source`` names the data that the labels come from."""
    page.heading("Results")
    headings = []
    for table in metrics_tables(metrics):
        if "Label" in table:
            titles = table["Label"].map(plain_titles(list(table["Label"]), source))
            if (titles != table["Label"]).any():
                table.insert(1, "Meaning", titles.mask(titles == table["Label"], ""))
        page.table(table)
        headings += [*table.columns, *table.get("Figure", [])]
    page.text(" ".join(explanations(metrics)))
    page.terms(meanings_of(headings))
    if tables := group_tables(metrics):
        page.heading("By group")
        for table in tables:
            page.table(table, sortable=True)


def add_classifier_results(
    page: Page, evaluation: Evaluation, preprocessing: Preprocessing, source: str | None
) -> None:
    metrics = evaluation.metrics
    if evaluation.counts is not None or evaluation.answers:
        page.heading("Answers against the truth")
    if evaluation.counts is not None:
        _add_durations(page, evaluation.counts)
    if evaluation.answers:
        for kind, labels in target_named(metrics["target"]).parts(metrics[main_level(metrics)]):
            _add_curves(page, evaluation, kind, labels)
    if evaluation.mistakes:
        _add_mistakes(page, evaluation, preprocessing, source)


def add_left_out(page: Page, left_out: dict[str, str]) -> None:
    if left_out:
        page.heading(f"Left out: {len(left_out)}")
        page.text("These records gave no input for the model and are in none of the figures. metrics.json lists all.")
        rows = [(Path(name).name, cause) for name, cause in left_out.items()][:_LEFT_OUT_SHOWN]
        page.table(pd.DataFrame(rows, columns=["Record", "Reason"]))
