"""Strips with the beats' timing, types and waves as further channels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ecgtorch.beats.tracks import TrackMaker
from ecgtorch.functional.alignment import Lengths
from ecgtorch.models.migrations import FIRST_TRACKS
from ecgtorch.preprocessing.checks import is_live
from ecgtorch.preprocessing.guard.noise import BestLeads
from ecgtorch.preprocessing.recording import Recording
from ecgtorch.preprocessing.stage import ExampleTable
from ecgtorch.preprocessing.status import Status
from ecgtorch.preprocessing.strips import Strips
from ecgtorch.tensors import full_precision, is_readable, widest_float
from ecgtorch.tensors.padded import lengths_of, places_of, take

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

#: Delineating a lead costs as much as a whole diagnosis. These three show P, QRS and T well.
MARKED_LEADS = ("II", "V1", "V5")
# What gaps must leave of a strip, as a share of the shortest record. Some slack lets such a record have one gap.
_LEAST_LEFT = 0.75


class TrackedStrips(Strips):
    """The tracks are found in the whole record, so neither a strip's ends nor a repetition make up an interval."""

    def __init__(self, settings: "Preprocessing", fs: float, leads: Sequence[str]) -> None:
        super().__init__(settings, fs, leads)
        self.track_maker = TrackMaker(self.fs, settings.tracks == FIRST_TRACKS)
        picked = [self.leads[row] for row in self.lead_map.sources.tolist()]
        self.marked_leads = BestLeads(picked, MARKED_LEADS)

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        picked, sizes, verdict = self._admitted(signals, lengths)
        signal, own_sizes = self._at_own_rate(picked, sizes)
        with full_precision(signals):
            table = self.examples(signal, own_sizes, verdict, reference)
        samples = table.samples[..., None] + torch.arange(self.size, device=signal.device)
        seconds = (samples.flatten(1) % lengths_of(signal, own_sizes)[:, None]).to(widest_float(signal))
        marked = self.marked_leads(picked, is_live(picked))
        tracks, is_broken, pauses = self.track_maker(marked, sizes, seconds / self.settings.fs)
        tracks = tracks.unflatten(-1, (-1, self.size)).transpose(1, 2)
        table = table._replace(
            signals=torch.cat([table.signals, tracks], 2), verdict=table.verdict._replace(pauses=pauses)
        )
        if self.guard is None or (is_readable(is_broken) and not is_broken.any()):
            return table
        is_original = samples < lengths_of(signal, own_sizes)[:, None, None]
        return self._without_broken(table, is_broken.view_as(samples), is_original)

    def _without_broken(self, table: ExampleTable, is_broken: Tensor, is_original: Tensor) -> ExampleTable:
        """Each strip filled with copies of its whole parts, since a network takes an unknown interval for a finding.

        The masks are (batch, slot, time). A short record's repetitions are not ``is_original``.
        """
        places, counts = places_of(~is_broken.flatten(0, 1), self.size)
        steps = torch.arange(self.size, device=places.device) % counts[:, None].clamp(min=1)
        signals = take(table.signals.flatten(0, 1), places.gather(-1, steps)).view_as(table.signals)
        lost, left = ((mask & is_original).sum(-1) / self.settings.fs for mask in (is_broken, ~is_broken))
        is_too_little = (table.status == 0) & (left < _LEAST_LEFT * self.shortest)
        status = table.status.masked_fill(is_too_little, int(Status.TOO_MANY_GAPS))
        skipped = (lost * (status == 0)).sum(-1)
        verdict = table.verdict._replace(skipped=skipped.to(table.verdict.skipped.dtype))
        return ExampleTable(signals, table.samples, status, verdict)


class TrackedRecording(TrackedStrips, Recording):
    def _without_broken(self, table: ExampleTable, is_broken: Tensor, is_original: Tensor) -> ExampleTable:
        """Every sample of a recording keeps its time."""
        return table
