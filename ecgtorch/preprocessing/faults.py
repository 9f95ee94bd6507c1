"""Signs in the samples that a recording is not the ECG in mV that it claims to be."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecgtorch.functional._padded import in_steps, quantiles
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.io.leads import LIMB_LEADS, STANDARD_LEADS
from ecgtorch.preprocessing.checks import FLAT_MV, extents

# Whether a lead shows at all is judged in blocks of this length.
_BLOCK_SECONDS = 0.25
# A lead's size is its span in stretches of this length, which hold a beat at any heart rate from 30 on.
_SPAN_SECONDS = 2.0
# A printout shows a lead for a quarter of the time, or for half.
_MOST_COVERED = 0.6
# The median span of each standard lead in PTB-XL's training folds in mV, and that assumed for any other lead.
_SPANS = (0.9, 0.88, 0.72, 0.83, 0.69, 0.66, 1.08, 1.76, 1.82, 1.86, 1.6, 1.18)
_USUAL_SPANS, _OTHER_SPAN = dict(zip(STANDARD_LEADS, _SPANS, strict=True)), 1.2
#: The least and the largest size of a human ECG, as a multiple of the usual one: for a lone lead, and for twelve.
GAIN_LIMITS = ((0.17, 4.5), (0.28, 3.5))
# A signal counts as z-scored if its mean is this near to 0 and its deviation this near to 1.
_NORMALISED_WITHIN = 0.01
# With an arm's electrode on the right leg, a lead between the legs is left, of at most this share of the others' size.
_BETWEEN_LEGS = 0.1
# Limb leads that were recorded together obey their identities exactly. These correlations say that they do or do not.
_AGREEING, _DISAGREEING = 0.9, 0.7


def _in_blocks(signal: Tensor, size: int) -> Tensor:
    size = max(1, min(size, signal.shape[-1]))
    return signal[..., : signal.shape[-1] // size * size].unflatten(-1, (-1, size))


def is_printed(strips: Tensor, lengths: Tensor, fs: float) -> Tensor:
    """(strip,) for raw (strip, lead, time): most leads show for a part of the time, and never all at once."""
    size = max(2, round(_BLOCK_SECONDS * fs))
    moving = extents(_in_blocks(strips, size)) > FLAT_MV
    moving = moving & (torch.arange(moving.shape[-1], device=strips.device) < lengths[:, None, None] // size)
    blocks = moving.sum(-1)
    seen = moving.any(1).sum(-1, keepdim=True)
    live = (blocks > 0).sum(-1)
    partial = ((blocks > 0) & (blocks < _MOST_COVERED * seen)).sum(-1)
    # Where two columns of the page meet, a block may hold both.
    together = (moving.sum(1) == live[:, None]).sum(-1)
    return (partial >= 2) & (2 * partial >= live) & (together <= 1)


def _correlation(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(-1) / (first.norm(dim=-1) * second.norm(dim=-1) + 1e-12)


def is_out_of_step(strips: Tensor) -> Tensor:
    """(strip,) for the limb leads, in their order and without baseline: whether their two triples disagree.

    I to III then fit each other, and so do aVR to aVF. That happens when the columns of a printout, which follow
    each other in time, are taken as simultaneous.
    """
    one, two, three, right, left, foot = strips[:, :6].unbind(1)
    agree = (_correlation(three, two - one) > _AGREEING) & (_correlation(right, -left - foot) > _AGREEING)
    are_side_by_side = 2 * ((one != 0) & (right != 0)).sum(-1) > (one != 0).sum(-1)
    return agree & are_side_by_side & (_correlation(right, one + two).abs() < _DISAGREEING)


def is_between_legs(strips: Tensor) -> Tensor:
    """(strip,) for twelve leads without baseline: lead II or III is all but flat, and the other two are alike."""
    one, two, three = strips[:, :3].unbind(1)
    size, second, third = (rows.norm(dim=-1) for rows in (one, two, three))
    # Each as it was recorded or as the other two give it, whichever is larger.
    second = second.maximum((one + three).norm(dim=-1))
    third = third.maximum((two - one).norm(dim=-1))
    return torch.minimum(second, third) < _BETWEEN_LEGS * size


def _moments(rows: Tensor) -> Tensor:
    """(row, 5) of the known samples: their count, sum and sum of squares, and with 0 their least and largest."""
    has_gaps = may_have_gaps(rows)
    count = rows.isfinite().sum(-1).to(rows.dtype) if has_gaps else torch.full_like(rows[:, 0], rows.shape[-1])
    values = rows.nan_to_num(0, 0, 0) if has_gaps else rows
    low = values.amin(-1).clamp(max=0)
    high = values.amax(-1).clamp(min=0)
    return torch.stack([count, values.sum(-1), values.square().sum(-1), low, high], -1)


def is_normalised(signals: Tensor) -> Tensor:
    """(batch,) for raw (batch, lead, time): the mean is 0 and the deviation 1, or the range is 0 or −1 to 1."""
    figures = in_steps(_moments, signals.flatten(0, 1)).unflatten(0, (-1, signals.shape[1]))
    lows, highs = figures[..., 3], figures[..., 4]
    live = highs - lows > FLAT_MV
    count, total, squares = torch.where(live[..., None], figures[..., :3], 0.0).sum(1).unbind(-1)
    mean = total / count.clamp(min=1)
    power = squares / count.clamp(min=1)
    low = lows.amin(1)
    high = highs.amax(1)
    is_standard = (mean.abs() < _NORMALISED_WITHIN) & ((power.sqrt() - 1).abs() < _NORMALISED_WITHIN)
    is_in_range = ((high - 1).abs() < 1e-6) & ((low == 0) | ((low + 1).abs() < 1e-6))
    return is_standard | is_in_range


def usual_spans(leads: Sequence[str]) -> Tensor:
    return torch.tensor([_USUAL_SPANS.get(lead, _OTHER_SPAN) for lead in leads])


def _mean_gain(per_lead: Tensor) -> Tensor:
    """The geometric mean of the leads that are not 0, or 1 if all are."""
    is_present = per_lead > 0
    logs = torch.where(is_present, per_lead, 1.0).log()
    return (logs.sum(-1) / is_present.sum(-1).clamp(min=1)).exp()


def gains(strips: Tensor, counted: Tensor, usual: Tensor, fs: float) -> tuple[Tensor, Tensor]:
    """Each record's size as a multiple of the usual one, and whether a human ECG cannot have it.

    Args:
        strips: (batch, slot, lead, time) without baseline, and with zeros for absent leads.
        counted: (batch, slot), the strips that count.
        usual: The leads' :func:`usual_spans`.
        fs: Their rate in Hz.
    """
    spans = extents(_in_blocks(strips, round(_SPAN_SECONDS * fs))) * counted[..., None, None]
    spans = spans.transpose(1, 2).flatten(2)
    per_lead = quantiles(spans, spans > FLAT_MV, (0.5,))[0][..., 0] / usual
    live = (per_lead > 0).sum(-1).to(per_lead.dtype)
    gain = _mean_gain(per_lead)
    # The mean of more leads varies less between people.
    share = (live.clamp(min=1).log() / torch.full_like(live, len(STANDARD_LEADS)).log()).clamp(max=1)
    least, largest = (lone + share * (twelve - lone) for lone, twelve in zip(*GAIN_LIMITS, strict=True))
    is_odd = (gain < least) | (gain > largest)
    if per_lead.shape[-1] != len(STANDARD_LEADS):
        return gain, is_odd
    # The limb and the chest leads each have a gain of their own on many recorders.
    least_alone, largest_alone = GAIN_LIMITS[0]
    for group in per_lead.split(len(LIMB_LEADS), -1):
        own = _mean_gain(group)
        is_new = ~is_odd & ((own < least_alone) | (own > largest_alone))
        gain = torch.where(is_new, own, gain)
        is_odd = is_odd | is_new
    return gain, is_odd
