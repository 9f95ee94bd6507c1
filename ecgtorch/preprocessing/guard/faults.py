"""Signs in the samples that a recording is not the ECG in mV that it claims to be."""

import torch
from torch import Tensor

from ecgtorch.functional.gaps import extents, moments
from ecgtorch.preprocessing.checks import FLAT_MV
from ecgtorch.tensors import is_readable
from ecgtorch.tensors.padded import for_chosen, in_steps, within

# Whether a lead shows at all is judged in blocks of this length.
_BLOCK_SECONDS = 0.25
# A printout shows a lead for a quarter of the time, or for half.
_MOST_COVERED = 0.6
# A signal counts as z-scored if its mean is this near to 0 and its deviation this near to 1.
_NORMALISED_WITHIN = 0.01
# With an arm's electrode on the right leg, a lead between the legs is left, of at most this share of the others' size.
_BETWEEN_LEGS = 0.1
# Limb leads that were recorded together obey their identities exactly. These correlations say that they do or do not.
_AGREEING, _DISAGREEING = 0.9, 0.7
# As shares of a lead's range: how near to its extreme a sample is on the rail, and the depth of the band beneath.
_ON_RAIL, _BAND = 1e-4, 0.04
# For a coarse recorder the band is so many of its steps deep, since there even round peaks end at one level.
_BAND_STEPS = 6.5
# A rail lies at least this share of the range from the lead's mean, unlike a flat baseline.
_LEAST_RAIL_HEIGHT = 0.25
# A clipped lead reaches its rail in at least so many blocks of this many seconds.
_CLIPPED_BLOCKS, _CLIPPED_SECONDS = 4, 1.0


def in_blocks(signal: Tensor, size: int) -> Tensor:
    """(..., block, time), without what is left over at the end."""
    size = max(1, min(size, signal.shape[-1]))
    return signal[..., : signal.shape[-1] // size * size].unflatten(-1, (-1, size))


def is_printed(strips: Tensor, lengths: Tensor | None, fs: float) -> Tensor:
    """(strip,) for raw (strip, lead, time): most leads show for a part of the time, and never all at once."""
    size = max(2, round(_BLOCK_SECONDS * fs))
    moving = extents(in_blocks(strips, size)) > FLAT_MV
    if lengths is not None:
        moving = moving & within(lengths // size, moving.shape[-1])[:, None]
    blocks = moving.sum(-1)
    seen = moving.any(1).sum(-1, keepdim=True)
    shows = blocks > 0
    live = shows.sum(-1)
    partial = (shows & (blocks < _MOST_COVERED * seen)).sum(-1)
    # Where two columns of the page meet, a block may hold both.
    together = (moving.sum(1) == live[:, None]).sum(-1)
    return (partial >= 2) & (2 * partial >= live) & (together <= 1)


def _has_flat_tops(depths: Tensor) -> Tensor:
    """(row,) for (row, time), the depth beneath the rail as a share of the range.

    A true peak is round, so it spends more time just beneath its top than at it.
    """
    on_rail, moves = depths <= _ON_RAIL, depths.diff().abs()
    step = torch.where(moves > _ON_RAIL, moves, torch.inf).amin(-1, keepdim=True)
    at_top, stays = on_rail.sum(-1), (on_rail[:, 1:] & on_rail[:, :-1]).sum(-1)
    is_square = 2 * at_top > (depths <= (_BAND_STEPS * step).clamp(min=_BAND)).sum(-1)
    # Copies of one beat reach the same level too, but all for one sample, or all for two.
    return is_square & (stays > 0) & (at_top != 2 * stays)


def is_clipped(strips: Tensor, fs: float) -> Tensor:
    """(strip,) for raw (strip, lead, time) with NaN for padding: a lead's peaks end at one level, beat after beat."""
    blocks = in_blocks(strips, round(_CLIPPED_SECONDS * fs))
    counts, totals, _, lows, highs = moments(blocks)
    # Along the second axis come the upper rails of the leads, and then the lower ones turned over.
    peaks, mean = torch.cat([highs, -lows], 1), totals.sum(-1, keepdim=True) / counts.sum(-1, keepdim=True)
    rails = peaks.amax(-1, keepdim=True)
    extent = rails + rails.roll(strips.shape[1], 1)
    is_high = rails - torch.cat([mean, -mean], 1) > (_LEAST_RAIL_HEIGHT * extent).clamp(min=FLAT_MV)
    is_suspect = is_high[..., 0] & ((rails - peaks <= _ON_RAIL * extent).sum(-1) >= _CLIPPED_BLOCKS)
    if is_readable(is_suspect) and not is_suspect.any():
        return is_suspect[:, 0]
    depths = (rails - torch.cat([blocks, -blocks], 1).flatten(2)) / extent
    return (for_chosen(_has_flat_tops, depths, is_suspect) & is_suspect).any(-1)


def _correlation(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(-1) / (first.norm(dim=-1) * second.norm(dim=-1) + 1e-12)


def is_out_of_step(strips: Tensor) -> Tensor:
    """(strip,) for the limb leads, in their order and without baseline: whether their two triples disagree.

    I to III then fit each other, and so do aVR to aVF. That happens when the columns of a printout, which follow
    each other in time, are taken as simultaneous.
    """
    one, two, three, right, left, foot = strips[:, :6].unbind(1)
    recorded, derived = torch.stack([three, right, right]), torch.stack([two - one, -left - foot, one + two])
    fits = _correlation(recorded, derived)
    shows = one != 0
    are_side_by_side = 2 * (shows & (right != 0)).sum(-1) > shows.sum(-1)
    return (fits[:2] > _AGREEING).all(0) & are_side_by_side & (fits[2].abs() < _DISAGREEING)


def is_between_legs(strips: Tensor) -> Tensor:
    """(strip,) for twelve leads without baseline: lead II or III is all but flat, and the other two are alike."""
    one, two, three = strips[:, :3].unbind(1)
    sizes = strips[:, :3].norm(dim=-1)
    # Each as it was recorded or as the other two give it, whichever is larger.
    between = sizes[:, 1:].maximum(torch.stack([one + three, two - one], 1).norm(dim=-1))
    return between.amin(-1) < _BETWEEN_LEGS * sizes[:, 0]


def is_normalised(signals: Tensor) -> Tensor:
    """(batch,) for raw (batch, lead, time): the mean is 0 and the deviation 1, or the range is 0 or −1 to 1."""
    figures = in_steps(lambda rows: torch.stack(moments(rows), -1), signals.flatten(0, 1))
    figures = figures.unflatten(0, (-1, signals.shape[1]))
    lows, highs = figures[..., 3].clamp(max=0), figures[..., 4].clamp(min=0)
    live = highs - lows > FLAT_MV
    sums = torch.where(live[..., None], figures[..., :3], 0.0).sum(1)
    mean, power = (sums[:, 1:] / sums[:, :1].clamp(min=1)).unbind(-1)
    low = lows.amin(1)
    high = highs.amax(1)
    is_standard = (mean.abs() < _NORMALISED_WITHIN) & ((power.sqrt() - 1).abs() < _NORMALISED_WITHIN)
    is_in_range = ((high - 1).abs() < 1e-6) & ((low == 0) | ((low + 1).abs() < 1e-6))
    return is_standard | is_in_range
