"""Mean beats beside a reference beat, for networks that judge a change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE, SAMPLES, MeanBeats, mean_beats, median_row
from ecgtorch.beats.averaging.windows import window_offsets
from ecgtorch.beats.detection.pauses import pauses_in
from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths
from ecgtorch.io.record import Record
from ecgtorch.preprocessing.stage import ExampleTable, Stage
from ecgtorch.preprocessing.status import EMPTY, Status, Verdict
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import lengths_of
from ecgtorch.transforms.printing import attributes_text

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

#: Of one lead's pair: the beat, the reference beat, and a channel that starts with the logs of their RR intervals.
CHANNELS = 3
# The standard deviation of the smoothing, in samples at the network's rate. It damps what would alias.
_SMOOTHING = 0.5
# The floor keeps the weights of far samples out of float32's subnormal range.
_LEAST_LOG_WEIGHT = -40
# In seconds on the human time scale: the RR interval that is assumed where none is known, and the bounds of any.
USUAL_RR, _RR_RANGE = 0.8, (0.25, 2.5)
_SHORTEST_SECONDS = 1.0
#: The rows of a course on which a network is trained.
COURSE_ROWS = 512
# A mean beat with no more noise than this, in mV, has a clarity of 1.
_CLEAR_MV = 0.01


class Pairing(nn.Module):
    """From mean beats and their references to a network's inputs."""

    sampling: Tensor

    def __init__(self, settings: "Preprocessing") -> None:
        super().__init__()
        self.fs = settings.fs
        self.before = settings.before
        self.after = settings.after
        times = window_offsets(settings.fs, settings.before, settings.after) / settings.fs
        distances = ((torch.arange(SAMPLES)[:, None] - BEFORE) / RATE - times) * settings.fs / _SMOOTHING
        weights = (-0.5 * distances.square()).clamp(min=_LEAST_LOG_WEIGHT).softmax(0)
        self.register_buffer("sampling", weights, persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "before", "after")

    def side(self, beats: Tensor, rr: Tensor) -> Tensor:
        """(..., lead, time + 1) from (..., lead, time) and the intervals (...), whose log follows each lead's beat."""
        logs = rr.nan_to_num(USUAL_RR).clamp(*_RR_RANGE).log().to(beats.dtype)
        return torch.cat([beats @ self.sampling, logs[..., None, None].expand(*beats.shape[:-1], 1)], -1)

    def forward(self, own: Tensor, reference: Tensor) -> Tensor:
        """(..., lead, channel, time) from two sides."""
        sides = torch.stack([own, reference.expand_as(own)], -2)
        logs = pad(sides[..., -1], (0, sides.shape[-1] - 3))
        return torch.cat([sides[..., :-1], logs[..., None, :]], -2)


def clarity_of(weights: Tensor) -> Tensor:
    """From the ``weights`` of mean beats to 0 for none, and up to 1 for a clean one."""
    return (_CLEAR_MV * weights.sqrt()).clamp(max=1)


def as_course(own: Tensor, reference: Tensor, clarity: Tensor) -> Tensor:
    """(..., channel, row) from two sides (..., row, time + 1) and the clarity (..., row). A row without a beat is 0."""
    parts = [own[..., :-1], reference[..., :-1], own[..., -1:], reference[..., -1:], clarity[..., None]]
    return (torch.cat(parts, -1) * (clarity[..., None] > 0)).mT


def course_of_pairs(pairs: Tensor) -> Tensor:
    """(..., channel, row) from clean pairs (..., row, 3, time)."""
    own, reference = (torch.cat([pairs[..., side, :], pairs[..., 2, side, None]], -1) for side in (0, 1))
    return as_course(own, reference, torch.ones_like(own[..., 0]))


class Pairs(Stage):
    """An example per ``window``, with the three channels of each lead in turn. A lead without a pair is zero.

    It takes any leads. Without a ``reference``, that is the median of the record's own mean beats.
    """

    example_unit = "window"
    needs_reference = True
    _shown_settings = ("window",)

    @classmethod
    def check_settings(cls, settings: "Preprocessing") -> None:
        super().check_settings(settings)
        before = BEFORE / RATE
        after = (SAMPLES - BEFORE - 1) / RATE
        if settings.before > before or settings.after > after:
            raise EcgError(f"a pair reaches at most {before:g} s before the complex and {after:g} s after it")

    @classmethod
    def example_shape(cls, settings: "Preprocessing") -> tuple[int, int]:
        _, samples = super().example_shape(settings)
        return CHANNELS, samples

    @classmethod
    def reference_of(cls, settings: "Preprocessing", record: Record) -> Tensor:
        """Return the reference beat (lead, time + 1), in which the log of the RR interval follows each lead."""
        stage = settings._stage_of(record)
        assert isinstance(stage, Pairs)
        beat, verdict = stage.reference_beat(record.signal[None])
        settings._check(record, verdict)
        return beat[0]

    def __init__(self, settings: "Preprocessing", fs: float, leads: Sequence[str]) -> None:
        super().__init__(replace(settings, leads=leads, robust=True), fs, leads, _SHORTEST_SECONDS, False)
        self.pairing = Pairing(settings)

    def _means(self, signals: Tensor, lengths: Lengths) -> tuple[MeanBeats, Tensor, Tensor, Verdict]:
        """The mean beats, each record's time scale (batch, 1), its seconds (batch,), and a verdict."""
        picked, sizes, verdict = self._admitted(signals, lengths)
        detection = self.finder.detect(picked, sizes)
        means = mean_beats(detection, self.settings.window)
        counts = detection.beats.counts
        verdict = verdict._replace(pauses=pauses_in(detection.beats, picked, self.fs, detection.scale.factors))
        verdict = verdict.refusing(counts == 0, Status.NO_BEATS)
        verdict = verdict.refusing(means.weights.sum((1, 2)) == 0, Status.NO_CLEAN_BEAT, counts.to(picked.dtype))
        return means, detection.scale.factors, lengths_of(picked, sizes) / self.fs, verdict

    def _typical(self, means: MeanBeats, factors: Tensor) -> Tensor:
        median = median_row(means)
        return self.pairing.side(median.beats[:, 0], (median.rr * factors)[:, 0])

    def reference_beat(self, signals: Tensor) -> tuple[Tensor, Verdict]:
        """(batch, lead, time + 1), as ``forward`` takes it."""
        means, factors, _, verdict = self._means(signals, None)
        return self._typical(means, factors), verdict

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        means, factors, seconds, verdict = self._means(signals, lengths)
        with full_precision(signals):
            own = self.pairing.side(means.beats, means.rr * factors)
            reference = self._typical(means, factors) if reference is None else reference
        if reference.shape[-2:] != own.shape[-2:]:
            raise EcgError(f"expected a reference beat of shape {tuple(own.shape[-2:])}, got {tuple(reference.shape)}")
        reference = reference.to(own).reshape(-1, 1, *own.shape[-2:])
        is_paired = (means.weights > 0) & (reference[..., :-1] != 0).any(-1)
        pairs = self.pairing(own, reference) * is_paired[..., None, None]
        starts = self.settings.window * torch.arange(own.shape[1], device=own.device).expand(own.shape[0], -1)
        status = torch.where(is_paired.any(-1), 0, int(Status.NO_BEATS))
        status = status.masked_fill(starts >= seconds[:, None], EMPTY)
        samples = (starts * self.settings.fs).round().long()
        return ExampleTable(pairs.flatten(2, 3), samples, status, verdict)


class Courses(Pairs):
    """For a network that sees the pairs of one lead through time, as :func:`as_course` lays them out."""

    @classmethod
    def example_shape(cls, settings: "Preprocessing") -> tuple[int, int]:
        _, samples = super().example_shape(settings)
        return 2 * samples + 3, COURSE_ROWS
