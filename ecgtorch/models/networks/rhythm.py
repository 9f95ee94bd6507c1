"""The rhythm of one lead, from the tracks of its beats and from the signal itself."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import as_image, compressed, conv_unit, dilated_stack
from ecgtorch.models.networks.mean_beat import MeanBeat
from ecgtorch.models.tracks import TRACKS, TrackEncoder, count_leads, split_tracks, track_figures
from ecgtorch.tensors import as_float, full_precision
from ecgtorch.transforms.printing import attributes_text

_KINDS = ("tracks", "signal", "beat")
# Samples under this share of the complexes' size pass linearly, and larger ones are compressed.
_FAINT = 0.1
# In training a strip starts up to this many samples late, so that it meets the strides in every phase.
_LARGEST_SHIFT = 12
# The channels of the layers that read the signal or the mean beat.
_SHAPE_WIDTH = 32
# The three convolutions of stride 2 shorten the mean beat by this factor.
_BEAT_STRIDE = 8


class _Strip(NamedTuple):
    leads: Tensor
    tracks: Tensor

    def track(self, name: str) -> Tensor:
        return self.tracks[:, TRACKS.index(name), None]

    def upright(self) -> Tensor:
        """The leads, turned and scaled so that the complexes point up and are of size 1, with the P waves lifted."""
        weights = self.track("pulse") / (self.track("pulse").sum(-1, keepdim=True) + 1e-6)
        size = (weights * self.leads.abs()).sum(-1, keepdim=True) + self.leads.abs().mean(-1, keepdim=True)
        scaled = self.leads / size.clamp(min=1e-9)
        points_down = (weights * scaled.tanh() ** 3).sum(-1, keepdim=True) < 0
        return compressed(torch.where(points_down, -scaled, scaled), _FAINT)

    def usual_pulses(self) -> Tensor:
        """(batch, time): sharp peaks at the beats that are clean and of the usual shape."""
        return (self.track("pulse") * self.track("quality") * self.track("likeness").clamp(min=0))[:, 0] ** 4


class _Member(nn.Module):
    def __init__(self, kind: str, fs: float, leads: int, outputs: int, width: int, dropout: float) -> None:
        super().__init__()
        self.kind = kind
        self.fs = fs
        self.encoder = TrackEncoder(width, _SHAPE_WIDTH if kind == "signal" else 0)
        half = _SHAPE_WIDTH // 2
        halvings = [conv_unit(half, _SHAPE_WIDTH, 5, 2), conv_unit(_SHAPE_WIDTH, _SHAPE_WIDTH, 5, 2)]
        if kind == "signal":
            self.shapes = nn.Sequential(
                conv_unit(leads + 1, half, 9, 3), *halvings, dilated_stack(_SHAPE_WIDTH, 3, [1])
            )
        if kind == "beat":
            self.mean_beat = MeanBeat(fs)
            inputs = _SHAPE_WIDTH * math.ceil(self.mean_beat.size / _BEAT_STRIDE)
            dense = [nn.Flatten(), nn.Dropout(dropout), nn.Linear(inputs, width), nn.BatchNorm1d(width), nn.ReLU()]
            self.shapes = nn.Sequential(conv_unit(leads, half, 7, 2), *halvings, *dense)
        self.dropout = nn.Dropout(dropout)
        beat_features = width if kind == "beat" else 0
        self.head = nn.Linear(self.encoder.size + beat_features, outputs)

    def extra_repr(self) -> str:
        return attributes_text(self, "kind", "fs")

    def embed(self, examples: Tensor) -> Tensor:
        strip = _Strip(*split_tracks(examples))
        figures = track_figures(strip.tracks, self.fs)
        if self.kind == "tracks":
            return self.encoder(figures)
        if self.kind == "signal":
            shapes = self.shapes(as_image(torch.cat([strip.upright(), strip.track("pulse")], 1)))[:, :, 0]
            # At 100 Hz the strides have given the figures' own rate already.
            return self.encoder(figures, nn.functional.interpolate(shapes, figures.shape[-1]))
        with full_precision(examples):
            beat = self.mean_beat.around(strip.upright(), strip.usual_pulses())
        return torch.cat([self.encoder(figures), self.shapes(as_image(beat))], 1)

    def forward(self, examples: Tensor) -> Tensor:
        return as_float(self.head(self.dropout(self.embed(examples))))


class Rhythm(Network):
    """Tells the rhythm of a strip from the timing and types of its beats, and from the signal itself.

    It maps (batch, lead + track, time) to logits (batch, output). The channels are the leads and then the ``TRACKS``.
    The signal's polarity and unit do not matter.

    The answer is the mean of several small member networks. All read the tracks, and by their kind they also see:

    - ``tracks``: nothing else.
    - ``signal``: the signal itself, frame by frame beside the tracks.
    - ``beat``: the mean of the usual beats, in which a small P wave stands out from the noise.

    In training each member answers for its own part of the batch, so that they learn apart and err differently.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads and tracks together.
        outputs: The number of classes or labels.
        members: The kind of each member: ``"tracks"``, ``"signal"`` or ``"beat"``.
        width: The number of channels in the layers that read the tracks.
        dropout: The share of each member's features that is dropped in training, before its head.
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        outputs: int,
        members: Iterable[str] = _KINDS,
        width: int = 48,
        dropout: float = 0.3,
    ) -> None:
        super().__init__()
        kinds = list(members)
        leads = count_leads(channels)
        if not kinds or set(kinds) - set(_KINDS):
            raise EcgError(f"members must be some of {', '.join(_KINDS)}; got {kinds}")
        self.members = nn.ModuleList(_Member(kind, fs, leads, outputs, width, dropout) for kind in kinds)
        self.per_label = tuple(f"members.{number}.head" for number in range(len(kinds)))

    def embed(self, examples: Tensor) -> Tensor:
        """Return the features (batch, feature) that the members give their heads, side by side."""
        return torch.cat([as_float(member.embed(examples)) for member in self.members], 1)  # type: ignore[operator]

    def forward(self, examples: Tensor) -> Tensor:
        count = len(self.members)
        # Batch normalisation needs two examples.
        if not self.training or len(examples) < 2 * count:
            return torch.stack([member(examples) for member in self.members]).mean(0)
        shift = int(torch.randint(_LARGEST_SHIFT, ()))
        examples = examples[..., shift:]
        parts = torch.randperm(len(examples), device=examples.device).tensor_split(count)
        logits = [member(examples[rows]) for member, rows in zip(self.members, parts, strict=True)]
        return torch.cat(logits)[torch.cat(parts).argsort()]
