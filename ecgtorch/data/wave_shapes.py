"""Model-labelled measurements of a strip's usual beat: its intervals, and the size and shape of its waves."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.beats.detection.finder import BeatFinder
from ecgtorch.beats.frames import shipped
from ecgtorch.beats.waves.delineation import find_waves
from ecgtorch.preprocessing.guard.noise import BestLeads
from ecgtorch.preprocessing.tracked_strips import MARKED_LEADS
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import take
from ecgtorch.transforms.printing import attributes_text

# In seconds from its R wave: the ends of the usual beat, and the stretch by whose level the beats are laid together.
_BEAT, _QUIET = (-0.36, 0.64), (-0.12, -0.04)
# In seconds from the onset of the complex: the isoelectric stretch, and the one in which a Q wave lies.
_REST, _INITIAL = (-0.02, -0.005), (0.01, 0.04)
# In seconds from the end of the complex: where the ST level is read.
_ST = (0.04, 0.08)
# As shares of the time from the end of the complex to that of the T wave: where the T wave is read.
_T_WAVE = (0.5, 0.87)
# In mV: a complex that has risen by the first has had its Q wave, which counts while it is deeper than the second.
_RISEN, _SUNK = 0.05, 0.02
# In mV. It is added to a complex's size, so that a share of a flat one is finite.
_LEAST_SIZE = 0.05
# The time of the R peak is a mean over the complex, whose weights rise this steeply with the height.
_PEAK_SHARPNESS = 8
_POINTS = 21


class Measurements(NamedTuple):
    """Values by name, which are NaN where a lead or a wave is absent. Levels are in mV, and times in seconds.

    Attributes:
        per_lead: Tables (batch, lead).
        overall: Rows (batch,).
    """

    per_lead: dict[str, Tensor]
    overall: dict[str, Tensor]


def _median(x: Tensor) -> Tensor:
    """Along the last axis, past any NaN. ``nanmedian`` has no deterministic kernel on a GPU."""
    x = pad(x, (0, 1), value=torch.nan)
    middle = (x.isfinite().sum(-1, keepdim=True) - 1).clamp(min=0) // 2
    return x.sort(-1).values.gather(-1, middle)[..., 0]


def _of_complex(qrs: Tensor, initial: Tensor, width: Tensor) -> dict[str, Tensor]:
    """From points (batch, lead, point) across the complex and across its start, and its ``width`` (batch, 1)."""
    r, s = qrs.amax(-1).clamp(min=0), (-qrs.amin(-1)).clamp(min=0)
    size = r + s + _LEAST_SIZE
    has_not_risen = (qrs >= _RISEN).cumsum(-1) == 0
    shares = torch.linspace(0, 1, _POINTS, device=qrs.device)
    return {
        "r": r,
        "s": s,
        "balance": (r - s) / size,
        "area": qrs.mean(-1),
        "initial": initial.mean(-1),
        "initial_share": initial[..., : 2 * _POINTS // 3].mean(-1) / size,
        "at_20_ms": initial[..., _POINTS // 3],
        "at_30_ms": initial[..., 2 * _POINTS // 3],
        "terminal": qrs[..., 2 * _POINTS // 3 :].mean(-1),
        "q_depth": (-qrs * has_not_risen).amax(-1).clamp(min=0),
        "q_time": (has_not_risen & (qrs < -_SUNK)).float().mean(-1) * width + 0 * size,
        "r_time": (qrs * (_PEAK_SHARPNESS / size[..., None])).softmax(-1) @ shares * width,
    }


class WaveShapes(nn.Module):
    """Measures the median beat of each strip (batch, lead, time), within the bounds that the ``delineator`` finds.

    The strips are a human's, in mV, with zeros for absent leads.
    """

    def __init__(self, fs: float, leads: Sequence[str]) -> None:
        super().__init__()
        self.fs = fs
        self.marked_leads = BestLeads(leads, MARKED_LEADS)
        self.finder = BeatFinder(fs, shipped("detector"), "human")
        self.delineator = shipped("delineator")

    def extra_repr(self) -> str:
        return attributes_text(self, "fs")

    def _median_beat(self, strips: Tensor, peaks: Tensor) -> Tensor:
        first, last, start, end = (round(seconds * self.fs) for seconds in (*_BEAT, *_QUIET))
        places = peaks[..., None] + torch.arange(first, last, device=peaks.device)
        is_inside = (places >= 0) & (places < strips.shape[-1])
        beats = take(strips, torch.where(is_inside, places, 0).long().flatten(1)).unflatten(-1, places.shape[1:])
        beats = beats.masked_fill(~is_inside[:, None], torch.nan)
        return _median((beats - beats[..., start - first : end - first].nanmean(-1, keepdim=True)).mT)

    def _across(self, beat: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """(batch, lead, point) of the median beat, between two times (batch,) from its R wave."""
        seconds = start[:, None].lerp(end[:, None], torch.linspace(0, 1, _POINTS, device=beat.device))
        places = (seconds * self.fs - round(_BEAT[0] * self.fs)).clamp(0, beat.shape[-1] - 1)
        before = places.nan_to_num().long().clamp(max=beat.shape[-1] - 2)
        return take(beat, before).lerp(take(beat, before + 1), (places - before)[:, None])

    def _per_lead(self, beat: Tensor, at: dict[str, Tensor]) -> dict[str, Tensor]:
        onset, j_point, t_end = at["qrs_on"], at["qrs_off"], at["t_off"]
        beat = beat - self._across(beat, onset + _REST[0], onset + _REST[1]).mean(-1, keepdim=True)
        initial = self._across(beat, onset + _INITIAL[0], onset + _INITIAL[1])
        found = _of_complex(self._across(beat, onset, j_point), initial, (j_point - onset)[:, None])
        st, p = self._across(beat, j_point + _ST[0], j_point + _ST[1]), self._across(beat, at["p_on"], at["p_off"])
        t = self._across(beat, j_point.lerp(t_end, _T_WAVE[0]), j_point.lerp(t_end, _T_WAVE[1]))
        return found | {
            "j": self._across(beat, j_point, j_point + _ST[0] / 2).mean(-1),
            "st": st.mean(-1),
            "st_rise": st[..., -1] - st[..., 0],
            "t": t.mean(-1),
            "t_share": t.mean(-1) / (found["r"] + found["s"] + _LEAST_SIZE),
            "p": p.mean(-1),
            "p_end": p[..., 2 * _POINTS // 3 :].mean(-1),
        }

    @torch.no_grad()
    def forward(self, strips: Tensor) -> Measurements:
        with full_precision(strips):
            is_present = strips.any(-1)
            detection = self.finder.detect(self.marked_leads(strips, is_present))
            beats, bounds = detection.beats, find_waves(self.delineator, detection).bounds
            peaks = beats.samples.to(strips.dtype).masked_fill(~beats.present, torch.nan)
            at = {name: _median(samples.to(strips.dtype) - peaks) / self.fs for name, samples in bounds.items()}
            beat = self._median_beat(strips.masked_fill(~is_present[..., None], torch.nan), peaks)
            per_lead = self._per_lead(beat, at)
        rr = pad(peaks, (0, 3), value=torch.nan).diff() / self.fs
        changes, usual = rr.diff().abs(), _median(rr)
        overall = {
            "rr": usual,
            "mean_rr": rr.nanmean(-1),
            "usual_rr_change": _median(changes),
            "largest_rr_change": changes.nan_to_num().amax(-1) + 0 * usual,
            "p_share": bounds["p_on"].isfinite().sum(-1) / beats.counts,
            "p_time": at["p_off"] - at["p_on"],
            "pr": at["qrs_on"] - at["p_on"],
            "qrs": at["qrs_off"] - at["qrs_on"],
            "qt": at["t_off"] - at["qrs_on"],
            "qtc": (at["t_off"] - at["qrs_on"]) / usual.sqrt(),
        }
        return Measurements(per_lead, overall)
