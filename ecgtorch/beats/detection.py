"""The beat detector, over its methods."""

from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.beats.fiducial import place_r
from ecgtorch.beats.frames import FrameNetwork, shared, shipped
from ecgtorch.beats.learned_detector import learned_beats
from ecgtorch.beats.table import BeatTable
from ecgtorch.beats.wavelet_detector import wavelet_beats
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.io.record import as_leads, check_rate

SHORTEST_STRIP = 0.4
LOWEST_RATE = 40.0


class BeatFinder(nn.Module):
    """Finds the beats of (batch, lead, time) at ``fs``, with a detector ``network`` or else with wavelets.

    Rows end at their ``lengths`` and are NaN beyond. Leads where ``live`` (batch, lead) is false must be zero.
    """

    def __init__(self, fs: float, network: FrameNetwork | None) -> None:
        super().__init__()
        if fs < LOWEST_RATE:
            raise EcgError(f"beat detection needs fs of at least {LOWEST_RATE:g} Hz, got {fs:g}")
        self.fs, self.network = check_ecg_rate(fs), network

    @classmethod
    def by_method(cls, fs: float, method: str) -> "BeatFinder":
        return cls(fs, shipped("detector") if _is_learned(method) else None)

    def _rough(self, signal: Tensor, lengths: Tensor | None, live: Tensor | None) -> tuple[Tensor, Tensor]:
        if self.network is None:
            return wavelet_beats(signal, lengths, self.fs)
        return learned_beats(self.network, signal, lengths, live, self.fs)

    def count(self, signal: Tensor) -> Tensor:
        """(batch,), without the work of placing each beat."""
        with full_precision(signal):
            return self._rough(signal.detach(), None, None)[1]

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> BeatTable:
        signal = signal.detach()
        with full_precision(signal):
            return place_r(signal, lengths, live, self.fs, *self._rough(signal, lengths, live))

    def of_one(self, leads: Tensor) -> Tensor:
        """The sample indices of the beats of (lead, time)."""
        if leads.shape[-1] < SHORTEST_STRIP * self.fs:
            raise EcgError(f"beat detection needs at least {SHORTEST_STRIP:g} s, got {leads.shape[-1] / self.fs:.3g} s")
        with torch.no_grad():
            samples, counts = self(leads[None])
        return samples[0, : int(counts)]


def _is_learned(method: str) -> bool:
    if method not in ("learned", "wavelet"):
        raise EcgError(f"method must be learned or wavelet, got {method!r}")
    return method == "learned"


def detect_beats(signal: Any, fs: float, method: str = "learned") -> Tensor:
    """Find the QRS complexes of one lead or many.

    Polarity, unit and offset do not matter. A flat line or pure noise gives no beats, and nor does a gap.

    Args:
        signal: (time,) or (leads, time), NaN in gaps.
        fs: Sampling rate in Hz.
        method: ``"learned"`` runs the shipped ``detector``; ``"wavelet"`` thresholds the energy of two wavelets.

    Returns:
        Sorted int64 sample indices, each at the dominant peak of its complex, on the signal's device.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(duration=10, heart_rate=60).record
    >>> len(detect_beats(record.signal, record.fs))
    10
    """
    leads = as_leads(signal)
    return BeatFinder(check_rate(fs), shared("detector", leads.device) if _is_learned(method) else None).of_one(leads)
