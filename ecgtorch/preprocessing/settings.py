"""From a record to a model's inputs: the one path that training and inference share."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.beats.detection import count_beats, detect_beats
from ecgtorch.beats.windows import beat_quality, beat_windows, median_beat, window_offsets
from ecgtorch.errors import EcgError
from ecgtorch.functional import fill_gaps, lynn_highpass
from ecgtorch.functional._common import check_positive
from ecgtorch.functional.gaps import has_gaps
from ecgtorch.io import Record, canonical_lead

_KINDS = ("beats", "median_beat", "strips")
_REFERENCE_SECONDS = 10.0
# The part of a beat by which its quality is judged, as far as the window reaches.
_JUDGED = (0.1, 0.35)
_FLAT_MV = 1e-3
_SHORTEST_STRIP = 2.0
_LARGEST_GAP_SHARE = 0.3
_DETECTION_LEADS = ("II", "V2", "V5")


class Examples(NamedTuple):
    """A record's inputs to a model: ``signals`` (example, channel, time) in mV and their ``times`` in seconds."""

    signals: Tensor
    times: Tensor


def _is_live(signal: Tensor) -> Tensor:
    """Whether each row of (..., time) varies at all."""
    if has_gaps(signal):
        return signal.nan_to_num(-torch.inf).amax(-1) - signal.nan_to_num(torch.inf).amin(-1) > _FLAT_MV
    return signal.amax(-1) - signal.amin(-1) > _FLAT_MV


def _has_few_gaps(strips: Tensor) -> Tensor | bool:
    return strips.isnan().float().mean(-1) <= _LARGEST_GAP_SHARE if has_gaps(strips) else True


@dataclass(frozen=True)
class Preprocessing:
    """Select leads, resample, remove the baseline, find the beats, reject bad ones and cut windows.

    Attributes:
        fs: Rate of the result in Hz.
        leads: Leads in the model's order.
        before: Seconds before R.
        after: Seconds after R.
        kind: ``"beats"`` for an example per beat, ``"median_beat"`` for one per record, or ``"strips"`` for one per
            ``window``.
        highpass: Cut-off of Lynn's filter in Hz, or None.
        min_quality: Beats under this :func:`beat_quality` are rejected.
        detector: The ``method`` of :func:`detect_beats`.
        reference: Add the subject's reference beat as further channels: the median beat of the first 10 s of a
            reference record, which is the record itself unless another is given.
        window: Seconds per strip. A shorter record is repeated to fill it; the last strip of a longer one ends with it.
        any_leads: Take any subset of the leads, with zeros for those that are absent or flat. Strips always do.
    """

    fs: float
    leads: Sequence[str]
    before: float = 0.25
    after: float = 0.55
    kind: str = "beats"
    highpass: float | None = 0.5
    min_quality: float = 0.8
    detector: str = "learned"
    reference: bool = False
    window: float = 10.0
    any_leads: bool = False

    def __post_init__(self) -> None:
        check_positive(fs=self.fs, before=self.before, after=self.after, window=self.window)
        if self.kind not in _KINDS:
            raise EcgError(f"preprocessing kind must be one of {', '.join(_KINDS)}; got {self.kind!r}")
        leads = [self.leads] if isinstance(self.leads, str) else self.leads
        if not leads:
            raise EcgError("preprocessing needs at least one lead")
        if self.reference and self.kind == "strips":
            raise EcgError("a reference beat goes with beats, not with strips")
        object.__setattr__(self, "leads", tuple(canonical_lead(str(lead)) for lead in leads))

    @property
    def shape(self) -> tuple[int, int]:
        """Channels and samples of one example."""
        if self.kind == "strips":
            return len(self.leads), round(self.window * self.fs)
        return len(self.leads) * (1 + self.reference), len(window_offsets(self.fs, self.before, self.after))

    def settings(self) -> dict[str, Any]:
        return asdict(self) | {"leads": list(self.leads)}

    def reference_beat(self, record: Record) -> Tensor:
        """(leads, time), chosen without looking at labels."""
        windows, times = self._good_beats(record)
        return median_beat(windows[times <= times[0] + _REFERENCE_SECONDS])

    def __call__(self, record: Record, reference_beat: Tensor | None = None) -> Examples:
        """Raises :class:`EcgError` with the cause if the record gives no example."""
        if self.kind == "strips":
            strips, times = self.cut_strips(record)
            causes = self.judge_strips(strips)
            if all(causes):
                raise EcgError(f"{record.name}: {causes[0]}")
            good = torch.tensor([not cause for cause in causes])
            return Examples(self.finish_strips(strips[good]), times[good])
        windows, times = self._good_beats(record)
        if self.kind == "median_beat":
            windows, times = median_beat(windows)[None], times[:1]
        if self.reference:
            reference_beat = self.reference_beat(record) if reference_beat is None else reference_beat
            windows = torch.cat([windows, reference_beat.expand_as(windows)], 1)
        return Examples(windows, times)

    def cut_strips(self, record: Record) -> Examples:
        """The first of three steps to strips, which are apart so that many records can share the other two."""
        present = self._present(record)
        _check_duration(record, min(_SHORTEST_STRIP, self.window))
        # Resampled first, so that a long record's derived leads never exist at its own rate.
        signal, size = record.resample(self.fs).select(present).signal, self.shape[1]
        if signal.shape[-1] < size:
            signal = self._without_baseline(signal).repeat(1, math.ceil(size / signal.shape[-1]))[:, :size]
        # A remainder under a tenth of a window is not worth a strip of its own.
        starts = torch.arange(0, signal.shape[-1] - size // 10, size).clamp(max=signal.shape[-1] - size)
        strips = signal.new_zeros(len(starts), *self.shape)
        for lead, row in zip(present, signal, strict=True):
            strips[:, self.leads.index(lead)] = row.unfold(0, size, 1)[starts]
        return Examples(strips, starts.double() / self.fs)

    def judge_strips(self, strips: Tensor) -> list[str]:
        """Why each of the cut strips cannot be scored, or an empty string."""
        live = _is_live(strips)
        usable = live & _has_few_gaps(strips)
        # Three leads tell as well as twelve whether there is a heart beat.
        rank = usable * (1 + torch.tensor([lead in _DETECTION_LEADS for lead in self.leads]))
        best = rank.argsort(dim=-1, descending=True, stable=True)[:, : len(_DETECTION_LEADS)]
        counts = count_beats((strips * usable[..., None]).take_along_dim(best[..., None], 1), self.fs, self.detector)
        return [
            "" if count >= 2 and any_usable else "too many gaps" if any_live and not any_usable else "no beats found"
            for count, any_live, any_usable in zip(counts, live.any(-1).tolist(), usable.any(-1).tolist(), strict=True)
        ]

    def finish_strips(self, strips: Tensor) -> Tensor:
        """Remove the baseline and bridge gaps. A lead that is flat or mostly gaps counts as absent."""
        usable = _is_live(strips) & _has_few_gaps(strips)
        strips = fill_gaps(strips) if has_gaps(strips) else strips
        return self._without_baseline(strips) * usable[..., None]

    def _present(self, record: Record) -> list[str]:
        present = [lead for lead in self.leads if record.has(lead)]
        if not present:
            raise EcgError(
                f"{record.name}: no lead of {', '.join(self.leads)}; it has {', '.join(record.leads)}. "
                "Name its leads with leads= (--leads on the command line)"
            )
        return present

    def _without_baseline(self, signal: Tensor) -> Tensor:
        return lynn_highpass(signal, self.fs, self.highpass) if self.highpass else signal

    def _good_beats(self, record: Record) -> Examples:
        selected = record.select(self._present(record) if self.any_leads else self.leads)
        _check_duration(record, max(self.before + self.after, 0.5))
        signal = selected.resample(self.fs).signal
        live = _is_live(signal)
        flat = [lead for lead, is_live in zip(selected.leads, live.tolist(), strict=True) if not is_live]
        if flat and not (self.any_leads and live.any()):
            raise EcgError(f"{record.name}: no beats found: flat or empty in lead {', '.join(flat)}")
        signal = self._without_baseline(signal[live])
        beats = detect_beats(signal, self.fs, self.detector)
        if len(beats) == 0:
            raise EcgError(f"{record.name}: no beats found")
        windows = beat_windows(signal, beats, self.fs, self.before, self.after)
        judged = beat_windows(signal, beats, self.fs, min(self.before, _JUDGED[0]), min(self.after, _JUDGED[1]))
        good = (beat_quality(judged) >= self.min_quality) & windows.isfinite().flatten(1).all(-1)
        if not good.any():
            raise EcgError(f"{record.name}: none of its {len(beats)} beats is clean and whole")
        all_leads = windows.new_zeros(int(good.sum()), len(self.leads), windows.shape[-1])
        all_leads[:, [self.leads.index(lead) for lead in selected.leads if lead not in flat]] = windows[good]
        return Examples(all_leads, beats[good].double() / self.fs)


def _check_duration(record: Record, shortest: float) -> None:
    if record.duration < shortest:
        raise EcgError(f"{record.name}: too short: {record.duration:.3g} s, and at least {shortest:g} s is needed")
