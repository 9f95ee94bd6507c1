"""One result from the folds of a cross-validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.data.identity import fingerprint
from ecgtorch.evaluation.intervals import interval_figures
from ecgtorch.evaluation.result import Evaluation, figures_of, main_level
from ecgtorch.targets.target import Answers


def _means(by_label: dict[str, dict[str, Any]], names: Sequence[str]) -> dict[str, float]:
    """Over the labels that have each figure."""
    table = pd.DataFrame(by_label.values())
    return {name: float(table[name].mean()) for name in names if name in table}


def headline(metrics: dict[str, Any]) -> dict[str, float]:
    """The few figures by which runs are compared, as means over the labels."""
    if "macro" in metrics:
        macro = metrics["macro"]
        accuracy = {"accuracy": macro["accuracy"]} if "accuracy" in macro else {}
        return {f"macro_{name}": macro[name] for name in ("auc", "auprc", "f1")} | accuracy
    if "per_method" in metrics:
        return {name: metrics["per_method"]["model"][name] for name in ("sensitivity", "predictivity", "auc", "error")}
    if "per_label" in metrics:
        return _means(
            metrics["per_label"], ("sensitivity", "predictivity", "duration_sensitivity", "duration_predictivity")
        )
    if "per_mark" in metrics:
        return _means(metrics["per_mark"], ("f1", "sd_ms"))
    return _means(metrics["per_record"], ("auc", "mae", "r2", "c_index", "accuracy"))


def _joined(parts: Sequence[Answers]) -> Answers:
    fields = zip(*parts, strict=True)
    return Answers._make(np.concatenate(field) for field in fields)


def _count_records(evaluation: Evaluation) -> int:
    return (evaluation.records if evaluation.counts is None else evaluation.counts)["record"].nunique()


def _pooled_notes(notes: Sequence[Sequence[str]]) -> list[str]:
    """One that counts "these" subjects or records is about its own fold."""
    named = (f"In fold {fold}: {x}" if " of these " in x else x for fold, own in enumerate(notes) for x in own)
    return list(dict.fromkeys(named))


def pool(folds: Sequence[Evaluation]) -> Evaluation:
    """Every record as scored by the model that held it out, with that model's own calibration and thresholds."""
    first = folds[0].metrics
    answers = {level: _joined([fold.answers[level] for fold in folds]) for level in folds[0].answers}
    metrics = {name: first[name] for name in ("data", "cohort", "target")} | {"split": "folds"}
    metrics["notes"] = _pooled_notes([fold.metrics["notes"] for fold in folds])
    counts = None if folds[0].counts is None else pd.concat([fold.counts for fold in folds])
    if counts is not None:
        metrics["per_label"] = interval_figures(counts)
    else:
        metrics |= figures_of(first["target"], list(first[main_level(first)]), answers)
        metrics["fingerprint"] = fingerprint(fold.metrics.get("fingerprint", "0") for fold in folds)
    metrics["per_fold"] = [
        {"fold": number, "records": _count_records(fold)} | headline(fold.metrics) for number, fold in enumerate(folds)
    ]
    metrics["left_out"] = {name: cause for fold in folds for name, cause in fold.metrics["left_out"].items()}
    records = pd.concat([fold.records.assign(fold=number) for number, fold in enumerate(folds)], ignore_index=True)
    first_mistakes = [fold.mistakes[0] for fold in folds if fold.mistakes]
    return Evaluation(metrics, records, first_mistakes, answers, counts)
