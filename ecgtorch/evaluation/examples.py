"""Measuring a model that scores examples against their labels."""

from collections.abc import Sequence
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgtorch.data import EcgData
from ecgtorch.data.batches import ExampleSet
from ecgtorch.data.identity import fingerprint
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.result import Evaluation, Mistake, figures_of
from ecgtorch.inference.model import Model
from ecgtorch.inference.pooling import Pooling
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.targets.target import Answers

_MISTAKES_KEPT = 6
# The leads that a data set usually has are judged from about this many examples.
_EXAMPLES_SAMPLED = 64
# A shape metric is scored by the votes of this many neighbours, among at most this many training beats.
_NEIGHBOURS, _LIBRARY_SIZE = 15, 4000


def _per_record(scores: np.ndarray, owner: np.ndarray, pooling: Pooling | None) -> np.ndarray:
    """Each record's examples pooled as :meth:`Model.predict` pools them."""
    records = pd.DataFrame(scores).groupby(owner)
    values = records.mean().to_numpy(copy=True)
    for number, rows in enumerate(records.indices.values()):
        if pooling is not None and 2 * len(rows) >= pooling.examples:
            own = torch.from_numpy(scores[None, rows])
            values[number] = pooling(own, torch.ones(1, len(rows), dtype=torch.bool))[0]
    return values


def usual_leads(examples: ExampleSet, leads: Sequence[str]) -> list[str]:
    """Those that most examples have, by which the thresholds are chosen."""
    some = examples[np.arange(0, len(examples), max(1, len(examples) // _EXAMPLES_SAMPLED))]["signal"].numpy()
    return list(compress(leads, some[:, : len(leads)].any(-1).mean(0) >= 0.5))


def _cut_by(settings: Preprocessing) -> dict[str, Any]:
    """Without the settings that choose among the records, and leave the examples as they are."""
    choices = dict.fromkeys(("guard", "shortest", "all_leads", "any_leads"))
    return settings.settings() | choices | {"detector": settings.detector == "wavelet"}


def _check_match(model: Model, data: EcgData) -> None:
    if _cut_by(data.preprocessing) != _cut_by(model.preprocessing):
        raise EcgError("the data are prepared differently from the model's; build them with model.preprocessing")
    if data.target != model.bundle.target:
        raise EcgError(f"the model's target is {model.bundle.target}; build the data with that, not {data.target}")
    if data.target_kind.is_exclusive and len(data.labels) < len(model.labels):
        raise EcgError(f"a multiclass model is measured on all its classes: {', '.join(model.labels)}")


def _mistakes(
    data: EcgData, examples: ExampleSet, scores: np.ndarray, entries: np.ndarray, answers: Answers
) -> list[Mistake]:
    """``scores`` has a row per example, and ``answers`` one for each of the ``entries``."""
    truth, values, _, _ = answers
    wrongness = data.target_kind.wrongness(answers)
    mistakes = []
    worst_first = np.argsort(-wrongness.max(1), kind="stable")
    for row in worst_first[: min(_MISTAKES_KEPT, wrongness.any(1).sum())]:
        column = int(wrongness[row].argmax())
        own = np.array([row]) if len(entries) == len(examples) else np.flatnonzero(examples.entry == entries[row])
        worst = own[np.abs(scores[own, column] - truth[row, column]).argmax()]
        about = data.entries[entries[row]].name, data.labels[column], float(truth[row, column]), values[row, column]
        mistakes.append(Mistake(*about, examples[int(worst)]["signal"].numpy()))
    return mistakes


def checked_examples(model: Model, data: EcgData, split: str) -> ExampleSet:
    _check_match(model, data)
    data.use_covariates(model.covariates)
    examples = data.examples(split)
    if len(examples) == 0:
        raise EcgError(f"{data.description}: its {split} set is empty; evaluate on split 'all'")
    return examples


def places_in(model: Model, labels: Sequence[str]) -> list[int]:
    if unknown := [label for label in labels if label not in model.labels]:
        raise EcgError(f"the model has no label {unknown[0]!r}; it has {', '.join(model.labels)}")
    return [model.labels.index(label) for label in labels]


def by_labels(model: Model, data: EcgData, split: str) -> Evaluation:
    columns = places_in(model, data.labels)
    examples = checked_examples(model, data, split)
    numbers = torch.from_numpy(examples.covariates)
    inputs = ((x["signal"], numbers[x["index"]] if model.covariates else None) for x in data.batches(split))
    scores = torch.cat([model.probabilities(*batch) for batch in inputs]).double().numpy()
    return _measured(model, data, split, examples, scores, columns)


def by_neighbours(model: ShapeDistanceModel, data: EcgData, split: str) -> Evaluation:
    """An example's scores are the shares of its nearest training examples that have each label."""
    if split in ("train", "all"):
        raise EcgError("a shape metric is scored by neighbours in the training set, so on split val or test")
    queries, library = checked_examples(model, data, split), data.examples("train")
    chosen = library[np.sort(np.random.default_rng(0).permutation(len(library))[:_LIBRARY_SIZE])]
    _, rows = model.nearest(queries[np.arange(len(queries))]["signal"], chosen["signal"], _NEIGHBOURS)
    data.notes.append(f"Scores are the votes of the {_NEIGHBOURS} nearest of {len(chosen['signal'])} training beats.")
    scores = chosen["target"][rows].nanmean(1).nan_to_num().double().numpy()
    return _measured(model, data, split, queries, scores, list(range(len(data.labels))))


def _measured(
    model: Model, data: EcgData, split: str, examples: ExampleSet, scores: np.ndarray, columns: list[int]
) -> Evaluation:
    """``columns`` are those of the (example, label) ``scores`` that belong to the data's labels."""
    kind = data.target_kind
    if not np.isfinite(scores).all():
        raise EcgError(f"the model gives no finite result for {(~np.isfinite(scores)).any(1).sum()} examples")

    used, first, owner = np.unique(examples.entry, return_index=True, return_inverse=True)
    names, subjects = np.array([(data.entries[entry].name, data.entries[entry].subject) for entry in used]).T
    leads = usual_leads(examples, model.preprocessing.leads)
    thresholds = [model.thresholds(leads).get(label, {}).get("default", 0.5) for label in data.labels]
    scores, means = scores[:, columns], _per_record(scores, owner, model._pooling)[:, columns]
    answers = {"per_record": Answers(examples.targets[first], means, kind.calls(means, thresholds), subjects)}
    if model.preprocessing.example_unit == "beat":
        answers["per_beat"] = Answers(examples.targets, scores, kind.calls(scores, thresholds), subjects[owner])
    about: dict[str, Any] = {"record": names, "subject": subjects}
    if kind.unit == "beat":
        del answers["per_record"]
        about = {"record": names[owner], "subject": subjects[owner], "time_s": examples.rows / data.preprocessing.fs}
        used, means = examples.entry, scores
        data._note("The beats are taken where they were annotated, so the detector's errors are not in these figures.")
    main = answers[f"per_{kind.unit}"]

    metrics: dict[str, Any] = {"notes": [], "target": data.target} | figures_of(data.target, data.labels, answers)
    decided = {label for part, labels in kind.parts(data.labels) if part.has_thresholds for label in labels}
    for level, (label, threshold) in product(answers, zip(data.labels, thresholds, strict=True)):
        if label in decided:
            metrics[level][label]["threshold"] = threshold
    if len(means) > 2 and np.allclose(means, means[0], rtol=1e-6, atol=1e-9):
        metrics["notes"].append("Warning: every record gets the same answer. Was the learning rate too high?")
    if decisions := model._decision_figures(means, main.truth, leads):
        metrics["decisions"] = decisions
    metrics["left_out"] = data.left_out(split)
    metrics["fingerprint"] = fingerprint(data._hashes[data._used(split)])
    records = pd.DataFrame(about | kind.answer_columns(data.labels, main))
    return Evaluation(metrics, records, _mistakes(data, examples, scores, used, main), answers)
