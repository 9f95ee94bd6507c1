"""The diagnostic network, with the timing and types of the beats beside it."""

from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.functional._common import as_float
from ecgtorch.models.diagnostic import Diagnostic
from ecgtorch.models.tracks import TrackEncoder, count_leads, split_tracks, track_figures


class TrackedDiagnostic(Diagnostic):
    """(batch, lead + track, time) strips with tracks -> (batch, output) calibrated logits.

    The views of a :class:`Diagnostic` learn from crops of a few seconds, which do not show a rhythm. Here each view's
    logits get a further term from the tracks of the whole strip. It can start from a :class:`Diagnostic`.

    Args:
        fs: Sampling rate in Hz.
        channels: Leads and tracks.
        samples: Length of a strip.
        outputs: Labels.
        track_width: Of the layers that read the tracks.
        **views: The other keywords of :class:`Diagnostic`.
    """

    per_label = (*Diagnostic.per_label, "track_head")

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int, track_width: int = 48, **views: Any
    ) -> None:
        super().__init__(fs, count_leads(channels), samples, outputs, **views)
        self.fs, self.track_encoder = fs, TrackEncoder(track_width)
        self.track_head = nn.Linear(self.track_encoder.size, outputs, bias=False)
        nn.init.zeros_(self.track_head.weight)

    def _track_features(self, tracks: Tensor) -> Tensor:
        return self.track_encoder(track_figures(tracks, self.fs))

    def embed(self, strip: Tensor) -> Tensor:
        leads, tracks = split_tracks(strip)
        return torch.cat([super().embed(leads), as_float(self._track_features(tracks))], -1)

    def view_logits(self, strip: Tensor) -> Tensor:
        leads, tracks = split_tracks(strip)
        logits, term = super().view_logits(leads), self.track_head(self.dropout(self._track_features(tracks)))
        return logits + nn.functional.pad(term, (0, logits.shape[-1] - self.outputs))

    def forward(self, strip: Tensor) -> Tensor:
        leads, tracks = split_tracks(strip)
        return super().forward(leads) + as_float(self.track_head(self._track_features(tracks))) * self.slope
