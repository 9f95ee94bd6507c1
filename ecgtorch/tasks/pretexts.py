"""What an encoder can learn to predict without labels: descriptions that are computed from the whole, clean example."""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from ecgtorch.data.wave_shapes import WaveShapes
from ecgtorch.models.networks.layers import compressed
from ecgtorch.models.networks.mean_beat import MeanBeat
from ecgtorch.tensors import full_precision
from ecgtorch.transforms import Cwt

# In mV or seconds. Smaller values pass about linearly, and larger ones by their logarithm or their root.
_FAINT = 0.05
# Standardised values are clipped to this, so that one artefact cannot outweigh a batch.
_FURTHEST = 5.0
# A column's spread is its interquartile range, but at least this share of its standard deviation.
_LEAST_SPREAD = 0.3
# A measurement counts as high or low from this many spreads on, by a sigmoid of this steepness.
_UNUSUAL, _STEEPNESS = 0.7, 2.0
# The mean beat is predicted at this rate in Hz.
_BEAT_RATE = 50
_LOWEST_HZ, _HIGHEST_HZ, _SCALES = 2, 25, 5


class Pretext(nn.Module):
    """Describes examples by a table, and learns to read that table off their embeddings.

    A subclass gives :meth:`describe`. Columns that belong to an absent lead are NaN, and add nothing to the loss.
    """

    #: Whether describing costs more than training does, so that the training set is described once and kept.
    is_slow: ClassVar[bool] = False
    #: The number of outputs for each column.
    sides: ClassVar[int] = 1
    centre: Tensor
    spread: Tensor

    def add_head(self, example_shape: Sequence[int], features: int) -> None:
        columns = self.describe(torch.zeros(1, *example_shape)).shape[1]
        # Linear, so that what is predicted stays within reach of a linear model of the embedding.
        self.head = nn.Linear(features, self.sides * columns)
        self.register_buffer("centre", torch.zeros(columns))
        self.register_buffer("spread", torch.ones(columns))

    def describe(self, signals: Tensor) -> Tensor:
        """Return (example, column) for leads (example, lead, time), of which absent ones are zeros."""
        raise NotImplementedError

    def fit(self, table: Tensor) -> None:
        """Take each column's centre and spread from descriptions of training examples."""
        low, middle, high = table.nanquantile(table.new_tensor([0.25, 0.5, 0.75]), 0)
        deviation = (table - table.nanmean(0)).square().nanmean(0).sqrt()
        self.centre.copy_(middle.nan_to_num())
        self.spread.copy_((high - low).maximum(_LEAST_SPREAD * deviation).nan_to_num(1).clamp(min=1e-6))

    def _losses(self, outputs: Tensor, goals: Tensor) -> Tensor:
        return (outputs - goals).square() / 2

    def forward(self, embeddings: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        """Return the losses (example, column), and which of them are known."""
        goals = ((table - self.centre) / self.spread).clamp(-_FURTHEST, _FURTHEST)
        return self._losses(self.head(embeddings).float(), goals.nan_to_num()), goals.isfinite()


def _without_absent(values: Tensor, signals: Tensor) -> Tensor:
    return values.masked_fill(~signals.any(-1, keepdim=True), torch.nan).flatten(1)


class BeatPretext(Pretext):
    """The mean beat in every lead."""

    def __init__(self, fs: float, leads: Sequence[str]) -> None:
        super().__init__()
        self.mean_beat = MeanBeat(fs)

    @torch.no_grad()
    def describe(self, signals: Tensor) -> Tensor:
        with full_precision(signals):
            beat = nn.functional.avg_pool1d(self.mean_beat(signals)[0], max(round(self.mean_beat.fs / _BEAT_RATE), 1))
            return _without_absent(compressed(beat, _FAINT), signals)

    def fit(self, table: Tensor) -> None:
        """All columns share one spread, or the noise between the waves would count as much as the waves do."""
        super().fit(table)
        self.spread.fill_(self.spread.mean())


class WavePretext(Pretext):
    """Whether each of the delineator's measurements is unusually high, and whether it is unusually low.

    One disease raises a level and another lowers it, and a linear model cannot make those two of one number.
    """

    is_slow = True
    sides = 2

    def __init__(self, fs: float, leads: Sequence[str]) -> None:
        super().__init__()
        # In a list, so that the shipped networks are neither trained nor stored with the task.
        self._shapes = [WaveShapes(fs, leads).eval()]

    def describe(self, signals: Tensor) -> Tensor:
        per_lead, overall = self._shapes[0].to(signals.device)(signals)
        return (torch.cat([*per_lead.values(), torch.stack(list(overall.values()), 1)], 1) / _FAINT).asinh()

    def _losses(self, outputs: Tensor, goals: Tensor) -> Tensor:
        unusual = (_STEEPNESS * (torch.stack([goals, -goals], 1) - _UNUSUAL)).sigmoid()
        return binary_cross_entropy_with_logits(outputs.view_as(unusual), unusual, reduction="none").sum(1)


class WaveletPretext(Pretext):
    """The power and the skewness of each lead's wavelet planes, which also show what differs from the usual beat."""

    def __init__(self, fs: float, leads: Sequence[str]) -> None:
        super().__init__()
        self.bank = Cwt.from_frequencies(_LOWEST_HZ, min(_HIGHEST_HZ, fs / 4), _SCALES, fs, padding="edge")

    @torch.no_grad()
    def describe(self, signals: Tensor) -> Tensor:
        with full_precision(signals):
            planes = self.bank(signals)
            power = planes.square().mean(-1) + 1e-6
            skewness = (planes.square() * planes).mean(-1) / power**1.5
            return _without_absent(torch.cat([power.log(), skewness], -1), signals)


PRETEXTS: dict[str, type[Pretext]] = {
    "beat": BeatPretext,
    "waves": WavePretext,
    "wavelets": WaveletPretext,
}
