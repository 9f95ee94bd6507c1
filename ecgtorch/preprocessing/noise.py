"""Whether the heart shows clearly enough in a strip for a diagnosis."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.beats.frames import shipped
from ecgtorch.beats.species import TimeScale
from ecgtorch.functional._common import full_precision, is_readable
from ecgtorch.functional._padded import for_chosen, in_steps
from ecgtorch.models import RobustDetector

#: The mean quality that a strip's best lead needs. It was set so that 98 % of the hand-held recordings of a normal
#: rhythm in the Challenge of 2017 have such a strip.
LEAST_QUALITY = 0.64
# A lead is drowned, as under a loose electrode, if its mean size in mV and that over its RMS are more than these,
# and its quality is less. Noise fills the time between the beats, where an ECG is near zero.
_DROWNED_MV, _DROWNED_FILL, _DROWNED_QUALITY = 0.15, 0.68, 0.3
# Three leads tell as well as twelve whether there is a heart beat.
_JUDGED_LEADS = ("II", "V2", "V5")


class BestLeads(nn.Module):
    """The ``preferred`` leads of (strip, lead, time). Others stand in for those that are not ``usable``, then zeros."""

    preference: Tensor

    def __init__(self, leads: Sequence[str], preferred: Sequence[str] = _JUDGED_LEADS) -> None:
        super().__init__()
        self.count = min(len(preferred), len(leads))
        ranks = [len(leads) * (lead in preferred) + len(leads) - row for row, lead in enumerate(leads)]
        self.register_buffer("preference", torch.tensor(ranks), persistent=False)

    def forward(self, strips: Tensor, usable: Tensor) -> Tensor:
        best = (usable * self.preference).topk(self.count).indices
        chosen = strips.detach().gather(1, best[..., None].expand(-1, -1, strips.shape[-1]))
        return torch.where(usable.gather(1, best)[..., None], chosen, 0.0)


class NoiseCheck(nn.Module):
    """(strip, lead, time) at ``fs`` -> (strip,): whether no lead has ``LEAST_QUALITY``, by the shipped detector."""

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs, self.detector = fs, shipped("detector")

    def _quality(self, strips: Tensor) -> Tensor:
        network = self.detector.network
        assert isinstance(network, RobustDetector)
        signal, _ = self.detector.at_own_rate(strips, None, self.fs, TimeScale.of("human", strips))
        signal, moves = self.detector.without_flat_leads(signal)
        return torch.where(moves, network.lead_quality(signal).sigmoid().mean(-1), 0.0).amax(1)

    @torch.no_grad()
    def drowned_leads(self, strips: Tensor) -> Tensor:
        """(strip, lead), for strips without baseline."""
        size = in_steps(lambda some: some.abs().mean(-1), strips)
        is_suspect = (size > _DROWNED_MV) & (size > _DROWNED_FILL * strips.norm(dim=-1) / strips.shape[-1] ** 0.5)
        if is_readable(is_suspect) and not is_suspect.any():
            return is_suspect
        return is_suspect & (for_chosen(self._quality, strips[:, :, None], is_suspect) < _DROWNED_QUALITY)

    @torch.no_grad()
    def forward(self, strips: Tensor) -> Tensor:
        with full_precision(strips):
            if not is_readable(strips) or strips.shape[1] == 1:
                return self._quality(strips) < LEAST_QUALITY
            # The first lead is good enough in most strips.
            is_noisy = self._quality(strips[:, :1]) < LEAST_QUALITY
            if is_noisy.any():
                is_noisy[is_noisy.clone()] = self._quality(strips[is_noisy, 1:]) < LEAST_QUALITY
        return is_noisy
