"""Measuring any model, by the protocol that it names."""

from collections.abc import Callable, Sequence
from typing import Any

from ecgtorch.data import EcgData
from ecgtorch.data.module import WHICH_DATA
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.episodes import by_episodes
from ecgtorch.evaluation.examples import by_labels, by_neighbours
from ecgtorch.evaluation.groups import add_groups
from ecgtorch.evaluation.intervals import by_intervals
from ecgtorch.evaluation.marks import by_marks
from ecgtorch.evaluation.overlap import overlap_notes
from ecgtorch.evaluation.result import Evaluation
from ecgtorch.evaluation.subjects import by_subjects
from ecgtorch.inference.model import Model

# By a model's ``_evaluated_by``: what the data must provide, and the function that measures.
_PROTOCOLS: dict[str, tuple[str, Callable[[Any, EcgData, str], Evaluation]]] = {
    "labels": ("labels", by_labels),
    "neighbours": ("labels", by_neighbours),
    "subjects": ("labels", by_subjects),
    "intervals": ("labels", by_intervals),
    "marks": ("marks", by_marks),
    "episodes": ("episodes", by_episodes),
}


def evaluate(model: Model, data: EcgData, split: str | None = None, by: Sequence[str] = ()) -> Evaluation:
    """Measure a model, with 95 % intervals over subjects.

    Classes get error, sensitivity, specificity, AUC, AUPRC and F1, and a regression MAE, RMSE, bias and R². Times to an
    event get the C-index. Intervals get the figures of their episodes and seconds, under ``per_label``. A detector,
    delineator or beat classifier gets F1 and timing errors, under ``per_mark``. A monitor gets the episode figures of
    ANSI/AAMI EC57 under ``per_method``, beside those of the ST rule. The ``notes`` say if the model was trained on
    any of these subjects or recordings.

    Args:
        model: A model from :func:`ecgtorch.load_model`.
        data: Data that were built with ``model.preprocessing``, ``model.bundle.target`` and all or some of its labels.
        split: ``"train"``, ``"val"``, ``"test"`` or ``"all"``. The default is the test set, or else the validation set.
        by: Columns of the data, whose groups get their own figures under ``by``. Numbers are cut at their quartiles,
            or as in ``"age:40:60"``.
    """
    needed, measure = _PROTOCOLS[model._evaluated_by]
    if data.provides != needed:
        raise EcgError(f"this model is measured on {needed}, and these data have {data.provides}. {WHICH_DATA}")
    for spec in by:  # A column that is absent shows before any record is prepared.
        data.column(spec.partition(":")[0])
    split = split or data.default_split
    evaluation = measure(model, data, split)
    notes = [*data.notes, *overlap_notes(model.bundle, data, split), *evaluation.metrics.pop("notes", ())]
    about = {"data": data.description, "cohort": data.cohort, "split": split, "notes": notes}
    evaluation.metrics = about | evaluation.metrics
    if by:
        add_groups(evaluation, data, by)
    return evaluation
