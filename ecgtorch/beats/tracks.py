"""What the beat networks find, laid out over time as further channels for another network."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.nn.functional import cosine_similarity, pad

from ecgtorch.beats.detection.finder import BeatFinder, Detection
from ecgtorch.beats.detection.pauses import pauses_in
from ecgtorch.beats.frames import shipped, shipped_classifier
from ecgtorch.beats.types.classification import type_logits
from ecgtorch.beats.types.comparison import BEFORE, OWN_INTERVAL, TIMING_GAIN, Comparison, compare_beats
from ecgtorch.beats.waves.delineation import find_waves
from ecgtorch.beats.waves.intervals import intervals_ms, rr_intervals
from ecgtorch.models.bundle import helper_folder
from ecgtorch.models.tracks import TRACKS
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import take

# The pulse track falls from 1 at a beat to 0 within these seconds.
_PULSE_SECONDS = 0.05
# The samples of a comparison's window that hold the P wave, from 300 to 70 ms before the beat.
_P_STRETCH = slice(0, BEFORE - 7)
# Those that hold the complex, from 70 ms before the beat to 90 ms after it.
_COMPLEX = slice(BEFORE - 7, BEFORE + 9)
# Intervals are clipped to this many seconds, since a longer pause says no more about the rhythm.
_LONGEST_RR = 3.0


def _spread(windows: Tensor) -> Tensor:
    """(batch, slot, lead * time) without each lead's mean."""
    return (windows - windows.mean(-1, keepdim=True)).flatten(2)


def _shapes(compared: Comparison) -> dict[str, Tensor]:
    weights = compared.weights[..., None].sqrt()
    own, usual = compared.windows * weights, compared.usual * weights
    own_p, usual_p = _spread(own[..., _P_STRETCH]), _spread(usual[..., _P_STRETCH])
    own_size, usual_size = (_spread(windows[..., _COMPLEX]).norm(dim=-1) + 1e-9 for windows in (own, usual))
    return {
        "likeness": compared.likeness,
        "size": (own_size / usual_size).log().clamp(-2, 2),
        "p_likeness": cosine_similarity(own_p, usual_p, -1, 1e-12),
        "p_size": (usual_p.norm(dim=-1) / usual_size).clamp(max=1),
    }


def _nearest_beats(detection: Detection) -> Tensor:
    """(batch, time): the slot of the beat that is nearest to each sample."""
    samples, present = detection.beats.samples, detection.beats.present
    halfway = (samples[:, :-1] + samples[:, 1:] + 1) // 2
    steps = samples.new_zeros(samples.shape[0], detection.signal.shape[-1] + 1)
    # The last place takes all that is not wanted.
    places = torch.where(present[:, 1:], halfway, detection.signal.shape[-1])
    return steps.scatter(-1, places, torch.ones_like(places))[:, :-1].cumsum(-1)


def _border_on_gaps(detection: Detection, rr_ms: Tensor) -> Tensor:
    """(batch, slot): whether a gap hides the interval before or after each beat. The record's start is no gap."""
    is_cut = pad((rr_ms.isnan() & detection.beats.present)[:, 1:], (1, 1))
    return is_cut[:, :-1] | is_cut[:, 1:]


class TrackMaker(nn.Module):
    """A human's (batch, lead, time) at ``fs``, and the times (batch, count) in seconds -> (batch, track, count).

    It also gives (batch, count): which of those times lie in a gap, or belong to a beat whose interval a gap hides.
    Last come the pauses. With ``is_first``, they come from the networks that earlier models were trained with.
    """

    def __init__(self, fs: float, is_first: bool = False) -> None:
        super().__init__()
        self.is_first = is_first
        self.finder = BeatFinder(fs, shipped("detector"), "human")
        self.delineator = shipped(helper_folder("delineator-1") if is_first else "delineator")
        self.classifier = shipped_classifier(helper_folder("beat-types-1") if is_first else "beat-types")

    def _per_beat(self, detection: Detection, rr_ms: Tensor) -> dict[str, Tensor]:
        waves = find_waves(self.delineator, detection, by_height=not self.is_first)
        intervals = intervals_ms(rr_ms, detection.fs, detection.scale, waves.bounds)
        before = (rr_ms / 1000).clamp(max=_LONGEST_RR)
        after = pad(before, (0, 1), value=torch.nan)[:, 1:]
        with full_precision(detection.signal):
            compared = compare_beats(detection)
            types = type_logits(self.classifier, detection, compared).softmax(-1)
        return _shapes(compared) | {
            "rr_before": before,
            "rr_after": after,
            "rr_change": (after / before).log(),
            "earliness": compared.timings[..., OWN_INTERVAL] / -TIMING_GAIN,
            "supraventricular": types[..., BEAT_TYPES.index("S")],
            "ventricular": types[..., BEAT_TYPES.index("V")] + types[..., BEAT_TYPES.index("F")],
            "unreadable": types[..., BEAT_TYPES.index("Q")],
            **{name: intervals[f"{name}_ms"] / 1000 for name in ("pr", "qrs", "qt")},
        }

    def _rows(
        self, detection: Detection, rr_ms: Tensor, seconds: Tensor, slots: Tensor, known: Tensor
    ) -> Iterator[Tensor]:
        distance = (seconds - detection.beats.samples.gather(-1, slots).to(seconds.dtype) / detection.fs).abs()
        has_beats = detection.beats.counts[:, None] > 0
        yield (1 - distance / _PULSE_SECONDS).clamp(min=0) * has_beats
        yield (detection.quality.at(seconds) * known).amax(1)
        per_beat = self._per_beat(detection, rr_ms)
        for name in TRACKS[2:]:
            yield (per_beat[name].nan_to_num(0, 0, 0) * has_beats).to(detection.signal.dtype).gather(-1, slots)

    @torch.no_grad()
    def forward(self, signal: Tensor, lengths: Tensor | None, seconds: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        detection = self.finder.detect(signal, lengths)
        peaks = detection.beats.samples.to(detection.scale.factors.dtype).masked_fill(
            ~detection.beats.present, torch.nan
        )
        rr_ms = rr_intervals(detection.signal, detection.lengths, detection.fs, detection.scale, peaks)
        samples = (seconds * detection.fs).long().clamp(max=detection.signal.shape[-1] - 1)
        slots = _nearest_beats(detection).gather(-1, samples)
        known = take(detection.signal, samples).isfinite()
        tracks = torch.stack([row.to(signal.dtype) for row in self._rows(detection, rr_ms, seconds, slots, known)], 1)
        is_broken = ~known.any(1) | _border_on_gaps(detection, rr_ms).gather(-1, slots)
        return tracks, is_broken, pauses_in(detection.beats, signal, detection.fs)
