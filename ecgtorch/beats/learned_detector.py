"""Beats from the detector network's frames."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.frames import FrameNetwork, shipped
from ecgtorch.functional._common import joined

_CORE, _MARGIN = 8000, 400
_THRESHOLD = 0.5


def _peaks(probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """Which frames of (..., frame) hold a beat, and how far from their centres, in frames."""
    padded = pad(probabilities, (1, 1))
    before, after = padded[..., :-2], padded[..., 2:]
    # The network shares a beat between the two frames around it.
    total = before + probabilities + after
    return (probabilities > before) & (probabilities >= after) & (total > _THRESHOLD), (after - before) / total


def learned_beats(leads: Tensor, fs: float, network: FrameNetwork | None = None) -> Tensor:
    """(leads, time) -> approximate times of the complexes, in seconds."""
    network = network or shipped("detector")
    signal = network.at_own_rate(leads, fs)[None]
    is_beat, shift = _peaks(
        joined(network.pieces(signal, _CORE, _MARGIN), -(-signal.shape[-1] // network.hop))[0, 0].sigmoid()
    )
    frames = is_beat.nonzero()[:, 0]
    return (frames.double() + shift[frames]) * network.hop / network.fs


def learned_counts(strips: Tensor, fs: float) -> list[int]:
    """The number of beats in each of (strip, lead, time)."""
    network = shipped("detector")
    logits = [network(network.at_own_rate(batch, fs)) for batch in strips.split(64)]
    return _peaks(torch.cat(logits)[:, 0].sigmoid())[0].sum(-1).tolist()
