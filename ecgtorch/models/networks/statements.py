"""The diagnostic network, with the timing and types of the beats beside it."""

from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.models.networks.diagnostic import DiagnosticNetwork
from ecgtorch.models.tracks import TrackEncoder, count_leads, split_tracks, track_figures
from ecgtorch.tensors import as_float
from ecgtorch.tensors.padded import take

# In training, this share of the examples sees only a stretch of its tracks.
_CUT_SHARE = 0.6
# That stretch has at least this share of their length.
_SHORTEST_STRETCH = 0.45
# About this share of a strip, at either end, belongs to a beat that lacks an interval.
_END_SHARE = 0.12


def _random_stretches(figures: Tensor) -> Tensor:
    """(batch, figure, frame), with most rows filled by copies of a stretch of themselves.

    Every training record has one beat without an interval at each end. The windows of a long record have none, and a
    short record that is repeated has many. So half of the stretches avoid the ends, and the others may wrap round them.
    """
    frames = figures.shape[-1]
    cut, inner, length, start = torch.rand(4, len(figures), 1, device=figures.device)
    margin = _END_SHARE * (inner < 0.5)
    length = _SHORTEST_STRETCH + length * (1 - 2 * margin - _SHORTEST_STRETCH)
    start = torch.where(margin > 0, margin + start * (1 - 2 * margin - length), start)
    steps = torch.arange(frames, device=figures.device)
    stretch_frames = (length * frames).long().clamp(min=1)
    places = ((start * frames).long() + steps % stretch_frames) % frames
    return take(figures, torch.where(cut < _CUT_SHARE, places, steps))


class TrackedDiagnosticNetwork(DiagnosticNetwork):
    """A :class:`DiagnosticNetwork` that also sees the timing and types of the beats, and so can tell rhythms.

    It maps (batch, lead + track, time) to logits (batch, output). The channels are the leads in mV and then
    the ``TRACKS``. The base class's views learn from crops of a few seconds, which do not show a rhythm. Here each
    view's logits get a further term from the tracks of the whole strip. That term starts at zero, so training can
    start from the weights of a :class:`DiagnosticNetwork`.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads and tracks together.
        samples: The length of a strip in samples.
        outputs: The number of labels.
        track_width: The number of channels in the layers that read the tracks.
        **views: The other keywords of :class:`DiagnosticNetwork`.
    """

    per_label = (*DiagnosticNetwork.per_label, "track_head")

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int, track_width: int = 48, **views: Any
    ) -> None:
        super().__init__(fs, count_leads(channels), samples, outputs, **views)
        self.fs = fs
        self.track_encoder = TrackEncoder(track_width)
        self.track_head = nn.Linear(self.track_encoder.size, outputs, bias=False)
        nn.init.zeros_(self.track_head.weight)

    def _track_features(self, tracks: Tensor) -> Tensor:
        figures = track_figures(tracks, self.fs)
        return self.track_encoder(_random_stretches(figures) if self.training else figures)

    def embed(self, strip: Tensor) -> Tensor:
        """Return the features (batch, feature) of the views, followed by those of the tracks."""
        leads, tracks = split_tracks(strip)
        return torch.cat([super().embed(leads), as_float(self._track_features(tracks))], -1)

    def view_logits(self, strip: Tensor) -> Tensor:
        """Return each view's logits (view, batch, output + auxiliary), with the tracks' term added."""
        leads, tracks = split_tracks(strip)
        logits = super().view_logits(leads)
        term = self.track_head(self.dropout(self._track_features(tracks)))
        return logits + nn.functional.pad(term, (0, logits.shape[-1] - self.outputs))

    def forward(self, strip: Tensor) -> Tensor:
        leads, tracks = split_tracks(strip)
        return super().forward(leads) + as_float(self.track_head(self._track_features(tracks))) * self.slope
