"""Strips of a fixed length, for networks that see a stretch of ECG."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.detection.pauses import known_span, pauses_among
from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import bridged, extents, may_have_gaps, moments
from ecgtorch.models.tracks import TRACKS
from ecgtorch.preprocessing.checks import FLAT_MV, is_live
from ecgtorch.preprocessing.guard.faults import in_blocks
from ecgtorch.preprocessing.guard.noise import BestLeads, NoiseCheck
from ecgtorch.preprocessing.stage import ExampleTable, Stage
from ecgtorch.preprocessing.status import EMPTY, Status, Verdict
from ecgtorch.tensors import is_readable
from ecgtorch.tensors.padded import excerpts, for_chosen, in_steps, lengths_of, take, within

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

# A lead with a larger share of gaps counts as absent.
_LARGEST_GAP_SHARE = 0.3
# One beat gives no interval, and may be any artefact.
_FEWEST_BEATS = 2
# Pauses are timed in cells of this many seconds.
_CELL_SECONDS = 0.1
# Every pause holds a block of this many seconds, in which the slopes stay under this share of the steepest.
_LULL_SECONDS, _LULL_SHARE = 1.25, 0.5


def _live_and_usable(strips: Tensor) -> tuple[Tensor, Tensor]:
    """(strip, lead): whether each lead varies at all, and whether it also has few gaps."""
    if not may_have_gaps(strips):
        live = is_live(strips)
        return live, live
    known, _, _, low, high = moments(strips.detach())
    live = high - low > FLAT_MV
    return live, live & (known >= strips.shape[-1] - math.floor(_LARGEST_GAP_SHARE * strips.shape[-1] + 1e-9))


class Strips(Stage):
    """Cuts raw signals into strips of ``window`` seconds, each of which is an example.

    A lead that is absent, flat or mostly gaps becomes zeros, unless ``all_leads`` refuses such a record.
    :meth:`Preprocessing.module` builds this module for ``kind="strips"``.

    Args:
        settings: The model's preprocessing.
        fs: The sampling rate of the raw signals in Hz.
        leads: The names of their leads, in order.
    """

    example_unit: ClassVar[str | None] = "window"
    judges_whole_records = False
    can_do_without_beats = True
    _shown_settings: ClassVar[tuple[str, ...]] = ("window", "highpass", "all_leads", "needs_beats")

    @classmethod
    def check_settings(cls, settings: "Preprocessing") -> None:
        if settings.reference:
            raise EcgError("a reference beat goes with beats, not with strips")
        if settings.robust:
            raise EcgError("robust goes with beats, not with strips")

    @classmethod
    def example_seconds(cls, settings: "Preprocessing") -> float:
        return settings.window

    @classmethod
    def example_shape(cls, settings: "Preprocessing") -> tuple[int, int]:
        tracks = len(TRACKS) if settings.tracks else 0
        return len(settings.leads) + tracks, round(settings.window * settings.fs)

    @classmethod
    def network_sizes(cls, settings: "Preprocessing") -> dict[str, int]:
        channels, _ = cls.example_shape(settings)
        return {"channels": channels}

    @classmethod
    def takes_subsets(cls, settings: "Preprocessing") -> bool:
        return not settings.all_leads

    @classmethod
    def export_seconds(cls, settings: "Preprocessing") -> float:
        return settings.window

    def __init__(self, settings: "Preprocessing", fs: float, leads: Sequence[str]) -> None:
        super().__init__(settings, fs, leads, min(settings.least_seconds, settings.window), not settings.all_leads)
        self.size = round(settings.window * settings.fs)
        self.cell = max(round(_CELL_SECONDS * settings.fs), 1)
        self.cells = -(-self.size // self.cell)
        self.best_leads = BestLeads(settings.leads)
        self.noise = NoiseCheck(settings.fs) if "noise" in settings.checks else None

    def _repeated(self, signal: Tensor, lengths: Tensor) -> Tensor:
        """A strip filled with copies of each row, without its baseline so that the copies meet."""
        head = signal[..., : self.size]
        head = self.without_baseline(head, lengths.clamp(max=head.shape[-1]))
        return take(head, torch.arange(self.size, device=signal.device) % lengths[:, None])

    def cut(self, signal: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """Return strips (batch, slot, lead, time), their starts in samples, and a mask of the slots that hold one."""
        size = self.size
        if lengths is None and signal.shape[-1] == size:
            starts = signal.new_zeros(signal.shape[0], 1, dtype=torch.int64)
            return signal[:, None], starts, starts == 0
        sizes = lengths_of(signal, lengths)
        # A remainder under a tenth of a window is not worth a strip of its own.
        ignored = size // 10
        steps = torch.arange(0, max(signal.shape[-1] - ignored, 1), size, device=signal.device)
        is_filled = steps < (sizes[:, None] - ignored).clamp(min=1)
        starts = steps.minimum((sizes[:, None] - size).clamp(min=0))
        strips = signal[:, None] if signal.shape[-1] == size else excerpts(signal, starts, size, lengths)
        may_be_short = signal.shape[-1] < size or lengths is not None
        if may_be_short and not (is_readable(sizes) and (sizes >= size).all()):
            strips = torch.where((sizes < size)[:, None, None, None], self._repeated(signal, sizes)[:, None], strips)
        return strips, starts, is_filled

    def _beat_cells(self, strips: Tensor) -> Tensor:
        """(strip, cell): whether a beat lies in each."""
        beats = self.finder.roughly(strips)
        cells = (beats.times * (self.settings.fs / self.cell)).long().clamp(0, self.cells - 1)
        # The last place takes all that is not wanted.
        cells = torch.where(within(beats.counts, cells.shape[-1]), cells, self.cells)
        return cells.new_zeros(cells.shape[0], self.cells + 1).scatter(-1, cells, 1)[:, :-1] > 0

    def _has_a_lull(self, strips: Tensor) -> Tensor:
        slopes = extents(in_blocks(strips.diff(), round(_LULL_SECONDS * self.settings.fs) - 1)).amax(1)
        return slopes.amin(-1) < _LULL_SHARE * slopes.amax(-1)

    def _hearts(self, strips: Tensor, usable: Tensor, has_neighbours: Tensor | bool) -> tuple[Tensor, Tensor | None]:
        """The status (strip,), and the cells (strip, cell) that have a beat or need none, unless all do."""
        if not self.settings.needs_beats:
            return ~usable.any(-1) * int(Status.NO_BEATS), None
        best = self.best_leads(strips, usable)
        if self.noise is None:
            cells = self._beat_cells(best)
            return (cells.sum(-1) < _FEWEST_BEATS) * int(Status.NO_BEATS), cells
        # A lone strip in which the heart shows clearly and evenly has beats throughout, so they need not be found.
        is_noisy = self.noise(best)
        is_in_doubt = is_noisy | self._has_a_lull(best) | has_neighbours
        if is_readable(is_in_doubt) and not is_in_doubt.any():
            return is_noisy.long(), None
        cells = for_chosen(self._beat_cells, best[:, None], is_in_doubt[:, None])[:, 0] | ~is_in_doubt[:, None]
        return is_noisy * torch.where(cells.sum(-1) < _FEWEST_BEATS, int(Status.NO_BEATS), int(Status.NOISY)), cells

    def _judged(self, strips: Tensor, has_neighbours: Tensor | bool = False) -> Tensor:
        """(strip, 1 + cell): the status, and then 1 for each cell that has a beat or needs none."""
        live, usable = _live_and_usable(strips)
        is_gappy = live.any(-1) & ~(usable.all(-1) if self.settings.all_leads else usable.any(-1))
        # What is left of a strip with too many gaps is no pause.
        status, cells = self._hearts(strips, usable | (live & is_gappy[:, None]), has_neighbours)
        status = torch.where(is_gappy, int(Status.TOO_MANY_GAPS), status)[:, None]
        return pad(status, (0, self.cells), value=1) if cells is None else torch.cat([status, cells.long()], 1)

    def _pauses(self, signal: Tensor, starts: Tensor, cells: Tensor) -> Tensor:
        """From the starts (batch, slot) of the strips and their cells (batch, slot, cell)."""
        offsets = torch.arange(self.cell // 2, self.cells * self.cell, self.cell, device=starts.device)
        samples, are_beats = (starts[..., None] + offsets).flatten(1), cells.flatten(1)
        return pauses_among(samples, are_beats, known_span(signal), self.settings.fs) * are_beats.any(-1)[:, None, None]

    def finish(self, strips: Tensor) -> Tensor:
        """Bridge the gaps of strips (strip, lead, time), remove their baseline, and zero their unusable leads."""
        _, usable = _live_and_usable(strips)
        return self.without_baseline(bridged(strips)) * usable[..., None]

    def examples(
        self, signal: Tensor, lengths: Tensor | None, verdict: Verdict, reference: Tensor | None
    ) -> ExampleTable:
        if self.settings.all_leads:
            flat = ~is_live(signal)
            verdict = verdict._replace(flat=flat).refusing(flat.any(-1), Status.FLAT_LEAD)
        strips, starts, is_filled = self.cut(signal, lengths)
        # The absent leads are added step by step, since a day of them would be larger than the recording.
        has_neighbours = (is_filled.sum(-1, keepdim=True) > 1).expand_as(is_filled).flatten()
        judged = in_steps(
            lambda some, flags: self._judged(self.lead_map.spread(some, 1), flags), strips.flatten(0, 1), has_neighbours
        ).unflatten(0, (-1, strips.shape[1]))
        status = judged[..., 0]
        if self.settings.needs_beats and not self.settings.tracks:
            verdict = verdict._replace(
                pauses=self._pauses(signal, starts, (judged[..., 1:] > 0) & is_filled[..., None])
            )
        weight = len(self.settings.leads) // strips.shape[2]
        signals = in_steps(lambda some: self.lead_map.spread(self.finish(some), 1), strips.flatten(0, 1), weight=weight)
        signals = signals.unflatten(0, (-1, strips.shape[1]))
        return ExampleTable(signals, starts, torch.where(is_filled, status, EMPTY), verdict)
