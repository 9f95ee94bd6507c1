"""Strips with the beats' timing, types and waves as further channels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ecgtorch.beats.tracks import TrackMaker
from ecgtorch.functional._common import full_precision, widest_float
from ecgtorch.functional._padded import lengths_of
from ecgtorch.functional.alignment import Lengths
from ecgtorch.preprocessing.stage import ExampleTable
from ecgtorch.preprocessing.strips import Strips

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

# Delineating a lead costs as much as a whole diagnosis. These three show P, QRS and T well.
_MARKED_LEADS = ("II", "V1", "V5")


class TrackedStrips(Strips):
    """The tracks are found in the whole record, so neither a strip's ends nor a repetition make up an interval."""

    marked: Tensor

    def __init__(self, settings: "Preprocessing", fs: float, leads: Sequence[str]) -> None:
        super().__init__(settings, fs, leads)
        self.track_maker = TrackMaker(self.fs)
        picked = [self.leads[row] for row in self.lead_map.sources.tolist()]
        rows = sorted(range(len(picked)), key=lambda row: picked[row] not in _MARKED_LEADS)[: len(_MARKED_LEADS)]
        self.register_buffer("marked", torch.tensor(rows), persistent=False)

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        picked, sizes, verdict = self._admitted(signals, lengths)
        signal, own_sizes = self._at_own_rate(picked, sizes)
        with full_precision(signals):
            table = self.examples(signal, own_sizes, verdict, reference)
        samples = table.samples[..., None] + torch.arange(self.size, device=signal.device)
        seconds = (samples.flatten(1) % lengths_of(signal, own_sizes)[:, None]).to(widest_float(signal))
        tracks = self.track_maker(picked.index_select(1, self.marked), sizes, seconds / self.settings.fs)
        tracks = tracks.unflatten(-1, (-1, self.size)).transpose(1, 2)
        return table._replace(signals=torch.cat([table.signals, tracks], 2))
