"""Measuring a classifier on labelled data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.data import EcgData
from ecgtorch.data.strips import StripData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.marks import score_marks
from ecgtorch.inference.marker import Marker
from ecgtorch.inference.metric import Metric
from ecgtorch.inference.model import Model
from ecgtorch.inference.screener import Screener
from ecgtorch.metrics.scores import binary_metrics

_MISTAKES_KEPT = 6
_NEIGHBOURS, _LIBRARY_SIZE = 15, 4000


class Mistake(NamedTuple):
    """A record that was called wrongly, with its most misleading example (channel, time)."""

    record: str
    label: str
    truth: int
    probability: float
    signal: np.ndarray


@dataclass
class Evaluation:
    """The result of :func:`evaluate`.

    Attributes:
        metrics: ``per_record`` and, for beat models, ``per_beat``: figures by label. Also the ``data``, the
            ``split``, ``notes``, and the records ``left_out`` with their reasons.
        records: A row per record: ``record``, ``subject``, and per label its probability and ``<label>_true``.
        mistakes: The most confident wrong answers.
    """

    metrics: dict[str, Any]
    records: pd.DataFrame
    mistakes: list[Mistake]


def _figures(model: Model, labels: list[str], truth: np.ndarray, scores: np.ndarray, subjects: np.ndarray) -> dict:
    figures = {}
    for label, targets, values in zip(labels, truth.T, scores.T, strict=True):
        known, threshold = np.isfinite(targets), model.bundle.thresholds.get(label, {}).get("default", 0.5)
        figures[label] = binary_metrics(targets[known], values[known], subjects[known], threshold)
    return figures


def _probabilities(model: Model, data: EcgData, split: str) -> np.ndarray:
    scores = torch.cat([model.probabilities(batch["signal"]) for batch in data.batches(split)]).double().numpy()
    return scores[:, [model.labels.index(label) for label in data.labels]]


def _neighbour_votes(model: Metric, data: EcgData, split: str) -> np.ndarray:
    """For each example, the share of its nearest training examples that have each label."""
    if split in ("train", "all"):
        raise EcgError("a shape metric is scored by neighbours in the training set, so on split val or test")
    queries, library = data.examples(split), data.examples("train")
    chosen = library[np.sort(np.random.default_rng(0).permutation(len(library))[:_LIBRARY_SIZE])]
    _, rows = model.nearest(queries[np.arange(len(queries))]["signal"], chosen["signal"], _NEIGHBOURS)
    data.notes.append(f"Scores are the votes of the {_NEIGHBOURS} nearest of {len(chosen['signal'])} training beats.")
    return chosen["target"][rows].nanmean(1).nan_to_num().double().numpy()


def _decision_figures(decisions: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    return {
        "unknown": float((decisions == "unknown").mean()),
        "abnormal_called_normal": pd.Series(decisions[truth == 1] == "normal").mean(),
        "normal_called_abnormal": pd.Series(decisions[truth == 0] == "abnormal").mean(),
    }


def default_split(data: EcgData) -> str:
    return "test" if len(data.examples("test")) else "val"


def evaluate(model: Model, data: EcgData | StripData, split: str | None = None) -> Evaluation:
    """Error, sensitivity, specificity and AUC, with 95 % intervals from a bootstrap over subjects.

    A detector or delineator gets F1 and timing errors, under ``per_mark``.

    Args:
        model: From :func:`ecgtorch.load_model`.
        data: Built with ``model.preprocessing``, and with all or some of the model's labels.
        split: ``"train"``, ``"val"``, ``"test"`` or ``"all"``; by default the test set, or else the validation set.
    """
    if isinstance(model, Marker) != isinstance(data, StripData):
        raise EcgError("a detector goes with data=mitdb and a delineator with data=ludb; other models take neither")
    if isinstance(data, StripData):
        assert isinstance(model, Marker)
        figures, counts = score_marks(model, data.records(split or "val"))
        about = {"data": data.description, "split": split or "val", "notes": list(data.notes), "left_out": {}}
        return Evaluation(about | {"per_mark": figures}, counts, [])
    if data.preprocessing != model.preprocessing:
        raise EcgError("the data are prepared differently from the model's; build them with model.preprocessing")
    if not isinstance(model, Metric) and (unknown := [label for label in data.labels if label not in model.labels]):
        raise EcgError(f"the model has no label {unknown[0]!r}; it has {', '.join(model.labels)}")
    split = split or default_split(data)
    examples = data.examples(split)
    if len(examples) == 0:
        raise EcgError(f"{data.description}: its {split} set is empty; evaluate on split 'all'")
    scores = _neighbour_votes(model, data, split) if isinstance(model, Metric) else _probabilities(model, data, split)

    used, first, owner = np.unique(examples.entry, return_index=True, return_inverse=True)
    names = np.array([data.entries[entry].name for entry in used])
    subjects = np.array([data.entries[entry].subject for entry in used])
    truth, means = examples.targets[first], pd.DataFrame(scores).groupby(owner).mean().to_numpy()
    metrics: dict[str, Any] = {"data": data.description, "split": split, "notes": list(data.notes)}
    metrics["per_record"] = _figures(model, data.labels, truth, means, subjects)
    if model.preprocessing.kind == "beats":
        metrics["per_beat"] = _figures(model, data.labels, examples.targets, scores, subjects[owner])
    if isinstance(model, Screener):
        metrics["decisions"] = _decision_figures(model.decide(means[:, 0]), truth[:, 0])
    metrics["left_out"] = data.left_out(split)

    records = pd.DataFrame({"record": names, "subject": subjects})
    for column, label in enumerate(data.labels):
        records[label], records[f"{label}_true"] = means[:, column], truth[:, column]
    thresholds = np.array([metrics["per_record"][label]["threshold"] for label in data.labels])
    wrongness = np.nan_to_num(np.abs(means - truth) * ((means >= thresholds) != truth))
    mistakes = []
    for row in np.argsort(-wrongness.max(1), kind="stable")[: min(_MISTAKES_KEPT, wrongness.any(1).sum())]:
        column, own = int(wrongness[row].argmax()), np.flatnonzero(owner == row)
        signal = np.array(
            examples.signals[examples.rows[own[np.abs(scores[own, column] - truth[row, column]).argmax()]]]
        )
        mistakes.append(Mistake(names[row], data.labels[column], int(truth[row, column]), means[row, column], signal))
    return Evaluation(metrics, records, mistakes)
