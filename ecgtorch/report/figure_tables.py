"""A model's figures as text, for the terminal and for pages."""

import math
from typing import Any

import pandas as pd

from ecgtorch.targets import target_named

SPLITS = {
    "train": "training set",
    "val": "validation set",
    "test": "test set",
    "all": "every split",
    "folds": "out-of-fold predictions",
}
# Each figure's heading, factor and format.
_STYLES = {
    "error": ("Error %", 100, ".1f"),
    "sensitivity": ("Sensitivity %", 100, ".1f"),
    "specificity": ("Specificity %", 100, ".1f"),
    "auc": ("AUC", 1, ".3f"),
    "auprc": ("AUPRC", 1, ".3f"),
    "f1": ("F1", 1, ".3f"),
    "accuracy": ("Accuracy %", 100, ".1f"),
    "mae": ("MAE", 1, ".4g"),
    "rmse": ("RMSE", 1, ".4g"),
    "bias": ("Mean error", 1, ".3g"),
    "r2": ("R²", 1, ".3f"),
}
_EPISODE_COUNTS = {"true": "Marked episodes", "found": "Found episodes"}
_EPISODE_STYLES: dict[str, tuple[Any, ...]] = {
    "sensitivity": ("Episode sensitivity %", 100, ".1f"),
    "predictivity": ("Episode positive predictivity %", 100, ".1f"),
    "duration_sensitivity": ("Duration sensitivity %", 100, ".1f"),
    "duration_predictivity": ("Duration positive predictivity %", 100, ".1f"),
    "auc": ("AUC per second", 1, ".3f"),
    "error": ("Window error %", 100, ".1f"),
}
_EPISODES = (
    "An episode is matched if half of it, or its peak, is covered. The AUC is the mean over the {with_auc} records "
    "that have episodes and spend less than half their time in them."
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
    return _formatted(figures, name, *_STYLES[name][1:])


def what_was_measured(metrics: dict[str, Any]) -> str:
    return f"{metrics['data']}, {SPLITS[metrics['split']]}. Cohort: {metrics['cohort']}."


def _cells(figures: dict[str, Any], names: tuple[str, ...]) -> dict[str, str]:
    return {_STYLES[name][0]: with_interval(figures, name) if name in figures else "" for name in names}


def _monitor_table(methods: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """A row per figure, since there are many and only two methods."""
    rows = [{"Figure": title} | {name: x[key] for name, x in methods.items()} for key, title in _EPISODE_COUNTS.items()]
    for key, (title, *style) in _EPISODE_STYLES.items():
        if not all(math.isnan(figures[key]) for figures in methods.values()):
            rows.append({"Figure": title} | {name: _formatted(x, key, *style) for name, x in methods.items()})
    return pd.DataFrame(rows)


def metrics_table(metrics: dict[str, Any]) -> pd.DataFrame:
    """Each figure with its 95 % interval."""
    if "per_method" in metrics:
        return _monitor_table(metrics["per_method"])
    if "per_mark" in metrics:
        return pd.DataFrame(
            {"Mark": mark, "Count": figures["count"], "Missed": figures["missed"], "False": figures["false"]}
            | {"F1 %": _formatted(figures, "f1", 100, ".2f")}
            | {"Error ms, mean ± SD": f"{figures['mean_error_ms']:.1f} ± {figures['sd_ms']:.1f}"}
            for mark, figures in metrics["per_mark"].items()
        )
    names, rows = target_named(metrics["target"]).figures, []
    for level in ("record", "beat"):
        for label, figures in metrics.get(f"per_{level}", {}).items():
            positives = {"Positive": figures["positives"]} if "positives" in figures else {}
            rows.append({"Label": label, "Per": level, "Count": figures["count"]} | positives | _cells(figures, names))
    if "macro" in metrics and len(metrics["per_record"]) > 1:
        rows.append(
            {"Label": "Macro mean", "Per": "record", "Count": "", "Positive": ""} | _cells(metrics["macro"], names)
        )
    return pd.DataFrame(rows)


def explanations(metrics: dict[str, Any]) -> list[str]:
    """The sentences that go under :func:`metrics_table`."""
    sentences = ["The brackets hold 95 % intervals, from resampling the subjects."]
    macro = metrics.get("macro", {})
    if 0 < macro.get("labels", 0) < len(metrics.get("per_record", ())):
        sentences.append(f"The macro mean is over the {macro['labels']} labels that have both classes here.")
    if "accuracy" in macro:
        sentences.append(f"The accuracy in % is {with_interval(macro, 'accuracy')}.")
    if "per_method" in metrics:
        sentences.append(_EPISODES.format_map(metrics["per_method"]["model"]))
    if "decisions" in metrics:
        sentences.append(_DECISIONS.format_map(metrics["decisions"]))
    return sentences
