"""What every kind of target says about itself, so that data, tasks, models and reports need not know the kinds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from ecgtorch.english import chance_text
from ecgtorch.errors import EcgError
from ecgtorch.metrics.events import Matches
from ecgtorch.metrics.paired import Weighed
from ecgtorch.tensors import as_float

Loss = Callable[[Tensor, Tensor], Tensor]
#: For each label, thresholds by name.
Thresholds = dict[str, dict[str, float]]
#: The name of a kind of target, or a kind for each label as :class:`Mixed` takes them.
TargetName = str | Mapping[str, Any]
#: Gives a column of the data by its name: numbers with NaN for unknown, or else text that is empty for unknown.
Column = Callable[[str], np.ndarray]
# Columns that tables of results have of their own.
_RESERVED = {"record", "status", "subject", "time_s", "note", "decision", "fold"}
_KINDS: dict[str, "Target"] = {}


class Answers(NamedTuple):
    """``truth``, ``values`` and the decisions ``called`` are (item, label), and ``subjects`` is (item,)."""

    truth: np.ndarray
    values: np.ndarray
    called: np.ndarray
    subjects: np.ndarray


def as_columns(outputs: Tensor) -> Tensor:
    """A network for one label may leave out the last axis."""
    return outputs[:, None] if outputs.ndim == 1 else outputs


def numbers_in(column: Column, name: str) -> np.ndarray:
    values = column(name)
    if values.dtype == object:
        raise EcgError(f"the column {name} holds text, such as {max(values, key=bool)!r}, where numbers are needed")
    return values


def yes_or_no_in(column: Column, name: str) -> np.ndarray:
    values = numbers_in(column, name)
    if len(others := values[np.isfinite(values) & (values != 0) & (values != 1)]):
        raise EcgError(f"the column {name} holds {others[0]:g}, where 1, 0 or nothing is needed")
    return values


class Target:
    """A kind of target. A subclass that sets a ``name`` can be chosen by it, as in ``model.target=regression``.

    Targets are arrays (example, label) with NaN for unknown, and so are a network's outputs, unless :meth:`as_rows`
    makes them so. A target holds no state.
    """

    name: ClassVar[str]
    #: Whether a label is yes or no, so that the results are probabilities.
    has_classes: ClassVar[bool] = True
    #: Whether an example has exactly one of the labels.
    is_exclusive: ClassVar[bool] = False
    #: Whether each label is decided on its own, by a threshold on its probability.
    has_thresholds: ClassVar[bool] = False
    #: Whether the results are marks on a recording, which are learned from annotations and compared with them.
    gives_marks: ClassVar[bool] = False
    #: What the data must state: a value of each of the ``"labels"``, ``"columns"`` for :meth:`from_columns`,
    #: ``"intervals"`` or ``"beats"`` of each record, or only the ``"subjects"``.
    reads: ClassVar[str] = "labels"
    #: Whether it cannot be learned unless some subjects have two examples.
    needs_partners: ClassVar[bool] = False
    #: The ``kind`` of preprocessing that it needs, if it leaves no choice.
    input_kind: ClassVar[str | None] = None
    #: What the model's main figures count: each ``"record"`` or each ``"beat"``.
    unit: ClassVar[str] = "record"
    #: The name of an exported network's output.
    output_name: ClassVar[str] = "probabilities"
    #: The losses by name, of which the first is the default. Each gives a loss for every place that is :meth:`known`.
    losses: ClassVar[dict[str, Loss]]
    #: The figures of :meth:`scores` that a table shows.
    figures: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _KINDS[cls.name] = cls()

    def __repr__(self) -> str:
        return repr(self.name)

    # Labels

    def parts(self, labels: Sequence[str]) -> list[tuple["Target", list[str]]]:
        """Return each plain kind of target that is in this one, with its labels."""
        return [(self, list(labels))]

    def own_labels(self, column_names: Callable[[], Sequence[str]]) -> list[str] | None:
        """Return what ``labels="all"`` stands for, given a way to list the columns; or None to leave it to the data."""
        return None

    def from_columns(self, labels: Sequence[str], column: Column, names: Sequence[str]) -> np.ndarray:
        """Return the values (record, label) from the data's columns, which have these ``names``."""
        return np.stack([numbers_in(column, label) for label in labels], 1)

    def strata(self, targets: np.ndarray) -> np.ndarray:
        """Return which groups (record, group) each record is in. A split gives every side some of each."""
        return (targets == 1) & self.has_classes

    def check_labels(self, labels: Iterable[str | int] | str | int) -> list[str]:
        """Return the labels as a list of names, or raise an :class:`EcgError` if they cannot be this target's."""
        names = [str(labels)] if isinstance(labels, str | int) else [str(label) for label in labels]
        if reserved := _RESERVED & set(names):
            raise EcgError(f"a label cannot be called {reserved.pop()!r}, which is a column of the results")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise EcgError(f"the label {repeated[0]!r} is listed twice")
        if not names:
            raise EcgError("there is no label to learn; name some with model.labels=[...]")
        return names

    def from_data(self, stated: np.ndarray) -> tuple[np.ndarray, str]:
        """Return the targets for the (record, label) values that data state, and a note on any that were changed."""
        return stated, ""

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        """Say why a label cannot be learned from these values, or return an empty string."""
        raise NotImplementedError

    # Link

    def link(self, outputs: Tensor) -> Tensor:
        """Turn a network's calibrated outputs, whose second axis is the label, into results."""
        raise NotImplementedError

    def unlink(self, values: Tensor) -> Tensor:
        """Return outputs for which :meth:`link` gives these results."""
        raise NotImplementedError

    # Loss

    def output_shape(self, labels: int) -> tuple[int | str, ...]:
        """Return the shape of a network's output for one example. A name stands for any size."""
        return (labels,)

    def shaped(self, outputs: Tensor) -> Tensor:
        """Return a network's outputs in :meth:`output_shape`, where it has left out or added an axis of size 1."""
        return as_columns(outputs)

    def as_rows(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Return a batch's outputs and targets as two tables (row, label), on which losses and figures are taken."""
        outputs = as_float(self.shaped(outputs))
        if outputs.shape != targets.shape:
            raise EcgError(f"the network gives {tuple(outputs.shape)} for targets of shape {tuple(targets.shape)}")
        return outputs, targets

    def for_validation(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Return what is kept of a validation batch, for figures and for the calibration."""
        return self.shaped(outputs), targets

    def known(self, targets: Tensor) -> Tensor:
        """Return the mask of the places that have a loss: (row, label), or (row, 1) if a row has one."""
        return targets.isfinite()

    def scaling(self, targets: np.ndarray) -> dict[str, Any]:
        """Return the ``mean`` and ``spread`` by which these training targets are standardised, if they are."""
        return {}

    def balanced_weights(self, targets: np.ndarray) -> np.ndarray:
        """Return the weight of each label under which the classes count equally."""
        raise NotImplementedError

    def weigh(self, losses: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        """Apply a weight for each label to the ``losses``."""
        raise NotImplementedError

    def for_own_loss(self, targets: Tensor) -> Tensor:
        """Return known targets in the form that torch's losses take."""
        return targets

    # Calibration

    def fit_lines(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and the intercept of each label that calibrate validation ``outputs``."""
        raise NotImplementedError

    def thresholds(self, labels: Sequence[str], truth: np.ndarray, values: np.ndarray) -> Thresholds:
        """Return the decision thresholds of each label, from calibrated validation results."""
        return {}

    # Metrics

    def calls(self, values: np.ndarray, thresholds: Any = 0.5) -> np.ndarray:
        """Return which labels (item, label) the results decide for."""
        return values >= thresholds

    def epoch_figures(self, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
        """Return the figures that training logs, over rows and averaged over labels."""
        raise NotImplementedError

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Return each label's figures with their intervals, and any that hold for all labels together."""
        raise NotImplementedError

    def under_weights(self, labels: Sequence[str], answers: Answers) -> Weighed:
        """Return what gives the figures under any weights of the subjects, which are numbered from 0."""
        raise EcgError(f"models of a {self.name} target cannot be compared")

    def wrongness(self, answers: Answers) -> np.ndarray:
        """Return how far each answer (item, label) lies from the truth. One that counts as right has 0."""
        return np.nan_to_num(np.abs(answers.values - answers.truth))

    def matches(self, labels: Sequence[str], mark: Callable[[Tensor, float], Any], item: Any) -> dict[str, Matches]:
        """For a target that gives marks: compare each kind that ``mark`` finds with an :class:`Annotated` record's."""
        raise NotImplementedError

    # Result columns

    def columns(self, labels: Sequence[str]) -> list[str]:
        """Return the result columns of a table of predictions."""
        return list(labels)

    def estimate(self, label: str, value: float, thresholds: Mapping[str, float]) -> str:
        """Put one result into words that follow "The model estimates"."""
        return f"a probability of {chance_text(value)} for {label}" if self.has_classes else f"{label} at {value:.4g}"

    def answer_columns(self, labels: Sequence[str], answers: Answers) -> dict[str, np.ndarray]:
        """Return the columns of an evaluation's table, which has the truth beside the results."""
        columns: dict[str, np.ndarray] = {}
        for label, values, truth in zip(labels, answers.values.T, answers.truth.T, strict=True):
            columns |= {label: values, f"{label}_true": truth}
        return columns


def plain_target(name: str) -> Target:
    if not isinstance(name, str) or name not in _KINDS:
        raise EcgError(f"target must be one of {', '.join(sorted(_KINDS))}, or a kind for each label; got {name!r}")
    return _KINDS[name]
