"""A model's figures as text, for the terminal and for pages."""

import math
from typing import Any

import pandas as pd

from ecgtorch.evaluation.result import main_level
from ecgtorch.targets import target_named

SPLITS = {
    "train": "training set",
    "val": "validation set",
    "test": "test set",
    "all": "every split",
    "folds": "out-of-fold predictions",
}
MACRO_MEAN = "Macro mean"
#: Each figure's heading, factor and format.
STYLES = {
    "error": ("Error %", 100, ".1f"),
    "sensitivity": ("Sensitivity %", 100, ".1f"),
    "specificity": ("Specificity %", 100, ".1f"),
    "predictivity": ("Predictivity %", 100, ".1f"),
    "c_index": ("C-index", 1, ".3f"),
    "auc": ("AUC", 1, ".3f"),
    "auprc": ("AUPRC", 1, ".3f"),
    "f1": ("F1", 1, ".3f"),
    "brier": ("Brier score", 1, ".3f"),
    "accuracy": ("Accuracy %", 100, ".1f"),
    "mae": ("MAE", 1, ".4g"),
    "rmse": ("RMSE", 1, ".4g"),
    "bias": ("Mean error", 1, ".3g"),
    "r2": ("R²", 1, ".3f"),
}
_EPISODE_COUNTS = {"true": "Marked episodes", "found": "Found episodes"}
_EPISODE_STYLES: dict[str, tuple[Any, ...]] = {
    "sensitivity": ("Episode sensitivity %", 100, ".1f"),
    "large_sensitivity": ("Episode sensitivity %, from 0.1 mV", 100, ".1f"),
    "predictivity": ("Episode positive predictivity %", 100, ".1f"),
    "false_per_day": ("False episodes per day", 1, ".1f"),
    "duration_sensitivity": ("Duration sensitivity %", 100, ".1f"),
    "duration_predictivity": ("Duration positive predictivity %", 100, ".1f"),
    "duration_specificity": ("Duration specificity %", 100, ".1f"),
    "auc": ("AUC per second", 1, ".3f"),
    "error": ("Window error %", 100, ".1f"),
}
_EPISODES = (
    "An episode is matched if half of it, or its peak, is covered. The AUC is the mean over the {with_auc} records "
    "that have episodes and spend less than half their time in them."
)
_INTERVALS = (
    "An episode is matched if the other side overlaps it at all, as ANSI/AAMI EC57 counts fibrillation. The errors are "
    "those of episodes that match one to one. Time that was not annotated does not count."
)
_DECISIONS = (
    "The screener leaves {unknown:.1%} of the records undecided. It calls {abnormal_called_normal:.1%} of the abnormal "
    "ones normal, and {normal_called_abnormal:.1%} of the normal ones abnormal."
)


def _formatted(figures: dict[str, Any], name: str, factor: float, style: str) -> str:
    if math.isnan(figures[name]):
        return "–"
    value, low, high = (format(factor * number, style) for number in (figures[name], *figures[f"{name}_interval"]))
    if low == "nan":
        return f"{value} (too few subjects)"
    return f"{value} ({low} to {high})" if low.startswith("-") else f"{value} ({low}–{high})"


def with_interval(figures: dict[str, Any], name: str) -> str:
    return _formatted(figures, name, *STYLES[name][1:])


def what_was_measured(metrics: dict[str, Any]) -> str:
    return f"{metrics['data']}, {SPLITS[metrics['split']]}. Cohort: {metrics['cohort']}."


def _cells(figures: dict[str, Any], names: tuple[str, ...]) -> dict[str, str]:
    return {STYLES[name][0]: with_interval(figures, name) if name in figures else "" for name in names}


def _mean_and_sd(mean: float, sd: float) -> str:
    return "–" if math.isnan(mean) else f"{mean:.1f} ± {sd:.1f}"


def _episode_table(columns: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """A row per figure, since there are many, and a column for each method or label."""
    rows = [{"Figure": title} | {name: x[key] for name, x in columns.items()} for key, title in _EPISODE_COUNTS.items()]
    for key, (title, *style) in _EPISODE_STYLES.items():
        if not all(math.isnan(figures.get(key, math.nan)) for figures in columns.values()):
            rows.append({"Figure": title} | {name: _formatted(x, key, *style) for name, x in columns.items()})
    for bound in ("start", "end") if all("paired" in figures for figures in columns.values()) else ():
        errors = {name: _mean_and_sd(x[f"{bound}_error_ms"], x[f"{bound}_sd_ms"]) for name, x in columns.items()}
        rows.append({"Figure": f"Error ms of the {bound}, mean ± SD"} | errors)
    return pd.DataFrame(rows)


def _label_table(metrics: dict[str, Any], names: tuple[str, ...], labels: list[str]) -> pd.DataFrame:
    rows = []
    for level in (level for level in ("record", "beat") if f"per_{level}" in metrics):
        for label, figures in ((label, metrics[f"per_{level}"][label]) for label in labels):
            positives = {"Positive": figures["positives"]} if "positives" in figures else {}
            rows.append({"Label": label, "Per": level, "Count": figures["count"]} | positives | _cells(figures, names))
    if "macro" in metrics and len(labels) > 1:
        about = {"Label": MACRO_MEAN, "Per": rows[0]["Per"], "Count": "", "Positive": ""}
        rows.append(about | _cells(metrics["macro"], names))
    return pd.DataFrame(rows)


def metrics_tables(metrics: dict[str, Any]) -> list[pd.DataFrame]:
    """Each figure with its 95 % interval, in a table for each kind of target."""
    if by_column := metrics.get("per_method") or metrics.get("per_label"):
        return [_episode_table(by_column)]
    if "per_mark" in metrics:
        rows = (
            {"Mark": mark, "Count": figures["count"], "Missed": figures["missed"], "False": figures["false"]}
            | {"F1 %": _formatted(figures, "f1", 100, ".2f")}
            | {"Error ms, mean ± SD": _mean_and_sd(figures["mean_error_ms"], figures["sd_ms"])}
            for mark, figures in metrics["per_mark"].items()
        )
        return [pd.DataFrame(rows)]
    by_figures: dict[tuple[str, ...], list[str]] = {}
    for kind, labels in target_named(metrics["target"]).parts(metrics[main_level(metrics)]):
        by_figures.setdefault(kind.figures, []).extend(labels)
    return [_label_table(metrics, names, labels) for names, labels in by_figures.items()]


def group_tables(metrics: dict[str, Any]) -> list[pd.DataFrame]:
    """:func:`metrics_tables` of all the groups under ``by``, one below the other."""
    groups = {name: metrics_tables(own | {"target": metrics["target"]}) for name, own in metrics.get("by", {}).items()}
    joined = (pd.concat(tables, keys=groups, names=["Group"]) for tables in zip(*groups.values(), strict=True))
    return [table.reset_index("Group").fillna("") for table in joined]


def explanations(metrics: dict[str, Any]) -> list[str]:
    """The sentences that go under :func:`metrics_tables`."""
    sentences = ["The brackets hold 95 % intervals, from resampling the subjects."]
    macro = metrics.get("macro", {})
    if 0 < macro.get("labels", 0) < len(metrics.get("per_record") or metrics.get("per_beat", ())):
        sentences.append(f"The macro mean is over the {macro['labels']} labels that have both classes here.")
    if "accuracy" in macro:
        sentences.append(f"The accuracy in % is {with_interval(macro, 'accuracy')}.")
    if "per_method" in metrics:
        sentences.append(_EPISODES.format_map(metrics["per_method"]["model"]))
    if "per_label" in metrics:
        sentences.append(_INTERVALS)
    if "decisions" in metrics:
        sentences.append(_DECISIONS.format_map(metrics["decisions"]))
    return sentences
