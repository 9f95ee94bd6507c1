"""Beats from the detector network's frames."""

from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.functional._common import joined, widest_float
from ecgtorch.functional._padded import places_of, within

_CORE, _MARGIN = 8000, 400
_THRESHOLD = 0.5


def learned_beats(
    network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None, fs: float
) -> tuple[Tensor, Tensor]:
    """(batch, lead, time) -> approximate times of the complexes in seconds (batch, slot), and their counts."""
    signal, lengths = network.at_own_rate(signal, lengths, fs)
    count = -(-signal.shape[-1] // network.hop)
    probabilities = joined(network.pieces(signal, lengths, live, _CORE, _MARGIN), count)[:, 0].sigmoid()
    if lengths is not None:
        probabilities = probabilities * within((lengths + network.hop - 1) // network.hop, count)
    padded = pad(probabilities, (1, 1))
    before, after = padded[:, :-2], padded[:, 2:]
    # The network shares a beat between the two frames around it.
    total = before + probabilities + after
    is_beat = (probabilities > before) & (probabilities >= after) & (total > _THRESHOLD)
    # No two peaks are neighbours, so half of the frames is room for all.
    frames, counts = places_of(is_beat, (count + 1) // 2)
    shift = ((after - before) / total.clamp(min=_THRESHOLD)).gather(-1, frames)
    return (frames.to(widest_float(signal)) + shift) * network.hop / network.fs, counts
