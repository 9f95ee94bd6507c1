"""A label for each frame of a strip."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, interpolate

from ecgtorch.errors import EcgError
from ecgtorch.metrics.events import BOUNDS, Matches, match_events, match_waves, pooled
from ecgtorch.targets.beat_types import RHYTHM_COLUMNS
from ecgtorch.targets.target import Loss, Target
from ecgtorch.tensors import as_float

#: The labels of a detector, and those of a delineator. T is two classes, so that its peak is a bound too.
BEAT_LABELS, WAVE_LABELS = ("beat",), ("none", "P", "QRS", "T_rise", "T_fall")
#: How many samples make a frame of each.
HOPS = {BEAT_LABELS: 8, WAVE_LABELS: 2}
_INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms", "qt_uncertainty_ms", "ectopic_beats")


def with_frames(logits: Tensor, count: int) -> Tensor:
    """(batch, label, frame) at another frame rate, so that a network may answer at whichever suits it."""
    return logits if logits.shape[-1] == count else interpolate(logits, count, mode="linear")


def _cross_entropy(outputs: Tensor, goals: Tensor) -> Tensor:
    if outputs.shape[1] == 1:
        return binary_cross_entropy_with_logits(outputs, goals, reduction="none")
    return -outputs.log_softmax(1).masked_fill(goals == 0, torch.finfo(outputs.dtype).min).logsumexp(1, keepdim=True)


class Frames(Target):
    """The network gives logits (batch, label, frame) at any frame rate, and the targets are (batch, frame).

    With one label, a frame's target is its probability. With several, it is the number of the right one. A negative
    target allows several: it is minus the sum of ``2 ** label`` over them. NaN marks an unknown frame.
    """

    name = "frames"
    gives_marks = True
    output_name = "frame_probabilities"
    losses: ClassVar[dict[str, Loss]] = {"cross_entropy": _cross_entropy}

    def check_labels(self, labels: Iterable[str | int] | str | int) -> list[str]:
        names = super().check_labels(labels)
        if tuple(names) not in HOPS:
            raise EcgError(f"the labels of frames are [beat] or [{','.join(WAVE_LABELS)}]; got {', '.join(names)}")
        return names

    def link(self, outputs: Tensor) -> Tensor:
        return outputs.sigmoid() if outputs.shape[1] == 1 else outputs.softmax(1)

    def output_shape(self, labels: int) -> tuple[int | str, ...]:
        return labels, "frames"

    def shaped(self, outputs: Tensor) -> Tensor:
        return outputs

    def as_rows(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """A row for each frame. With several labels, its target has a 1 for each that it allows."""
        if outputs.ndim != 3 or targets.ndim != 2:
            shapes = f"{tuple(outputs.shape)} for targets of shape {tuple(targets.shape)}"
            raise EcgError(f"the network gives {shapes}; frames need (batch, label, frame) and (batch, frame)")
        rows = with_frames(as_float(outputs), targets.shape[-1]).mT.flatten(0, 1)
        targets = targets.reshape(-1, 1)
        if rows.shape[1] == 1:
            return rows, targets
        codes, labels = targets.nan_to_num().long(), torch.arange(rows.shape[1], device=rows.device)
        is_allowed = torch.where(codes < 0, (-codes >> labels) % 2 == 1, codes == labels)
        return rows, is_allowed.to(targets.dtype).masked_fill(targets.isnan(), torch.nan)

    def known(self, targets: Tensor) -> Tensor:
        return targets[:, :1].isfinite()

    def balanced_weights(self, targets: np.ndarray) -> np.ndarray:
        raise EcgError("a frames target cannot balance its class_weights; give a number for each label")

    def weigh(self, losses: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        shares = targets.nan_to_num()
        return losses * (1 + (shares * (weights - 1)).sum(-1, True) / shares.sum(-1, True).clamp(min=1))

    def epoch_figures(self, truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
        known = np.isfinite(truth[:, 0])
        truth, values = truth[known], values[known]
        if truth.shape[1] == 1:
            return {"error": float(((values > 0.5) != (truth > 0.5)).mean())}
        return {"error": float((truth[np.arange(len(truth)), values.argmax(1)] == 0).mean())}

    def matches(self, labels: Sequence[str], mark: Callable[[Tensor, float], Any], item: Any) -> dict[str, Matches]:
        """Beats are scored on the first lead, and waves on every lead alone, against that lead's marks."""
        record = item.record
        if tuple(labels) == BEAT_LABELS:
            return {"r": match_events(mark(record.signal[0], record.fs)["r"], item.beats["r"], record.fs, item.span)}
        if not item.waves:
            raise EcgError(f"{item.name}: has no marked waves to compare with; use data=ludb")
        leads = [
            match_waves(mark(record.select(lead).signal, record.fs), true, record.fs)
            for lead, true in item.waves.items()
        ]
        return {bound: pooled([matches[bound] for matches in leads]) for bound in BOUNDS}

    def columns(self, labels: Sequence[str]) -> list[str]:
        return [*RHYTHM_COLUMNS, *(_INTERVALS if tuple(labels) == WAVE_LABELS else ())]
