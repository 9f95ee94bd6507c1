"""Whether the heart shows clearly enough in a strip for a diagnosis."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.beats.frames import ZERO_CROSSINGS, shipped, shipped_helper
from ecgtorch.functional.gaps import bridged
from ecgtorch.functional.lynn import highpass_padded
from ecgtorch.functional.resampling import resample_padded
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.preprocessing.checks import is_live
from ecgtorch.tensors import full_precision, is_readable
from ecgtorch.tensors.padded import for_chosen, in_steps
from ecgtorch.transforms.printing import attributes_text

#: The mean quality that the best of a strip's leads needs.
LEAST_QUALITY = 0.64
# A lone lead is noise under this range of quality and clear over it. Within it, a network that learned from
# cardiologists decides, by these log odds. They leave 97 % of the Challenge 2017's normal rhythms a clear strip.
_DOUBTFUL_QUALITY, _MOST_LONE_NOISE = (0.5, 0.85), -2.0
# The rate and the high-pass in Hz with which that network was trained.
_LONE_RATE, _LONE_HIGHPASS = 100, 0.5
# A lead is drowned, as under a loose electrode, if it passes three tests. Its mean size is over this many mV.
_DROWNED_MV = 0.15
# Its mean size is over this share of its RMS, since noise fills the time between beats, where an ECG is near zero.
_DROWNED_FILL = 0.68
# And the detector judges its quality to be under this.
_DROWNED_QUALITY = 0.3
# Three leads tell as well as twelve whether there is a heart beat.
_JUDGED_LEADS = ("II", "V2", "V5")


class BestLeads(nn.Module):
    """The ``preferred`` leads of (strip, lead, time). Others stand in for those that are not ``usable``, then zeros."""

    preference: Tensor

    def __init__(self, leads: Sequence[str], preferred: Sequence[str] = _JUDGED_LEADS) -> None:
        super().__init__()
        self.preferred = tuple(preferred)
        self.count = min(len(preferred), len(leads))
        ranks = [len(leads) * (lead in preferred) + len(leads) - row for row, lead in enumerate(leads)]
        self.register_buffer("preference", torch.tensor(ranks), persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "preferred", "count")

    def forward(self, strips: Tensor, usable: Tensor) -> Tensor:
        ranks, best = (part[..., None] for part in (usable * self.preference).topk(self.count))
        return torch.where(ranks > 0, strips.detach().gather(1, best.expand(-1, -1, strips.shape[-1])), 0.0)


class NoiseCheck(nn.Module):
    """(strip, lead, time) at ``fs``, as :class:`BestLeads` gives it -> (strip,): whether no lead is clear enough."""

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs = check_ecg_rate(fs)
        self.detector = shipped("detector")
        self.lone_network = shipped_helper("lone-lead-noise")

    def extra_repr(self) -> str:
        return attributes_text(self, "fs")

    def _quality(self, strips: Tensor) -> Tensor:
        """(strip, lead), with 0 for a flat lead."""
        network = self.detector.network
        signal, _ = resample_padded(bridged(strips), None, self.fs, self.detector.fs, ZERO_CROSSINGS, has_gaps=False)
        signal, moves = self.detector.without_flat_leads(signal)
        return torch.where(moves, network.lead_quality(signal).sigmoid().mean(-1), 0.0)

    @torch.no_grad()
    def lead_qualities(self, strips: Tensor) -> Tensor:
        """(strip, lead). Where every lead has to be judged anyway, the methods below can share this."""
        return in_steps(self._quality, strips)

    @torch.no_grad()
    def drowned_leads(self, strips: Tensor, qualities: Tensor | None = None) -> Tensor:
        """(strip, lead), for strips without baseline."""
        size = in_steps(lambda some: some.abs().mean(-1), strips)
        is_suspect = (size > _DROWNED_MV) & (size > _DROWNED_FILL * strips.norm(dim=-1) / strips.shape[-1] ** 0.5)
        if is_readable(is_suspect) and not is_suspect.any():
            return is_suspect
        if qualities is None:
            qualities = for_chosen(self._quality, strips[:, :, None], is_suspect)[..., 0]
        return is_suspect & (qualities < _DROWNED_QUALITY)

    def _lone_noise(self, leads: Tensor) -> Tensor:
        """The log odds of noise in each of (strip, 1, time), alike for either polarity."""
        signal, _ = resample_padded(bridged(leads), None, self.fs, _LONE_RATE)
        signal = highpass_padded(signal, None, _LONE_RATE, _LONE_HIGHPASS)
        both = self.lone_network(torch.stack([signal, -signal], 1).flatten(0, 1))
        return both.unflatten(0, (-1, 2))[..., 0].mean(1)

    def _sufficient_quality(self, strips: Tensor, is_lone: Tensor) -> Tensor:
        """That of the best lead, or of the first if it has ``LEAST_QUALITY``, as it has in most strips."""
        if not is_readable(strips):
            return self._quality(strips).amax(1)
        quality = self._quality(strips[:, :1])[:, 0]
        needs_others = (quality < LEAST_QUALITY) & ~is_lone
        if needs_others.any():
            quality[needs_others] = self._quality(strips[needs_others, 1:]).amax(1)
        return quality

    @torch.no_grad()
    def forward(self, strips: Tensor, qualities: Tensor | None = None) -> Tensor:
        with full_precision(strips):
            is_lone = is_live(strips).sum(-1) <= 1
            low, high = _DOUBTFUL_QUALITY
            quality = self._sufficient_quality(strips, is_lone) if qualities is None else qualities.amax(1)
            is_noisy = quality < torch.where(is_lone, low, LEAST_QUALITY)
            is_doubtful = is_lone & ~is_noisy & (quality < high)
            if is_readable(is_doubtful) and not is_doubtful.any():
                return is_noisy
            noise = for_chosen(self._lone_noise, strips[:, None, :1], is_doubtful[:, None])[:, 0]
        return is_noisy | (is_doubtful & (noise > _MOST_LONE_NOISE))
