"""Beats from the detector network's frames."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.table import RoughBeats
from ecgtorch.functional.lynn import moving_sum
from ecgtorch.models.network import has_method
from ecgtorch.tensors import is_readable, joined, upload, widest_float
from ecgtorch.tensors.padded import excerpts, in_steps, lengths_of, places_of, within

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

    def look(stretches: Tensor, sizes: Tensor | None, used: Tensor | None) -> Tensor:
        stretches, moves = network.without_flat_leads(stretches)
        used = moves if used is None else moves & used
        beats, quality = detector.first_look(stretches, sizes, used)
        per_frame = (quality.sigmoid() * used[..., None]).repeat_interleave(detector.quality_hop // network.hop, -1)
        return torch.cat([beats.sigmoid(), per_frame[..., : beats.shape[-1]]], 1)

    count = network.count_frames(signal.shape[-1])
    return joined(network.pieces(signal, lengths, live, _FIRST_CORE, _FIRST_MARGIN, look), count)


class FirstLook(NamedTuple):
    """A detector's input at its own rate, and what its first stage finds there.

    Attributes:
        signal: (batch, lead, time), with its ``lengths`` and its ``live`` leads.
        inside: (batch, frame), or True where no row is padded.
        probabilities: (batch, frame), of a beat.
        quality: (batch, lead, frame). A detector of one stage has none, and no doubts.
        doubts: (batch, stretch), the stretches that need the second stage.
    """

    signal: Tensor
    lengths: Tensor | None
    live: Tensor | None
    inside: Tensor | bool
    probabilities: Tensor
    quality: Tensor | None = None
    doubts: Tensor | None = None


def _stretch_of_frames(like: Tensor, hop: int) -> Tensor:
    """For (batch, frame). The first stretch also takes the frames of its early margin."""
    frames = torch.arange(like.shape[-1], device=like.device)
    return ((frames - _SECOND_MARGIN // hop).clamp(min=0) // (_SECOND_CORE // hop)).expand_as(like)


def first_look(network: FrameNetwork, signal: Tensor, lengths: Tensor | None, live: Tensor | None) -> FirstLook:
    """``signal`` is at the network's own rate."""
    count = network.count_frames(signal.shape[-1])
    inside = True if lengths is None else within((lengths + network.hop - 1) // network.hop, count)
    if not has_method(network.network, "first_look"):
        logits = joined(network.pieces(signal, lengths, live, _CORE, _MARGIN), count)
        return FirstLook(signal, lengths, live, inside, logits[:, 0].sigmoid())
    found = first_stage(network, signal, lengths, live)
    first = found[:, 0] * inside
    quality = found[:, 1:]
    peaks = _peaks(first)[0]
    is_unsure = (peaks > _DOUBTFUL_FROM) & (peaks < _DOUBTFUL_TO)
    is_noisy = quality.amax(1) < _GOOD_QUALITY
    doubts = (is_unsure | is_noisy) & inside
    widened = max_pool1d(doubts[:, None].to(first.dtype), 2 * _DOUBT_REACH + 1, 1, _DOUBT_REACH)[:, 0] * inside
    stretches = max(-(-(signal.shape[-1] - _SECOND_MARGIN) // _SECOND_CORE), 1)
    per_stretch = first.new_zeros(first.shape[0], stretches).scatter_add(
        -1, _stretch_of_frames(first, network.hop), widened
    )
    return FirstLook(signal, lengths, live, inside, first, quality, per_stretch > 0)


def count_bounds(look: FirstLook, hop: int) -> tuple[Tensor, Tensor]:
    """(batch,): the first stage's count of beats, and the most that the second stage can make of it."""
    found = (_peaks(look.probabilities * look.inside)[0] > _THRESHOLD).sum(-1)
    if look.doubts is None:
        return found, found
    # No two peaks are neighbours. A stretch may also make one of the frame to either side of it.
    per_stretch = (_SECOND_CORE + _SECOND_MARGIN) // hop // 2 + 2
    return found, (found + per_stretch * look.doubts.sum(-1)).clamp(max=(look.probabilities.shape[-1] + 1) // 2)


def _with_second_stage(network: FrameNetwork, look: FirstLook, known_doubts: Tensor | None) -> Tensor:
    """The probabilities (batch, frame), with the second stage's in each stretch that is in doubt."""
    signal, lengths, live, _, first, _, doubts = look
    if doubts is None or (known_doubts is not None and not known_doubts.any()):
        return first
    count = doubts.shape[1]
    starts = _SECOND_CORE * torch.arange(count, device=first.device).expand_as(doubts)
    stretches = excerpts(signal, starts, min(_SECOND_CORE + 2 * _SECOND_MARGIN, signal.shape[-1])).flatten(0, 1)
    sizes = (lengths_of(signal, lengths)[:, None] - starts).clamp(1, stretches.shape[-1]).flatten()
    used = network.without_flat_leads(stretches)[1]
    used = used if live is None else used & live.repeat_interleave(count, 0)
    cut_at = None if lengths is None and count == 1 else sizes
    if known_doubts is None:
        logits = in_steps(network, stretches, cut_at, used, weight=2)
    else:
        rows = upload(known_doubts.flatten().nonzero()[:, 0], first.device)
        logits = first.new_zeros(len(stretches), 1, network.count_frames(stretches.shape[-1]))
        chosen_cuts = None if cut_at is None else cut_at[rows]
        logits[rows] = in_steps(network, stretches[rows], chosen_cuts, used[rows], weight=4)
    stretch = _stretch_of_frames(first, network.hop)
    frames = torch.arange(first.shape[-1], device=first.device)
    places = frames + stretch * (logits.shape[-1] - _SECOND_CORE // network.hop)
    second = logits.reshape(first.shape[0], -1).gather(-1, places).sigmoid()
    return torch.where(doubts.gather(-1, stretch), second, first)


def _without_strays(is_beat: Tensor, quality: Tensor) -> Tensor:
    """Drop the lone beats in poor signal. Noise has a burst like a complex now and then, but a heart beats on."""
    nearby = moving_sum(is_beat.long(), 2 * _RUN_REACH + 1)
    return is_beat & ((nearby >= _LEAST_RUN) | (quality.amax(1) >= _LEAST_LONE_QUALITY))


def learned_beats(network: FrameNetwork, look: FirstLook, most: int, known_doubts: Tensor | None = None) -> RoughBeats:
    """The first ``most`` beats of each row.

    ``known_doubts`` is a copy of the look's doubts on the host. Without one, a GPU runs the second stage everywhere.
    """
    if look.doubts is not None and is_readable(look.doubts):
        known_doubts = look.doubts
    peaks, shifts = _peaks(_with_second_stage(network, look, known_doubts) * look.inside)
    is_beat = peaks > _THRESHOLD
    if look.quality is not None:
        is_beat = _without_strays(is_beat, look.quality)
    # No two peaks are neighbours, so half of the frames is room for all.
    frames, counts = places_of(is_beat, min((peaks.shape[-1] + 1) // 2, most))
    times = (frames.to(widest_float(peaks)) + shifts.gather(-1, frames)) * network.hop / network.fs
    return RoughBeats(times, counts, look.quality)
