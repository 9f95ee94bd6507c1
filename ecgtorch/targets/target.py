"""What every kind of target says about itself, so that data, tasks, models and reports need not know the kinds."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.metrics.events import Matches
from ecgtorch.tensors import as_float

Loss = Callable[[Tensor, Tensor], Tensor]
#: For each label, thresholds by name.
Thresholds = dict[str, dict[str, float]]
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

    def answer_columns(self, labels: Sequence[str], answers: Answers) -> dict[str, np.ndarray]:
        """Return the columns of an evaluation's table, which has the truth beside the results."""
        columns: dict[str, np.ndarray] = {}
        for label, values, truth in zip(labels, answers.values.T, answers.truth.T, strict=True):
            columns |= {label: values, f"{label}_true": truth}
        return columns


def target_named(name: str) -> Target:
    """Return the kind of target that has this name, such as ``"binary"``."""
    if not isinstance(name, str) or name not in _KINDS:
        raise EcgError(f"target must be one of {', '.join(sorted(_KINDS))}; got {name!r}")
    return _KINDS[name]
