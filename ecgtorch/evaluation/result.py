"""What an evaluation gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.targets import target_named
from ecgtorch.targets.target import Answers, TargetName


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
            truth as ``<label>_true``. A multiclass model adds ``decision`` and ``true_class``. A model of
            intervals has a row for each that it found, and one of beats for each beat.
        mistakes: The answers that lie furthest from the truth.
        answers: The arrays behind ``per_record`` and ``per_beat``.
        counts: For intervals: the episodes and seconds of each record and label, which are behind ``per_label``.
    """

    metrics: dict[str, Any]
    records: pd.DataFrame
    mistakes: list[Mistake]
    answers: dict[str, Answers] = field(default_factory=dict)
    counts: pd.DataFrame | None = None


def main_level(metrics: dict[str, Any]) -> str:
    """``per_record``, or ``per_beat`` where a record has no label of its own."""
    return f"per_{target_named(metrics['target']).unit}"


def figures_of(target: TargetName, labels: Sequence[str], answers: dict[str, Answers]) -> dict[str, Any]:
    """Figures by label for each level of ``answers``, such as ``per_record``, and any ``macro`` ones for records."""
    figures: dict[str, Any] = {}
    for level, own in answers.items():
        per_label, macro = target_named(target).scores(own)
        if macro and level == main_level({"target": target}):
            figures["macro"] = macro
        figures[level] = dict(zip(labels, per_label, strict=True))
    return figures
