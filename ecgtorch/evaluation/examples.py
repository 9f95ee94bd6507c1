"""Measuring a model on labelled data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.data import EcgData
from ecgtorch.data.batches import ExampleSet
from ecgtorch.data.drawing import StripData
from ecgtorch.data.module import default_split
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.episodes import count_all, episode_figures
from ecgtorch.evaluation.figures import Answers, figures_of
from ecgtorch.evaluation.marks import score_marks
from ecgtorch.evaluation.overlap import overlap_notes
from ecgtorch.inference.marking.model import BeatMarkingModel
from ecgtorch.inference.model import Model
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.inference.pooling import Pooling
from ecgtorch.inference.screener import Screener
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.metrics.scores import calls
from ecgtorch.recipes.ischemia_monitor.pairs import PairData

_MISTAKES_KEPT = 6
# The leads that a data set usually has are judged from about this many examples.
_EXAMPLES_SAMPLED = 64
# A shape metric is scored by the votes of this many neighbours, among at most this many training beats.
_NEIGHBOURS, _LIBRARY_SIZE = 15, 4000


class Mistake(NamedTuple):
    """A record that was called wrongly, with its most misleading example (channel, time).

    In a regression, ``probability`` is the predicted value.
    """

    record: str
    label: str
    truth: float
    probability: float
    signal: np.ndarray


@dataclass
class Evaluation:
    """The result of :func:`evaluate`.

    Attributes:
        metrics: The figures of each label are under ``per_record``, and also under ``per_beat`` for a model that scores
            beats. For a classifier, ``macro`` holds their means over the labels. The other keys are the ``data``, their
            ``cohort``, the ``split``, the ``target``, any ``notes``, and the records ``left_out`` with their reasons.
        records: A row per record, with its ``record`` and ``subject``, and for each label the model's result and the
            truth as ``<label>_true``. A multiclass model adds ``decision`` and ``true_class``.
        mistakes: The answers that lie furthest from the truth.
        answers: The arrays behind ``per_record`` and ``per_beat``.
    """

    metrics: dict[str, Any]
    records: pd.DataFrame
    mistakes: list[Mistake]
    answers: dict[str, Answers] = field(default_factory=dict)


def _probabilities(model: Model, data: EcgData, split: str) -> np.ndarray:
    return torch.cat([model.probabilities(batch["signal"]) for batch in data.batches(split)]).double().numpy()


def _per_record(scores: np.ndarray, owner: np.ndarray, pooling: Pooling | None) -> np.ndarray:
    """Each record's examples pooled as :meth:`Model.predict` pools them."""
    records = pd.DataFrame(scores).groupby(owner)
    values = records.mean().to_numpy(copy=True)
    for number, rows in enumerate(records.indices.values()):
        if pooling is not None and 2 * len(rows) >= pooling.examples:
            own = torch.from_numpy(scores[None, rows])
            values[number] = pooling(own, torch.ones(1, len(rows), dtype=torch.bool))[0]
    return values


def _neighbour_votes(model: ShapeDistanceModel, data: EcgData, split: str) -> np.ndarray:
    """For each example, the share of its nearest training examples that have each label."""
    if split in ("train", "all"):
        raise EcgError("a shape metric is scored by neighbours in the training set, so on split val or test")
    queries, library = data.examples(split), data.examples("train")
    chosen = library[np.sort(np.random.default_rng(0).permutation(len(library))[:_LIBRARY_SIZE])]
    _, rows = model.nearest(queries[np.arange(len(queries))]["signal"], chosen["signal"], _NEIGHBOURS)
    data.notes.append(f"Scores are the votes of the {_NEIGHBOURS} nearest of {len(chosen['signal'])} training beats.")
    return chosen["target"][rows].nanmean(1).nan_to_num().double().numpy()


def _usual_leads(examples: ExampleSet, leads: Sequence[str]) -> list[str]:
    """Those that most examples have, by which the thresholds are chosen."""
    some = examples.signals[examples.rows[:: max(1, len(examples) // _EXAMPLES_SAMPLED)], : len(leads)]
    return list(compress(leads, some.any(-1).mean(0) >= 0.5))


def _decision_figures(decisions: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    return {
        "unknown": float((decisions == "unknown").mean()),
        "abnormal_called_normal": pd.Series(decisions[truth == 1] == "normal").mean(),
        "normal_called_abnormal": pd.Series(decisions[truth == 0] == "abnormal").mean(),
    }


def _check_match(model: Model, data: EcgData) -> None:
    # These choose among the records, and leave the examples as they are.
    choices: dict[str, Any] = {"guard": False, "shortest": 1.0, "all_leads": False, "any_leads": False}
    if replace(data.preprocessing, **choices) != replace(model.preprocessing, **choices):
        raise EcgError("the data are prepared differently from the model's; build them with model.preprocessing")
    if data.target != model.bundle.target:
        raise EcgError(f"the model's target is {model.bundle.target}; build the data with that, not {data.target}")
    unknown = [label for label in data.labels if label not in model.labels]
    if unknown and not isinstance(model, ShapeDistanceModel):
        raise EcgError(f"the model has no label {unknown[0]!r}; it has {', '.join(model.labels)}")
    if data.target == "multiclass" and len(data.labels) < len(model.labels):
        raise EcgError(f"a multiclass model is measured on all its classes: {', '.join(model.labels)}")


def _table(names: np.ndarray, labels: list[str], target: str, answers: Answers) -> pd.DataFrame:
    columns = {"record": names, "subject": answers.subjects}
    for label, values, truth in zip(labels, answers.values.T, answers.truth.T, strict=True):
        columns |= {label: values, f"{label}_true": truth}
    if target == "multiclass":
        classes = np.array(labels)
        is_known = np.isfinite(answers.truth[:, 0])
        columns["decision"] = classes[answers.called.argmax(1)]
        columns["true_class"] = np.where(is_known, classes[(answers.truth == 1).argmax(1)], "")
    return pd.DataFrame(columns)


def _mistakes(
    data: EcgData, examples: ExampleSet, scores: np.ndarray, entries: np.ndarray, answers: Answers
) -> list[Mistake]:
    """``scores`` has a row per example, and ``answers`` one for each of the ``entries``."""
    truth, values, called, _ = answers
    wrongness = np.nan_to_num(np.abs(values - truth))
    if data.target != "regression":
        wrongness *= called != truth
    if data.target == "multiclass":
        wrongness *= truth == 1
    mistakes = []
    worst_first = np.argsort(-wrongness.max(1), kind="stable")
    for row in worst_first[: min(_MISTAKES_KEPT, wrongness.any(1).sum())]:
        column = int(wrongness[row].argmax())
        own = np.flatnonzero(examples.entry == entries[row])
        worst = own[np.abs(scores[own, column] - truth[row, column]).argmax()]
        about = data.entries[entries[row]].name, data.labels[column], float(truth[row, column]), values[row, column]
        mistakes.append(Mistake(*about, np.array(examples.signals[examples.rows[worst]])))
    return mistakes


def _about(model: Model, data: EcgData | StripData, split: str) -> dict[str, Any]:
    notes = overlap_notes(model.bundle, data, split)
    return {"data": data.description, "cohort": data.cohort, "split": split, "notes": [*data.notes, *notes]}


def evaluate(model: Model, data: EcgData | StripData, split: str | None = None) -> Evaluation:
    """Measure a model, with 95 % intervals over subjects.

    Classes get error, sensitivity, specificity, AUC, AUPRC and F1, and a regression MAE, RMSE, bias and R². A detector,
    delineator or beat classifier gets F1 and timing errors, under ``per_mark``. A monitor gets the episode figures of
    ANSI/AAMI EC57 under ``per_method``, beside those of the ST rule. The ``notes`` say if the model was trained on
    any of these subjects or recordings.

    Args:
        model: A model from :func:`ecgtorch.load_model`.
        data: Data that were built with ``model.preprocessing``, ``model.bundle.target`` and all or some of its labels.
        split: ``"train"``, ``"val"``, ``"test"`` or ``"all"``. The default is the test set, or else the validation set.
    """
    if isinstance(model, Monitor) != isinstance(data, PairData):
        raise EcgError(
            "a monitor goes with data=edb, ltstdb, qtdb_episodes or episodes; other models take none of these"
        )
    if isinstance(model, Monitor):
        assert isinstance(data, PairData)
        counts, failures = count_all(model, data.records(split or "val"))
        results = {"left_out": failures, "per_method": episode_figures(counts)}
        return Evaluation(_about(model, data, split or "val") | results, counts, [])
    if isinstance(model, BeatMarkingModel) != isinstance(data, StripData):
        raise EcgError(
            "a detector goes with data=mitdb, a delineator with data=ludb and a beat classifier with data=mitdb_types; "
            "other models take none of these"
        )
    if isinstance(data, StripData):
        assert isinstance(model, BeatMarkingModel)
        figures, counts = score_marks(model, data.records(split or "val"))
        return Evaluation(_about(model, data, split or "val") | {"left_out": {}, "per_mark": figures}, counts, [])
    _check_match(model, data)
    split = split or default_split(data)
    examples = data.examples(split)
    if len(examples) == 0:
        raise EcgError(f"{data.description}: its {split} set is empty; evaluate on split 'all'")
    if isinstance(model, ShapeDistanceModel):
        scores, columns = _neighbour_votes(model, data, split), list(range(len(data.labels)))
    else:
        scores, columns = _probabilities(model, data, split), [model.labels.index(label) for label in data.labels]
    if not np.isfinite(scores).all():
        raise EcgError(f"the model gives no finite result for {(~np.isfinite(scores)).any(1).sum()} examples")

    used, first, owner = np.unique(examples.entry, return_index=True, return_inverse=True)
    names, subjects = np.array([(data.entries[entry].name, data.entries[entry].subject) for entry in used]).T
    leads = _usual_leads(examples, model.preprocessing.leads)
    thresholds = [model.thresholds(leads).get(label, {}).get("default", 0.5) for label in data.labels]
    scores, means = scores[:, columns], _per_record(scores, owner, model._pooling)[:, columns]
    answers = {"per_record": Answers(examples.targets[first], means, calls(data.target, means, thresholds), subjects)}
    if model.preprocessing.example_unit == "beat":
        answers["per_beat"] = Answers(examples.targets, scores, calls(data.target, scores, thresholds), subjects[owner])

    metrics = _about(model, data, split)
    metrics |= {"target": data.target} | figures_of(data.target, data.labels, answers)
    if data.target == "binary":
        for level in answers:
            for label, threshold in zip(data.labels, thresholds, strict=True):
                metrics[level][label]["threshold"] = threshold
    if len(means) > 2 and np.allclose(means, means[0], rtol=1e-6, atol=1e-9):
        metrics["notes"].append("Warning: every record gets the same answer. Was the learning rate too high?")
    if isinstance(model, Screener):
        metrics["decisions"] = _decision_figures(model.decide(means[:, 0], leads), examples.targets[first, 0])
    metrics["left_out"] = data.left_out(split)
    records = _table(names, data.labels, data.target, answers["per_record"])
    return Evaluation(metrics, records, _mistakes(data, examples, scores, used, answers["per_record"]), answers)
