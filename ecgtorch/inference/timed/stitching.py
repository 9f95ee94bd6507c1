"""Sliding a network over recordings of any length, and joining its frames."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad

from ecgtorch.inference.pipeline import Findings, ScoringPipeline
from ecgtorch.inference.pooling import mean_over
from ecgtorch.preprocessing.stage import ExampleTable
from ecgtorch.preprocessing.status import EMPTY, Status
from ecgtorch.tensors.padded import excerpts, take

#: From windows (batch, slot, channel, time) and which of them count, to (batch, slot, ...).
Score = Callable[[Tensor, Tensor], Tensor]


class PerSample(nn.Module):
    """A ``head`` whose frames are interpolated, so that there is one for each sample of its examples."""

    def __init__(self, head: nn.Module) -> None:
        super().__init__()
        self.head = head

    def forward(self, examples: Tensor, *covariates: Tensor) -> Tensor:
        return interpolate(self.head(examples, *covariates).float(), examples.shape[-1], mode="linear")


def _windows(signal: Tensor, size: int) -> tuple[Tensor, Tensor, Tensor]:
    """Windows that overlap by half, their starts, and which count. A row's last one ends where its signal does."""
    hop, time = size // 2, torch.arange(signal.shape[-1], device=signal.device)
    is_known = ~signal[:, :1].isnan()
    latest = ((time * is_known[:, 0]).amax(-1, keepdim=True) + 1 - size).clamp(min=0)
    steps = hop * torch.arange(math.ceil((signal.shape[-1] - size) / hop) + 1, device=signal.device)
    starts = steps.minimum(latest)
    counts = (steps < latest + hop) & excerpts(is_known.to(signal.dtype), starts, size).amax((2, 3)).bool()
    return excerpts(signal.nan_to_num(), starts, size), starts, counts


def stitched(signal: Tensor, size: int, score: Score) -> Tensor:
    """(batch, label, time) for a signal (batch, channel, time) with NaN where it is unknown, as the result then is.

    Each sample lies in two windows, and the one that has it nearer to its middle counts more. Where ``score`` gives a
    row of features for each window instead, the result is their mean (batch, feature).
    """
    length = signal.shape[-1]
    windows, starts, counts = _windows(pad(signal, (0, max(size - length, 0)), value=torch.nan), size)
    scores = score(windows, counts)
    if scores.ndim == 3:
        return mean_over(scores, counts)
    time, frames = torch.arange(length, device=signal.device), scores.transpose(1, 2).flatten(2)
    last = (starts.diff(prepend=starts[:, :1]) > 0).sum(-1, keepdim=True)
    total, weights = 0.0, 0.0
    for slot in ((time // (size // 2) - back).clamp(min=0).minimum(last) for back in (0, 1)):
        place = (time - starts.gather(-1, slot)).clamp(max=size - 1)
        weight = (place.minimum(size - 1 - place) + 1)[:, None]
        total, weights = total + weight * take(frames, slot * size + place), weights + weight  # type: ignore[assignment]
    return torch.where(signal[:, :1].isnan(), torch.nan, total / weights)


class IntervalPipeline(ScoringPipeline):
    """Its values are each label's probability (batch, label, time) at the model's rate, and NaN in gaps."""

    def _examine(self, signals: Tensor, lengths: Tensor | None, reference: Tensor | None, *given: Tensor) -> Findings:
        table = self._staged(signals, lengths, reference)
        verdict, settings = table.verdict, self.stage.settings
        whole = table.signals.transpose(1, 2).flatten(2)[..., : math.ceil(signals.shape[-1] * settings.fs / self.fs)]
        whole = whole.masked_fill(verdict.status[:, None, None] != 0, torch.nan)

        def score(windows: Tensor, counts: Tensor) -> Tensor:
            numbers = self._numbers(ExampleTable(windows, counts, counts, verdict), given)
            return self._scores(windows, counts, numbers)

        values, is_known = stitched(whole, settings.shape[1], score), ~whole[:, :1].isnan()
        is_faulty = ~values.isfinite() & is_known if values.ndim == 3 else ~values.isfinite()
        verdict = verdict.refusing(is_faulty.flatten(1).any(-1), Status.NOT_FINITE)
        values = values.masked_fill((verdict.status != 0).view(-1, *[1] * (values.ndim - 1)), torch.nan)
        present = (whole[:, : len(settings.leads)].abs() > 0).any(-1)
        # It has no rows for its windows.
        none = torch.full_like(table.status[:, :1], EMPTY)
        return Findings(values, verdict.status, none[..., None], none, none, present, verdict)
