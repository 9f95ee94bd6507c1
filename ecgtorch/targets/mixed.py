"""Labels of different kinds, which one network learns together."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.targets.target import Answers, Column, Target, TargetName, Thresholds, plain_target


class _Part(NamedTuple):
    """One column of the data, which has the ``labels`` at these ``places`` among the network's outputs."""

    column: str
    kind: Target
    weight: float
    classes: list[str]
    labels: list[str]
    places: slice

    def read(self, column: Column, names: Sequence[str]) -> np.ndarray:
        if not self.classes:
            return self.kind.from_columns(self.labels, column, names)
        cells = [x if isinstance(x, str) else "" if np.isnan(x) else f"{x:g}" for x in column(self.column)]
        given, classes = np.char.lower(cells)[:, None], np.char.lower(self.classes)
        if len(others := np.flatnonzero((given != "")[:, 0] & ~(given == classes).any(1))):
            raise EcgError(f"{self.column} is {cells[others[0]]!r}, and its classes are {', '.join(self.classes)}")
        return np.where(given == "", np.nan, given == classes)


def _part(column: str, given: Any, first: int) -> _Part:
    settings = dict(given) if isinstance(given, Mapping) else {"kind": given}
    kind, weight = plain_target(settings.pop("kind", None)), settings.pop("weight", 1.0)
    classes = [str(name) for name in settings.pop("classes", ())]
    if kind.reads not in ("labels", "columns") or kind.gives_marks:
        raise EcgError(f"{kind.name} has no one value for a record, so it cannot be mixed with other targets")
    if not isinstance(weight, int | float) or not weight > 0:
        raise EcgError(f"weight must be a positive number, got {weight!r}")
    if kind.is_exclusive != (len(classes) > 1):
        raise EcgError("a multiclass label, and no other, lists its classes, as in {kind:multiclass,classes:[a,b,c]}")
    try:
        kind = type(kind)(**settings)
    except TypeError as error:
        raise EcgError(f"a {kind.name} label has no setting {next(iter(settings))!r}") from error
    labels = [f"{column}_{name}" for name in classes] or [column]
    return _Part(column, kind, weight, classes, labels, slice(first, first + len(labels)))


class Mixed(Target):
    """Each label has its own kind of target, and a weight in the loss.

    Args:
        kinds: For each column of the data, the name of a kind, or a dictionary of its ``kind``, its ``weight`` and that
            kind's keywords. A multiclass column lists its ``classes``, and has a label ``COLUMN_CLASS`` for each.

    >>> Mixed({"af": "binary", "age": {"kind": "regression", "weight": 0.5}}).labels
    ['af', 'age']
    """

    reads = "columns"
    has_classes = False
    output_name = "values"

    def __init__(self, kinds: Mapping[str, Any]) -> None:
        self._parts: list[_Part] = []
        self.labels: list[str] = []
        for column, given in kinds.items():
            try:
                self._parts.append(_part(str(column), given, len(self.labels)))
            except EcgError as error:
                raise EcgError(f"the target of {column}: {error}") from error
            self.labels += self._parts[-1].labels
        super().check_labels(self.labels)
        vars(self).update(name="mixed", losses={"mixed": self._losses})

    def _each(self, *tables: Any) -> Iterator[Any]:
        """Each part, with its own columns of the ``tables``."""
        return ((part, *(table[:, part.places] for table in tables)) for part in self._parts)

    def _answers(self, answers: Answers) -> Iterator[tuple[_Part, Answers]]:
        return ((part, Answers(*own, answers.subjects)) for part, *own in self._each(*answers[:3]))  # type: ignore[call-arg]

    def parts(self, labels: Sequence[str]) -> list[tuple[Target, list[str]]]:
        return [(part.kind, part.labels) for part in self._parts]

    def own_labels(self, column_names: Callable[[], Sequence[str]]) -> list[str]:
        return self.labels

    def check_labels(self, labels: Iterable[str | int] | str | int) -> list[str]:
        if super().check_labels(labels) != self.labels:
            raise EcgError(f"the target names the labels {', '.join(self.labels)}; leave model.labels at all")
        return self.labels

    def from_columns(self, labels: Sequence[str], column: Column, names: Sequence[str]) -> np.ndarray:
        return np.concatenate([part.read(column, names) for part in self._parts], 1)

    def strata(self, targets: np.ndarray) -> np.ndarray:
        return np.concatenate([part.kind.strata(own) for part, own in self._each(targets)], 1)

    def link(self, outputs: Tensor) -> Tensor:
        return torch.cat([part.kind.link(own) for part, own in self._each(outputs)], 1)

    def unlink(self, values: Tensor) -> Tensor:
        return torch.cat([part.kind.unlink(own) for part, own in self._each(values)], 1)

    def known(self, targets: Tensor) -> Tensor:
        return torch.cat([part.kind.known(own) for part, own in self._each(targets)], 1)

    def _losses(self, outputs: Tensor, goals: Tensor) -> Tensor:
        own = [part.weight * next(iter(part.kind.losses.values()))(*pair) for part, *pair in self._each(outputs, goals)]
        return torch.cat(own, 1)

    def scaling(self, targets: np.ndarray) -> dict[str, Any]:
        scalings = [(part.kind.scaling(own), len(part.labels)) for part, own in self._each(targets)]
        plain = {"mean": 0.0, "spread": 1.0}
        return {name: np.concatenate([own.get(name, [plain[name]] * size) for own, size in scalings]) for name in plain}

    def fit_lines(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope, intercept = np.concatenate([part.kind.fit_lines(*own) for part, *own in self._each(outputs, truth)], 1)
        return slope, intercept

    def thresholds(self, labels: Sequence[str], truth: np.ndarray, values: np.ndarray) -> Thresholds:
        found = (part.kind.thresholds(part.labels, *own) for part, *own in self._each(truth, values))
        return {label: points for own in found for label, points in own.items()}

    def calls(self, values: np.ndarray, thresholds: Any = 0.5) -> np.ndarray:
        points = np.broadcast_to(thresholds, values.shape)
        return np.concatenate([part.kind.calls(*own) for part, *own in self._each(values, points)], 1)

    def epoch_figures(self, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
        """Each is the mean over the parts that have it."""
        found = [part.kind.epoch_figures(*own) for part, *own in self._each(truth, values)]
        names = dict.fromkeys(name for own in found for name in own)
        return {name: float(np.mean([own[name] for own in found if name in own])) for name in names}

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        return [figures for part, own in self._answers(answers) for figures in part.kind.scores(own)[0]], {}

    def wrongness(self, answers: Answers) -> np.ndarray:
        """Of the classes alone, since errors in other units cannot be ranked among theirs."""
        own = [part.kind.wrongness(x) * part.kind.has_classes for part, x in self._answers(answers)]
        return np.concatenate(own, 1)

    def answer_columns(self, labels: Sequence[str], answers: Answers) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for part, own in self._answers(answers):
            # Several multiclass parts could not share the columns of their decisions.
            columns |= (Target if part.classes else type(part.kind)).answer_columns(part.kind, part.labels, own)
        return columns


def target_named(name: TargetName) -> Target:
    """Return the kind of target that has this name, such as ``"binary"``, or the :class:`Mixed` of a dictionary."""
    return Mixed(name) if isinstance(name, Mapping) else plain_target(name)
