"""The time until an event, which may not have come when the follow-up ended."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ecgtorch.english import chance_text
from ecgtorch.errors import EcgError
from ecgtorch.metrics.paired import Weighed
from ecgtorch.metrics.survival import c_index, cox_line, survival_metrics, weighed_c_index
from ecgtorch.targets.target import Answers, Column, Loss, Target, Thresholds, numbers_in, yes_or_no_in

# A time of zero would lose its sign.
_SOONEST = 1e-30


def _cox_losses(outputs: Tensor, times: Tensor) -> Tensor:
    """Each event against the rows of its batch that were still followed then. An unknown time is 0."""
    is_followed = times.abs() >= times.abs()[:, None]
    return (torch.where(is_followed, outputs, -torch.inf).logsumexp(1) - outputs) * (times > 0)


class Survival(Target):
    """Each label is an event. Its target is the time until it, or minus the time of follow-up if it did not come.

    The network gives the log of a relative hazard, and the calibration makes that the probability of the event by the
    ``horizon``. The label ``death`` is read from the columns ``death_time`` and ``death``, which may also be called
    ``time`` and ``death_event``.

    Args:
        horizon: A time in the data's own unit. By default it is the validation set's median time of follow-up, or
            the median time of its events if that is later.
    """

    name = "survival"
    reads = "columns"
    has_classes = False
    losses: ClassVar[dict[str, Loss]] = {"cox": _cox_losses}
    figures = ("c_index",)

    def __init__(self, horizon: float | None = None) -> None:
        if horizon is not None and not (isinstance(horizon, int | float) and horizon > 0):
            raise EcgError(f"horizon must be a positive time, got {horizon!r}")
        self.horizon = horizon

    def own_labels(self, column_names: Callable[[], Sequence[str]]) -> list[str]:
        names = column_names()
        if labels := [name.removesuffix("_time") for name in names if name.endswith("_time")]:
            return labels
        if not {"time", "event"} <= set(names):
            raise EcgError("a survival target needs the columns time and event, or such as death_time and death")
        return ["event"]

    def from_columns(self, labels: Sequence[str], column: Column, names: Sequence[str]) -> np.ndarray:
        signed = []
        for label in labels:
            time = numbers_in(column, "time" if "time" in names and f"{label}_time" not in names else f"{label}_time")
            has_event = yes_or_no_in(column, f"{label}_event" if f"{label}_event" in names else label)
            if (time < 0).any():
                raise EcgError(f"a time until {label} is negative: {time[time < 0][0]:g}")
            signed.append(time.clip(_SOONEST) * (2 * has_event - 1))
        return np.stack(signed, 1)

    def strata(self, targets: np.ndarray) -> np.ndarray:
        return targets > 0

    def why_unlearnable(self, column: np.ndarray, where: str) -> str:
        return "" if (column > 0).any() else f"has no event in {where}"

    def link(self, outputs: Tensor) -> Tensor:
        return 1 - (-outputs.exp()).exp()

    def unlink(self, values: Tensor) -> Tensor:
        return (-(-values).log1p()).log()

    def _horizon_for(self, times: np.ndarray) -> float:
        if self.horizon or not (times > 0).any():
            return float(self.horizon or np.nanmax(np.abs(times), initial=0))
        return float(max(np.nanmedian(np.abs(times)), np.median(times[times > 0])))

    def fit_lines(self, outputs: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = zip(truth.T, outputs.T, np.isfinite(truth).T, strict=True)
        lines = [cox_line(times[known], own[known], self._horizon_for(times)) for times, own, known in columns]
        slope, intercept = np.array(lines).T
        return slope, intercept

    def thresholds(self, labels: Sequence[str], truth: np.ndarray, values: np.ndarray) -> Thresholds:
        return {label: {"horizon": self._horizon_for(times)} for label, times in zip(labels, truth.T, strict=True)}

    def epoch_figures(self, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
        # Early stopping ends a run at a NaN, and without pairs no ranking is better than chance.
        return {"c_index": float(np.nan_to_num(list(map(c_index, truth.T, values.T)), nan=0.5).mean())}

    def scores(self, answers: Answers) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        columns = zip(answers.truth.T, answers.values.T, strict=True)
        return [survival_metrics(times, risks, answers.subjects) for times, risks in columns], {}

    def under_weights(self, labels: Sequence[str], answers: Answers) -> Weighed:
        columns = zip(labels, answers.truth.T, answers.values.T, strict=True)
        indices = {label: weighed_c_index(times, risks, answers.subjects)[0] for label, times, risks in columns}
        return lambda weights: {(label, "c_index"): index(weights) for label, index in indices.items()}

    def wrongness(self, answers: Answers) -> np.ndarray:
        """No single risk is wrong."""
        return np.zeros(answers.truth.shape)

    def estimate(self, label: str, value: float, thresholds: Mapping[str, float]) -> str:
        return f"a probability of {chance_text(value)} for {label} by the time {thresholds['horizon']:g}"

    def answer_columns(self, labels: Sequence[str], answers: Answers) -> dict[str, np.ndarray]:
        columns: dict[str, np.ndarray] = {}
        for label, risks, times in zip(labels, answers.values.T, answers.truth.T, strict=True):
            time = np.where(np.abs(times) < 2 * _SOONEST, 0, np.abs(times))
            columns |= {label: risks, f"{label}_true": (np.sign(times) + 1) / 2, f"{label}_time": time}
        return columns
