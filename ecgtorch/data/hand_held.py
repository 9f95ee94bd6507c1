"""Making a resting ECG look like one from a watch or a hand-held recorder."""

import torch
from torch import Tensor, nn

from ecgtorch._files import PathLike
from ecgtorch.data.augmentation import Augment, log_uniform, uniform
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision

# Most such devices lie between the hands. The others lie between the right hand and the left leg.
_LEAD_I_SHARE = 0.75
_HIGHEST_CUTOFF = 0.9


class HandHeld(nn.Module):
    """Keeps lead I or II alone in a share of (batch, lead, time), with a dry electrode's noise and a device's filters.

    Args:
        fs: Sampling rate in Hz.
        share: Of the batch. Its first two leads must be I and II.
        flip: Chance that the lead is upside down.
        nstdb: As for :class:`Augment`.
        **others: Keywords of :class:`Augment`, for the rest of the batch.

    >>> HandHeld(fs=100, share=1.0)(torch.randn(8, 12, 1000)).any(-1).sum(-1).tolist()
    [1, 1, 1, 1, 1, 1, 1, 1]
    """

    def __init__(
        self, fs: float, share: float = 0.1, flip: float = 0.08, nstdb: PathLike | None = None, **others: float
    ) -> None:
        super().__init__()
        if not 0 <= share <= 1:
            raise EcgError(f"share must be from 0 to 1, got {share!r}")
        self.fs, self.share, self.others = fs, share, Augment(fs, nstdb=nstdb, **others)
        self.disturb = Augment(
            fs, gain=0.2, flip=flip, filtered=0.7, lowest_cutoff=22, noisy=0.8, noise=1.0, bursts=0.4, nstdb=nstdb
        )

    def _without_drift(self, x: Tensor) -> Tensor:
        """Devices take it out with a steep filter that shifts no phase, and which still bends a slow heart's T wave."""
        length = x.shape[-1]
        frequency = torch.fft.rfftfreq(2 * length, 1 / self.fs, device=x.device)
        ratio = (frequency / log_uniform(x, 0.3, _HIGHEST_CUTOFF, 1, 1)) ** 4
        return torch.fft.irfft(torch.fft.rfft(torch.cat([x, x.flip(-1)], -1)) * (ratio / (1 + ratio)))[..., :length]

    def disturbed(self, lone: Tensor) -> Tensor:
        """(batch, 1, time) as such a device would record it."""
        with full_precision(lone):
            return self._without_drift(self.disturb(lone))

    @torch.no_grad()
    def forward(self, x: Tensor) -> Tensor:
        changed = self.others(x)
        rows = torch.randperm(len(x), device=x.device)[: round(self.share * len(x))]
        if not len(rows):
            return changed
        leads = (uniform(rows, 0, 1) > _LEAD_I_SHARE).long().clamp(max=x.shape[1] - 1)
        lone = self.disturbed(x[rows, leads, None])
        kept = torch.arange(x.shape[1], device=x.device) == leads[:, None]
        # A record that lacks the lead stays as it is, since nothing would be left of it.
        changed[rows] = torch.where(lone.any(-1, keepdim=True), lone * kept[..., None], changed[rows])
        return changed
