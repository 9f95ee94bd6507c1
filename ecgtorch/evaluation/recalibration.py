"""Fitting a trained model's calibration and thresholds to another site's records."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ecgtorch.data import EcgData
from ecgtorch.english import listed
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.comparison import EVERYONE, Comparison, as_table, differences
from ecgtorch.evaluation.examples import usual_leads
from ecgtorch.evaluation.protocols import evaluate
from ecgtorch.evaluation.result import main_level
from ecgtorch.inference.loading import model_of
from ecgtorch.inference.model import Model
from ecgtorch.metrics.calibration import screening_thresholds
from ecgtorch.models import Bundle
from ecgtorch.models.lead_sets import set_for
from ecgtorch.targets import Target
from ecgtorch.targets.target import Answers, Thresholds

# From fewer subjects in a class, a threshold is likelier to be worse than the one that the model came with.
_FEWEST_SUBJECTS = 10
_FOLDS = 5
# Calibrating moves no record past another, so it leaves these as they were.
_OF_RANKS = ("auc", "auprc", "c_index")
# The shares of missed and of false alarms at which a screener's two thresholds are set, as in its training.
_MISSED, _FALSE_ALARMS = 0.02, 0.05
_LARGEST_OUTPUT = 1e30
_Line = tuple[np.ndarray, np.ndarray]


def _outputs(kind: Target, values: np.ndarray) -> np.ndarray:
    """Finite, also where a probability has been rounded to 0 or 1."""
    outputs = kind.unlink(torch.from_numpy(values).float()).double().numpy()
    finite = outputs[np.isfinite(outputs)]
    return outputs.clip(finite.min(initial=_LARGEST_OUTPUT), finite.max(initial=-_LARGEST_OUTPUT))


def _through(kind: Target, line: _Line, values: np.ndarray) -> np.ndarray:
    return kind.link(torch.from_numpy(_outputs(kind, values) * line[0] + line[1])).numpy()


def _fitted_line(kind: Target, answers: Answers) -> _Line:
    scaling = {"mean": 0.0, "spread": 1.0} | kind.scaling(answers.truth)
    mean, spread = scaling["mean"], scaling["spread"]
    slope, intercept = kind.fit_lines((_outputs(kind, answers.values) - mean) / spread, (answers.truth - mean) / spread)
    return slope, intercept * spread + (1 - slope) * mean


def _has_enough(kind: Target, answers: Answers) -> list[bool]:
    sides = [np.isfinite(answers.truth)]
    if "mae" not in kind.figures:
        sides = [kind.strata(answers.truth), sides[0] & ~kind.strata(answers.truth)]
    counts = [[len(set(answers.subjects[column])) for column in side.T] for side in sides]
    enough = np.min(counts, 0) >= _FEWEST_SUBJECTS
    return (enough & enough.all() if kind.is_exclusive else enough).tolist()


def _cross_fitted(kind: Target, labels: Sequence[str], answers: Answers) -> Answers:
    """Each subject's results under a calibration and thresholds that were fitted without that subject."""
    subject = np.unique(answers.subjects, return_inverse=True)[1]
    fold = np.random.default_rng(0).permutation(subject.max() + 1)[subject] % _FOLDS
    values, called = answers.values.copy(), answers.called.copy()
    for is_held_out in fold == np.arange(_FOLDS)[:, None]:
        rest = Answers._make(part[~is_held_out] for part in answers)
        calibrated = _through(kind, _fitted_line(kind, rest), answers.values)
        points = kind.thresholds(labels, rest.truth, calibrated[~is_held_out])
        values[is_held_out] = calibrated[is_held_out]
        called[is_held_out] = kind.calls(calibrated, [points.get(x, {}).get("default", 0.5) for x in labels])[
            is_held_out
        ]
    return answers._replace(values=values, called=called)


def _correct(bundle: Bundle, kind: Target, labels: Sequence[str], line: _Line) -> None:
    """Pass these labels through the ``line`` with any leads. The thresholds move with them, and so decide as before."""
    count = len(bundle.labels)
    bundle.calibration = bundle.calibration or {"slope": [1.0] * count, "intercept": [0.0] * count}
    for label, slope, intercept in zip(labels, *(part.tolist() for part in line), strict=True):
        place = bundle.labels.index(label)
        for own in (bundle.calibration, *bundle.lead_sets):
            own["slope"][place], own["intercept"][place] = (
                slope * own["slope"][place],
                slope * own["intercept"][place] + intercept,
            )
        tables = [bundle.thresholds, *(own["thresholds"] for own in bundle.lead_sets)] if kind.has_thresholds else []
        for points in (table[label] for table in tables if table.get(label)):
            moved = _through(kind, (np.array(slope), np.array(intercept)), np.array([[*points.values()]], float))
            points.update(zip(points, moved[0].tolist(), strict=True))


def _new_thresholds(kind: Target, labels: Sequence[str], answers: Answers, old: Thresholds) -> Thresholds:
    points = kind.thresholds(labels, answers.truth, answers.values)
    for label, truth, values in zip(labels, answers.truth.T, answers.values.T, strict=True):
        if "normal_below" in old.get(label, {}):
            known = np.isfinite(truth)
            points[label] |= screening_thresholds(truth[known] == 1, values[known], _MISSED, _FALSE_ALARMS)
    return points


def _columns(answers: Answers, every: Sequence[str], labels: Sequence[str]) -> Answers:
    places = [every.index(label) for label in labels]
    return Answers(*(part[:, places] for part in answers[:3]), answers.subjects)  # type: ignore[call-arg]


def recalibrate(model: Model, data: EcgData, split: str = "all") -> tuple[Bundle, Comparison]:
    """Refit a model's calibration and thresholds on another site's records. Its network stays as it is.

    A label is refitted if each of its classes has ten subjects there. The arguments are those of :func:`evaluate`.

    Returns:
        The refitted model, whose ``save(folder)`` stores it, and its figures before and after. Those after are
            cross-fitted: each subject is scored with a calibration and thresholds from other subjects.
    """
    if model._evaluated_by != "labels":
        raise EcgError("only a model that gives labels or values to records or beats can be calibrated")
    before = evaluate(model, data, split)
    level, notes = main_level(before.metrics), before.metrics["notes"]
    parts: list[tuple[Target, list[str]]] = []
    for kind, own in data.target_kind.parts(data.labels):
        enough = _has_enough(kind, _columns(before.answers[level], data.labels, own))
        parts += [(kind, [label for label, is_enough in zip(own, enough, strict=True) if is_enough])] * any(enough)
    if not parts:
        raise EcgError(f"{data.description}: too few records; a label needs {_FEWEST_SUBJECTS} subjects in each class")
    if kept := [label for label in model.labels if not any(label in own for _, own in parts)]:
        notes.append(f"These stay as they were, for want of {_FEWEST_SUBJECTS} subjects in each class: {listed(kept)}.")
    copied: dict[str, Any] = {x: deepcopy(getattr(model.bundle, x)) for x in ("calibration", "thresholds", "lead_sets")}
    bundle, rows = replace(model.bundle, **copied), list[dict[str, Any]]()
    for kind, labels in parts:
        answers = _columns(before.answers[level], data.labels, labels)
        _correct(bundle, kind, labels, _fitted_line(kind, answers))
        rows += differences(kind, labels, answers, _cross_fitted(kind, labels, answers))
    # Scored again, since a record's result is the mean of its calibrated examples.
    refitted = model_of(bundle, model.device)
    after = evaluate(refitted, data, split).answers[level]
    in_use = set_for(
        usual_leads(data.examples(split), model.preprocessing.leads), refitted._lead_sets, model.preprocessing.leads
    )
    thresholds = bundle.thresholds if in_use is None else in_use.thresholds
    for kind, labels in parts:
        thresholds |= _new_thresholds(kind, labels, _columns(after, data.labels, labels), thresholds)
    bundle.provenance = bundle.provenance | {"calibrated_on": data.description, "validation_chose": ["the calibration"]}
    seen, met = bundle.seen or {"train": {"subjects": [], "records": []}, "val": {}}, data.seen(split)
    bundle.seen = seen | {"val": {kind: sorted({*own, *seen["val"].get(kind, ())}) for kind, own in met.items()}}
    table = as_table([row | {"group": EVERYONE} for row in rows if row["metric"] not in _OF_RANKS])
    return bundle, Comparison(("the old fit", "the new fit"), table, notes)
