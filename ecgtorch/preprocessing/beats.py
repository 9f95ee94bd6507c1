"""Windows around beats, for networks that see one beat."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import torch
from torch import Tensor

from ecgtorch.beats.averaging.windows import median_in_table, quality_in_table
from ecgtorch.beats.detection.pauses import pauses_in
from ecgtorch.beats.frames import shipped_classifier
from ecgtorch.beats.table import BeatTable
from ecgtorch.beats.types.classification import find_types, usual_beats
from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths
from ecgtorch.preprocessing.checks import is_live
from ecgtorch.preprocessing.stage import ExampleTable, Stage
from ecgtorch.preprocessing.status import EMPTY, Status, Verdict
from ecgtorch.tensors import full_precision, is_readable
from ecgtorch.tensors.padded import excerpts, lengths_of, places_of

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

# A record's own reference beat is the median over this many seconds, from its first clean beat on.
_REFERENCE_SECONDS = 10.0
# With fewer clean beats than this, a faulty one cannot be outvoted.
_FEWEST_SURE_BEATS = 3
# Two searches for beats, on other leads and at another rate, place the same beat within this many seconds.
_SAME_BEAT = 0.075
# A shorter record is refused, however brief the window around a beat is.
_SHORTEST_SECONDS = 0.5
# The part of a beat by which its quality is judged, as far as the window reaches.
_JUDGED_BEFORE, _JUDGED_AFTER = 0.1, 0.35
# A beat is premature if its interval is under this share of the next, and bigeminy has this share of such beats.
_PREMATURE, _BIGEMINY_SHARE = 0.75, 0.35


def _first_of(samples: Tensor, good: Tensor) -> Tensor:
    return samples.gather(-1, good.int().argmax(-1, keepdim=True))


def _may_be_ectopic(beats: BeatTable) -> Tensor:
    """(batch, slot): in rows with so many premature beats that their shape could prevail, all that end no pause."""
    intervals = (beats.samples - beats.samples.roll(1, -1)) * beats.present
    is_early = (intervals > 0) & (intervals < _PREMATURE * intervals.roll(-1, -1))
    has_bigeminy = is_early.sum(-1, keepdim=True) > _BIGEMINY_SHARE * beats.counts[:, None]
    follows_early = is_early.roll(1, -1)
    return has_bigeminy & ~follows_early


class Beats(Stage):
    """Finds the beats of raw signals, and makes an example of each one that is clean and whole.

    :meth:`Preprocessing.module` builds this module for ``kind="beats"``.

    Args:
        settings: The model's preprocessing.
        fs: The sampling rate of the raw signals in Hz.
        leads: The names of their leads, in order.
    """

    example_unit: ClassVar[str | None] = "beat"
    _shown_settings = ("before", "after", "highpass", "min_quality", "any_leads", "reference", "robust")

    @classmethod
    def example_span(cls, settings: "Preprocessing") -> tuple[float, float]:
        return -_SAME_BEAT, _SAME_BEAT

    def __init__(self, settings: "Preprocessing", fs: float, leads: Sequence[str]) -> None:
        shortest = max(settings.before + settings.after, _SHORTEST_SECONDS)
        super().__init__(settings, fs, leads, shortest, settings.any_leads)
        self.before, self.after = (round(seconds * settings.fs) for seconds in (settings.before, settings.after))
        self.classifier = shipped_classifier() if settings.robust else None

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        if self.classifier is None:
            return super()._unguarded(signals, lengths, reference)
        picked, sizes, verdict = self._admitted(signals, lengths)
        detection = self.finder.detect(picked, sizes)
        verdict = verdict._replace(pauses=pauses_in(detection.beats, picked, self.fs, detection.scale.factors))
        usual = usual_beats(find_types(self.classifier, detection), detection.beats.present)
        slots, counts = places_of(usual, usual.shape[-1])
        places = detection.beats.samples.gather(-1, slots).to(detection.scale.factors.dtype) * (
            self.settings.fs / self.fs
        )
        # The cleaned values, with the gradients of the given ones.
        signal, sizes = self._at_own_rate(detection.signal + (picked - picked.detach()), sizes)
        with full_precision(signals):
            return self.examples(signal, sizes, verdict, reference, BeatTable(places.round().long(), counts))

    def _are_good(self, windows: Tensor, beats: BeatTable, lengths: Tensor) -> Tensor:
        """(batch, slot): whether a window lies inside its record, has no gap, and is like its neighbours."""
        room_before = beats.samples
        room_after = lengths[:, None] - 1 - beats.samples
        early = min(self.before, round(_JUDGED_BEFORE * self.settings.fs))
        late = min(self.after, round(_JUDGED_AFTER * self.settings.fs))
        judged = windows[..., self.before - early : self.before + late + 1]
        is_inside = (room_before >= early) & (room_after >= late)
        quality = quality_in_table(judged, beats.counts, is_inside, _may_be_ectopic(beats))
        is_whole = (room_before >= self.before) & (room_after >= self.after) & windows.sum((2, 3)).isfinite()
        return beats.present & is_whole & (quality >= self.settings.min_quality)

    def _clean_windows(
        self, signal: Tensor, lengths: Tensor | None, verdict: Verdict, beats: BeatTable | None
    ) -> tuple[Tensor, Tensor, Tensor, Verdict]:
        """Windows (batch, slot, lead, time), zero unless they are good; their beats; and which are good."""
        settings = self.settings
        live = is_live(signal)
        verdict = verdict._replace(flat=self.lead_map.spread(~live, 1))
        verdict = verdict.refusing(~live.any(-1) if settings.any_leads else ~live.all(-1), Status.FLAT_LEAD)
        raw, signal = signal, self.without_baseline(signal, lengths)
        all_live = is_readable(live) and bool(live.all())
        signal = signal if all_live else torch.where(live[..., None], signal, 0.0)
        if beats is None:
            beats = self.finder(signal, lengths, None if all_live else live)
            verdict = verdict._replace(pauses=pauses_in(beats, raw, settings.fs))
        windows = excerpts(signal, beats.samples - self.before, self.before + self.after + 1, lengths)

        good = self._are_good(windows.detach(), beats, lengths_of(signal, lengths))
        verdict = verdict.refusing(beats.counts == 0, Status.NO_BEATS)
        verdict = verdict.refusing(~good.any(-1), Status.NO_CLEAN_BEAT, beats.counts.to(signal.dtype))
        windows = torch.where(good[..., None, None], windows, 0.0)
        return self.lead_map.spread(windows, 2), beats.samples, good, verdict

    def _reference(self, windows: Tensor, samples: Tensor, good: Tensor, given: Tensor | None) -> Tensor:
        """(batch or 1, lead, time): the ``given`` one, or the median of each record's first seconds."""
        if given is None:
            is_early = samples - _first_of(samples, good) <= _REFERENCE_SECONDS * self.settings.fs
            return median_in_table(windows, good & is_early)
        if given.shape[-2:] != windows.shape[-2:]:
            raise EcgError(f"expected a reference beat of shape {tuple(windows.shape[-2:])}, got {tuple(given.shape)}")
        return given.to(windows).reshape(-1, *windows.shape[-2:])

    def summarised(self, windows: Tensor, samples: Tensor, good: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Turn the beats' windows, places and mask of clean ones into those of the examples."""
        return windows, samples, good

    def examples(
        self,
        signal: Tensor,
        lengths: Tensor | None,
        verdict: Verdict,
        reference: Tensor | None,
        beats: BeatTable | None = None,
    ) -> ExampleTable:
        windows, samples, good, verdict = self._clean_windows(signal, lengths, verdict, beats)
        if self.guard is not None:
            verdict = verdict._replace(has_few_beats=good.sum(-1) < _FEWEST_SURE_BEATS)
        signals, places, usable = self.summarised(windows, samples, good)
        if self.settings.reference:
            beat = self._reference(windows, samples, good, reference)
            signals = torch.cat([signals, beat[:, None].expand_as(signals)], 2)
        return ExampleTable(signals, places, torch.where(usable, 0, EMPTY), verdict)


class MedianBeats(Beats):
    """Makes one example of each record, which is the median of its clean beats.

    It takes the arguments of :class:`Beats`. :meth:`Preprocessing.module` builds it for ``kind="median_beat"``.
    """

    example_unit = None

    @classmethod
    def example_span(cls, settings: "Preprocessing") -> tuple[float, float]:
        return -math.inf, math.inf

    def summarised(self, windows: Tensor, samples: Tensor, good: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return median_in_table(windows, good)[:, None], _first_of(samples, good), good.any(-1, keepdim=True)
