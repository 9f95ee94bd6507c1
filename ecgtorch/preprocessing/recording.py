"""Whole recordings, for networks that label stretches of time or single beats."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ecgtorch.beats.detection.finder import BeatFinder
from ecgtorch.beats.detection.pauses import pauses_in
from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths
from ecgtorch.functional.gaps import bridged, extents
from ecgtorch.preprocessing.checks import FLAT_MV, is_live
from ecgtorch.preprocessing.stage import ExampleTable, Stage
from ecgtorch.preprocessing.status import EMPTY, Status, Verdict
from ecgtorch.preprocessing.strips import Strips
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import excerpts, in_steps, lengths_of, take, within

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

# A lead that is flat for this many cells has come off. No heart at rest is that still.
_FLAT_CELLS = 20
# A recording must show a heart in one of so many strips of so many seconds, which are spread over it.
_STRIPS_TRIED, _TRIED_SECONDS = 8, 10.0
# The usual interval is the mean of those up to so many beats away. A longer one than this, in seconds, hides a gap.
_NEIGHBOURS, _LONGEST_RR = 10, 3.0


def _in_blocks(signal: Tensor, size: int) -> Tensor:
    """(..., block, size), with NaN after the end."""
    return pad(signal, (0, -signal.shape[-1] % size), value=torch.nan).unflatten(-1, (-1, size))


class Recording(Strips):
    """Filters raw signals as a whole, and cuts them into blocks of ``window`` seconds that join without a seam.

    A block is NaN after the record's end, and where the signal is missing or flat. Nothing else is left out, since
    noise or the lack of beats may be what a network is to find. :meth:`Preprocessing.module` builds this module for
    ``kind="recording"``. It takes the arguments of :class:`Strips`.
    """

    def _is_lost(self, signal: Tensor) -> Tensor:
        """(batch, lead, time). A gap that does not fill a cell is bridged instead."""
        spans = in_steps(extents, _in_blocks(signal.detach(), self.cell).flatten(0, 2)).view(*signal.shape[:2], -1)
        varies = max_pool1d(pad((spans > FLAT_MV).float(), (_FLAT_CELLS - 1,) * 2), _FLAT_CELLS, 1)
        is_off = max_pool1d(1 - varies, _FLAT_CELLS, 1) > 0
        is_lost = is_off | ~(spans >= 0)
        return is_lost[..., None].expand(-1, -1, -1, self.cell).flatten(2)[..., : signal.shape[-1]]

    def _with_hearts(self, signal: Tensor, lengths: Tensor, verdict: Verdict) -> Verdict:
        size = round(_TRIED_SECONDS * self.settings.fs)
        steps = torch.arange(min(-(-signal.shape[-1] // size), _STRIPS_TRIED), device=signal.device)
        starts = steps * (lengths[:, None] // _STRIPS_TRIED).clamp(min=size)
        strips = excerpts(signal, starts.minimum((lengths[:, None] - size).clamp(min=0)), size, lengths)
        status = in_steps(lambda some: self._judged(self.lead_map.spread(some, 1)), strips.flatten(0, 1))[:, 0]
        status = status.view(-1, len(steps))
        is_new = (verdict.status == 0) & (status != 0).all(-1)
        return verdict._replace(status=torch.where(is_new, status[:, 0], verdict.status))

    def whole(self, signal: Tensor, lengths: Tensor | None, verdict: Verdict) -> tuple[Tensor, Verdict]:
        """Return the filtered signals (batch, lead, time) from what :meth:`conformed` gives, and the verdict."""
        sizes, is_lost = lengths_of(signal, lengths), self._is_lost(signal)
        is_unknown, inside = is_lost.all(1), within(sizes, signal.shape[-1])
        if self.settings.all_leads:
            flat, is_unknown = ~is_live(signal), is_lost.any(1)
            verdict = verdict._replace(flat=flat).refusing(flat.any(-1), Status.FLAT_LEAD)
        verdict = self._with_hearts(signal, sizes, verdict)
        verdict = verdict.refusing((is_unknown | ~inside).all(-1), Status.TOO_MANY_GAPS)
        skipped = (is_unknown & inside).sum(-1).to(verdict.skipped.dtype) / self.settings.fs
        filtered = self.lead_map.spread(self.without_baseline(bridged(signal), lengths).masked_fill(is_lost, 0), 1)
        return filtered.masked_fill((is_unknown | ~inside)[:, None], torch.nan), verdict._replace(skipped=skipped)

    def examples(
        self, signal: Tensor, lengths: Tensor | None, verdict: Verdict, reference: Tensor | None
    ) -> ExampleTable:
        filtered, verdict = self.whole(signal, lengths, verdict)
        blocks = _in_blocks(filtered, self.size).transpose(1, 2)
        starts = self.size * torch.arange(blocks.shape[1], device=signal.device).expand(blocks.shape[0], -1)
        return ExampleTable(
            blocks, starts, torch.where(starts < lengths_of(signal, lengths)[:, None], 0, EMPTY), verdict
        )


def rr_covariates(samples: Tensor, counts: Tensor, fs: float) -> Tensor:
    """(batch, slot, covariate) from the places (batch, slot) of so many beats. A lone beat gets NaN."""
    intervals = (pad(samples.diff(), (0, 1)) / fs).clamp(max=_LONGEST_RR)
    reach = torch.arange(-_NEIGHBOURS, _NEIGHBOURS, device=samples.device)
    places = torch.arange(samples.shape[1], device=samples.device)[:, None] + reach
    exists = (places >= 0) & (places < counts[:, None, None] - 1)
    around = intervals[:, places.clamp(0, samples.shape[1] - 1)]
    usual = (around * exists).sum(-1) / exists.sum(-1)
    before, after = torch.where(exists, around, usual[..., None])[..., _NEIGHBOURS - 1 : _NEIGHBOURS + 1].unbind(-1)
    return torch.stack([before, after, usual, before / usual, after / usual], -1)


class EveryBeat(Recording):
    """Makes an example of every beat that the detector finds, however unlike the others it is.

    :meth:`Preprocessing.module` builds this module for ``kind="every_beat"``. It takes the arguments of :class:`Beats`.
    """

    example_unit = "beat"
    covariates: ClassVar[tuple[str, ...]] = ("rr_before", "rr_after", "rr_usual", "rr_before_share", "rr_after_share")
    _shown_settings = ("before", "after", "highpass", "all_leads")

    @classmethod
    def check_settings(cls, settings: "Preprocessing") -> None:
        if settings.tracks or settings.reference or settings.robust:
            raise EcgError("tracks, reference and robust do not go with a label for every beat")

    @classmethod
    def example_shape(cls, settings: "Preprocessing") -> tuple[int, int]:
        return Stage.example_shape(settings)

    @classmethod
    def for_training(cls, settings: "Preprocessing") -> "Preprocessing":
        return replace(settings, kind="recording")

    def __init__(self, settings: "Preprocessing", fs: float, leads: Sequence[str]) -> None:
        super().__init__(settings, fs, leads)
        self.raw_finder = BeatFinder(self.fs, self.finder.network)

    def covariates_of(self, table: ExampleTable) -> Tensor:
        return rr_covariates(table.samples, (table.status != EMPTY).sum(-1), self.settings.fs)

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        picked, sizes, verdict = self._admitted(signals, lengths)
        detection = self.raw_finder.detect(picked, sizes)
        beats, factors, settings = detection.beats, detection.scale.factors, self.settings
        verdict = verdict._replace(pauses=pauses_in(beats, picked, self.fs, factors))
        with full_precision(signals):
            filtered, verdict = self.whole(*self._at_own_rate(picked, sizes), verdict)
        places = (beats.samples.to(factors.dtype) * (settings.fs / self.fs)).round().long()
        places = places.clamp(max=filtered.shape[-1] - 1)
        before, size = round(settings.before * settings.fs), settings.shape[1]
        windows = excerpts(pad(filtered.nan_to_num(), (before, size)), places, size)
        status = take(filtered[:, :1], places)[:, 0].isnan() * int(Status.TOO_MANY_GAPS)
        verdict = verdict.refusing(beats.counts < 2, Status.NO_BEATS)
        return ExampleTable(windows, places, torch.where(beats.present, status, EMPTY), verdict)
