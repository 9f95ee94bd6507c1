"""Beats from the detector network's frames."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.table import RoughBeats
from ecgtorch.functional._common import is_readable, joined, widest_float
from ecgtorch.functional._padded import excerpts, in_steps, lengths_of, places_of, within
from ecgtorch.functional.lynn import moving_sum
from ecgtorch.models import RobustDetector

# In the network's samples: the stretches into which a long signal is cut, and their margins. The first pair is for a
# detector of one stage. The second stage's stretches are short, about 10 s, since it runs only on those in doubt.
_CORE, _MARGIN = 8000, 400
_FIRST_CORE, _FIRST_MARGIN = 16384, 384
_SECOND_CORE, _SECOND_MARGIN = 1024, 256
# A peak is a beat above this probability.
_THRESHOLD = 0.5
# The second stage is called where a peak's probability lies between these two, or no lead has a good quality.
_DOUBTFUL_FROM, _DOUBTFUL_TO = 0.1, 0.8
_GOOD_QUALITY = 0.6
# A doubt spreads over this many frames to either side, so that the two stages do not meet at a doubtful beat.
_DOUBT_REACH = 2
# Where no lead has this quality, a beat counts only as part of a run.
_LEAST_LONE_QUALITY = 0.35
# A run is this many beats within this many frames to either side, which are 3.2 s at 100 Hz.
_LEAST_RUN, _RUN_REACH = 4, 40


def _peaks(probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """Two tables (batch, frame): a beat's probability at each peak, 0 elsewhere, and its shift from that frame."""
    padded = pad(probabilities, (1, 1))
    before, after = padded[:, :-2], padded[:, 2:]
    # The network shares a beat between the two frames around it.
    total = before + probabilities + after
    is_peak = (probabilities > before) & (probabilities >= after)
    shift = (after - before) / total.clamp(min=_THRESHOLD)
    return total * is_peak, shift


def first_stage(network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None) -> Tensor:
    """(batch, 1 + lead, frame): the probability of a beat, and each lead's quality. ``signal`` is at its own rate."""
    detector = network.network
    assert isinstance(detector, RobustDetector)

    def look(stretches: Tensor, sizes: Tensor | None, used: Tensor | None) -> Tensor:
        stretches, moves = network.without_flat_leads(stretches)
        used = moves if used is None else moves & used
        beats, quality = detector.first_look(stretches, sizes, used)
        per_frame = (quality.sigmoid() * used[..., None]).repeat_interleave(detector.quality_hop // network.hop, -1)
        return torch.cat([beats.sigmoid(), per_frame[..., : beats.shape[-1]]], 1)

    count = network.count_frames(signal.shape[-1])
    return joined(network.pieces(signal, lengths, live, _FIRST_CORE, _FIRST_MARGIN, look), count)


def _with_second_stage(
    network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None, first: Tensor, doubts: Tensor
) -> Tensor:
    """The ``first`` probabilities (batch, frame), with the second stage's in each stretch that has ``doubts``."""
    length = signal.shape[-1]
    width = _SECOND_CORE + 2 * _SECOND_MARGIN
    count = max(-(-(length - _SECOND_MARGIN) // _SECOND_CORE), 1)
    core = _SECOND_CORE // network.hop
    skip = _SECOND_MARGIN // network.hop
    # The first stretch also takes the frames of its early margin.
    frames = torch.arange(first.shape[-1], device=first.device)
    stretch = ((frames - skip).clamp(min=0) // core).expand_as(first)
    chosen = first.new_zeros(first.shape[0], count).scatter_add(-1, stretch, doubts.to(first.dtype)) > 0
    if is_readable(chosen) and not chosen.any():
        return first
    starts = _SECOND_CORE * torch.arange(count, device=first.device).expand_as(chosen)
    stretches = excerpts(signal, starts, min(width, length)).flatten(0, 1)
    sizes = (lengths_of(signal, lengths)[:, None] - starts).clamp(1, stretches.shape[-1]).flatten()
    used = network.without_flat_leads(stretches)[1]
    used = used if live is None else used & live.repeat_interleave(count, 0)
    cut_at = None if lengths is None and count == 1 else sizes
    if is_readable(chosen):
        rows = chosen.flatten()
        logits = first.new_zeros(len(rows), 1, network.count_frames(stretches.shape[-1]))
        chosen_cuts = None if cut_at is None else cut_at[rows]
        logits[rows] = in_steps(network, stretches[rows], chosen_cuts, used[rows], weight=4)
    else:
        logits = in_steps(network, stretches, cut_at, used, weight=2)
    places = frames + stretch * (logits.shape[-1] - core)
    second = logits.reshape(first.shape[0], -1).gather(-1, places).sigmoid()
    return torch.where(chosen.gather(-1, stretch), second, first)


def _in_two_stages(
    network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None, inside: Tensor | bool
) -> tuple[Tensor, Tensor]:
    found = first_stage(network, signal, lengths, live)
    first = found[:, 0] * inside
    quality = found[:, 1:]
    peaks = _peaks(first)[0]
    is_unsure = (peaks > _DOUBTFUL_FROM) & (peaks < _DOUBTFUL_TO)
    is_noisy = quality.amax(1) < _GOOD_QUALITY
    doubts = (is_unsure | is_noisy) & inside
    widened = max_pool1d(doubts[:, None].to(first.dtype), 2 * _DOUBT_REACH + 1, 1, _DOUBT_REACH)
    doubts = (widened[:, 0] > 0) & inside
    return _with_second_stage(network, signal, lengths, live, first, doubts), quality


def _without_strays(is_beat: Tensor, quality: Tensor) -> Tensor:
    """Drop the lone beats in poor signal. Noise has a burst like a complex now and then, but a heart beats on."""
    nearby = moving_sum(is_beat.long(), 2 * _RUN_REACH + 1)
    return is_beat & ((nearby >= _LEAST_RUN) | (quality.amax(1) >= _LEAST_LONE_QUALITY))


def learned_beats(
    network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None, most: int
) -> RoughBeats:
    """The first ``most`` beats of each row of (batch, lead, time), which is at the network's own rate."""
    count = network.count_frames(signal.shape[-1])
    inside = True if lengths is None else within((lengths + network.hop - 1) // network.hop, count)
    if isinstance(network.network, RobustDetector):
        probabilities, quality = _in_two_stages(network, signal, lengths, live, inside)
    else:
        probabilities = joined(network.pieces(signal, lengths, live, _CORE, _MARGIN), count)[:, 0].sigmoid()
        quality = None
    peaks, shifts = _peaks(probabilities * inside)
    is_beat = peaks > _THRESHOLD
    if quality is not None:
        is_beat = _without_strays(is_beat, quality)
    # No two peaks are neighbours, so half of the frames is room for all.
    frames, counts = places_of(is_beat, min((count + 1) // 2, most))
    times = (frames.to(widest_float(signal)) + shifts.gather(-1, frames)) * network.hop / network.fs
    return RoughBeats(times, counts, quality)
