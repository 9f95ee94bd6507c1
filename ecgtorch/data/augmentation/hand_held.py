"""Making a resting ECG look like one from a watch or a hand-held recorder."""

import torch
from torch import Tensor, nn

from ecgtorch.data.augmentation.augment import Augment, filter_mirrored, log_uniform, uniform
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.tensors import full_precision
from ecgtorch.transforms.printing import attributes_text

# Most such devices lie between the hands. The others lie between the right hand and the left leg.
_LEAD_I_SHARE = 0.75
# The range in Hz from which the cut-off of a device's high-pass is drawn.
_CUTOFF_HZ = (0.3, 0.9)


class HandHeld(nn.Module):
    """Makes some training signals (batch, lead, time) look as if a watch or a hand-held device had recorded them.

    Those items keep only lead I or II, and get a dry electrode's noise and such a device's filters.

    Args:
        fs: The sampling rate in Hz.
        share: The share of the batch that is changed in this way. The batch's first two leads must be I and II.
        flip: The chance that the lone lead is upside down.
        nstdb: The folder of the MIT-BIH Noise Stress Test Database, to add its noise too.
        **others: The keywords of :class:`Augment`, which changes the rest of the batch.

    >>> HandHeld(fs=100, share=1.0)(torch.randn(8, 12, 1000)).any(-1).sum(-1).tolist()
    [1, 1, 1, 1, 1, 1, 1, 1]
    """

    def __init__(
        self, fs: float, share: float = 0.1, flip: float = 0.08, nstdb: PathLike | None = None, **others: float
    ) -> None:
        super().__init__()
        if not 0 <= share <= 1:
            raise EcgError(f"share must be from 0 to 1, got {share!r}")
        self.fs = fs
        self.share = share
        self.others = Augment(fs, nstdb=nstdb, **others)
        self.disturb = Augment(
            fs, gain=0.2, flip=flip, filtered=0.7, lowest_cutoff=22, noisy=0.8, noise=1.0, bursts=0.4, nstdb=nstdb
        )

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "share")

    def _without_drift(self, x: Tensor) -> Tensor:
        """Devices take it out with a steep filter that shifts no phase, and which still bends a slow heart's T wave."""
        cutoff = log_uniform(x, *_CUTOFF_HZ, 1, 1)

        def response(frequency: Tensor) -> Tensor:
            ratio = (frequency / cutoff) ** 4
            return ratio / (1 + ratio)

        return filter_mirrored(x, self.fs, response)

    def disturbed(self, lone: Tensor) -> Tensor:
        """Return single leads (batch, 1, time) as such a device would record them."""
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
