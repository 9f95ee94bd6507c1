"""What an evaluation found, in plain sentences, and what its figures mean."""

import math
from typing import Any

from ecgtorch.english import counted, listed
from ecgtorch.evaluation.result import main_level
from ecgtorch.inference.wording.label_names import plain_names
from ecgtorch.report.figure_tables import SPLITS
from ecgtorch.targets import Target, target_named

Figures = dict[str, Any]
_MOST_NAMED = 3
_HEADLINES = {"auc": "an AUC", "mae": "a mean absolute error", "c_index": "a C-index"}
# By the start of a column's or a row's heading.
_MEANINGS = {
    "Error %": "The share of answers that are wrong at the model's threshold.",
    "Sensitivity": "The share of the positive cases that the model finds.",
    "Predictivity": "The share of the positive answers that are right.",
    "C-index": "The chance that, of two cases, the one with the earlier event has the higher risk. Guessing gives 0.5.",
    "Specificity": "The share of the negative cases that the model calls negative.",
    "AUC": "The chance that a positive case scores higher than a negative one. Guessing gives 0.5, and 1 is perfect.",
    "AUPRC": "The area under the precision-recall curve. Guessing gives the share of positives, and 1 is perfect.",
    "F1": "The harmonic mean of the sensitivity and the share of positive answers that are right.",
    "Brier score": "The mean squared error of the probabilities. It is 0 for perfect ones, and lower is better.",
    "MAE": "The mean absolute error, in the label's unit.",
    "RMSE": "The root of the mean squared error, which weighs large errors more.",
    "Mean error": "How far the predictions lie above the truth on average.",
    "R²": "The share of the variance that the model explains. Always answering the mean gives 0, and 1 is perfect.",
    "Error ms": "How much later the model's marks lie than the true ones, with the standard deviation.",
    "Episode sensitivity": "The share of the marked episodes that are found.",
    "Episode positive predictivity": "The share of the found episodes that are marked.",
    "Duration sensitivity": "The share of the time in marked episodes that is found.",
    "Duration positive predictivity": "The share of the time in found episodes that is marked.",
    "Duration specificity": "The share of the time outside marked episodes in which none is found.",
}


def _with_interval(figures: Figures, name: str, style: str) -> str:
    low, high = figures[f"{name}_interval"]
    interval = "" if math.isnan(low) else f" (95% interval {low:{style}} to {high:{style}})"
    return f"{figures[name]:{style}}{interval}"


def _of_one_label(name: str, figures: Figures) -> str:
    # Each fold of a cross-validation has its own.
    threshold = f"its threshold of {figures['threshold']:.2g}," if "threshold" in figures else "its threshold"
    return (
        f"the model detects {name} with an AUC of {_with_interval(figures, 'auc', '.3f')}. At {threshold} it finds "
        f"{figures['sensitivity']:.0%} of the positive records, and raises a false alarm in "
        f"{1 - figures['specificity']:.0%} of the others."
    )


def _of_labels(by_label: dict[str, Figures], metrics: Figures, source: str | None) -> str:
    names = plain_names(list(by_label), source)
    areas = {label: figures["auc"] for label, figures in by_label.items() if not math.isnan(figures["auc"])}
    if not areas:
        return "no label has both positive and negative records, so the model's AUC cannot be measured."
    ranked = sorted(areas, key=areas.__getitem__)
    worst, best = ranked[0], ranked[-1]
    if len(areas) == 1:
        return _of_one_label(names[best], by_label[best])
    return (
        f"the model has a mean AUC of {_with_interval(metrics['macro'], 'auc', '.3f')} over {len(areas)} labels. It "
        f"does best on {names[best]} ({areas[best]:.3f}) and worst on {names[worst]} ({areas[worst]:.3f})."
    )


def _of_classes(metrics: Figures) -> str:
    return f"the model picks the right class for {_with_interval(metrics['macro'], 'accuracy', '.1%')}."


def _of_each(by_label: dict[str, Figures], target: Target) -> str:
    """The first figure of each label, whatever its kind."""
    parts = [(label, kind) for kind, labels in target.parts(list(by_label)) for label in labels]
    chosen = [(label, next(x for x in _HEADLINES if x in kind.figures)) for label, kind in parts[:_MOST_NAMED]]
    figures = (f"{_HEADLINES[name]} of {_with_interval(by_label[x], name, '.3g')} for {x}" for x, name in chosen)
    return f"the model has {listed(list(figures))}."


def _of_intervals(by_label: dict[str, Figures]) -> str:
    marked = sorted((x for x in by_label if by_label[x]["true"]), key=lambda x: -by_label[x]["true"])[:_MOST_NAMED]
    if not marked:
        return (
            f"the model reports {counted(sum(x['found'] for x in by_label.values()), 'episode')}, and none is marked."
        )
    shares = (f"{by_label[x]['duration_sensitivity']:.0%} of the time marked as {x}" for x in marked)
    right = (f"{by_label[x]['duration_predictivity']:.0%} for {x}" for x in marked if by_label[x]["found"])
    share = listed(list(right))
    checked = f" Of the time that it reports, the right share is {share}." if share else ""
    return f"the model finds {listed(list(shares))}.{checked}"


def _of_marks(by_mark: dict[str, Figures]) -> str:
    count, missed, false = (sum(x[name] for x in by_mark.values()) for name in ("count", "missed", "false"))
    return f"the model misses {missed:,} of {counted(count, 'true mark')}, and sets {counted(false, 'false one')}."


def _of_episodes(figures: Figures) -> str:
    marked = counted(figures["true"], "marked episode")
    found = counted(figures["found"], "episode")
    if not figures["true"] or not figures["found"]:
        return f"the model reports {found} in records that have {marked}."
    return (
        f"the model finds {figures['sensitivity']:.0%} of {marked}. It reports {found}, and "
        f"{figures['predictivity']:.0%} of those are marked."
    )


def finding(metrics: Figures, source: str | None) -> str:
    """``source`` names the data that the labels come from."""
    where = f"{metrics['data']}, {SPLITS[metrics['split']]}"
    if "per_method" in metrics:
        return f"On {where}, {_of_episodes(metrics['per_method']['model'])}"
    if "per_mark" in metrics:
        return f"On {where}, {_of_marks(metrics['per_mark'])}"
    if "per_label" in metrics:
        return f"On {where}, {_of_intervals(metrics['per_label'])}"
    target, by_label = target_named(metrics["target"]), metrics[main_level(metrics)]
    if target.has_thresholds:
        result = _of_labels(by_label, metrics, source)
    else:
        result = _of_classes(metrics) if target.has_classes else _of_each(by_label, target)
    noun = "pair" if target.reads == "subjects" else target.unit
    return f"On {counted(max(figures['count'] for figures in by_label.values()), noun)} ({where}), {result}"


def meanings_of(headings: list[str]) -> dict[str, str]:
    return {term: meaning for term, meaning in _MEANINGS.items() if any(text.startswith(term) for text in headings)}
