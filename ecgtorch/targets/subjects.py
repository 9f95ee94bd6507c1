"""Whether two examples are of the same heart."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ecgtorch.metrics.scores import binary_metrics
from ecgtorch.targets.target import Answers, Loss, Target

SAME_SUBJECT = "same_subject"


class Subjects(Target):
    """For a distance that learns without labels: examples of one subject belong together.

    An example's target is its subject's number. It is measured on pairs of examples, of which half are of one subject.
    """

    name: ClassVar[str] = "subjects"
    reads = "subjects"
    has_classes = False
    needs_partners: ClassVar[bool] = True
    losses: ClassVar[dict[str, Loss]] = {}
    figures = ("auc", "accuracy")

    def own_labels(self, column_names: Callable[[], Sequence[str]]) -> list[str]:
        return [SAME_SUBJECT]

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        return "" if len(np.unique(column[np.isfinite(column)])) > 1 else f"needs at least two subjects in {where}"

    def link(self, outputs: Tensor) -> Tensor:
        return outputs

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """A pair of one subject is ``called`` if its examples are nearer than the first is to any other subject's."""
        truth, closeness, called = (part[:, 0] for part in answers[:3])
        pairs, is_same = binary_metrics(truth, closeness, answers.subjects), truth == 1
        right = binary_metrics(truth[is_same], called[is_same], answers.subjects[is_same])
        figures = {name: pairs[name] for name in ("count", "positives", "subjects", "auc", "auc_interval")}
        return [figures | {"accuracy": right["sensitivity"], "accuracy_interval": right["sensitivity_interval"]}], {}
