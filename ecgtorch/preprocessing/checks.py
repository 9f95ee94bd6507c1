"""Checks on a batch of raw signals, made on its device."""

import math

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths, checked_lengths
from ecgtorch.functional.gaps import extents
from ecgtorch.io.plausibility import EXCERPT_SECONDS, EXCERPTS, LARGEST_MV, SMALLEST_MV
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.tensors import is_concrete, is_readable
from ecgtorch.tensors.padded import excerpts, in_steps, lengths_of, ordered, within

#: A lead that varies by no more than 1 µV is flat.
FLAT_MV = 1e-3


def checked_batch(signals: Tensor, lengths: Lengths, leads: int) -> Tensor | None:
    """Refuse other shapes than (batch, ``leads``, time), and return the lengths as a tensor beside the signals."""
    if not isinstance(signals, Tensor) or signals.ndim != 3 or signals.shape[1] != leads:
        got = tuple(signals.shape) if isinstance(signals, Tensor) else type(signals).__name__
        raise EcgError(f"expected a tensor of shape (batch, {leads} leads, time), got {got}")
    return None if lengths is None else checked_lengths(lengths, signals.mT, 0, "lengths")


def admitted(
    signals: Tensor, lengths: Tensor | None, fs: float, shortest: float, leads: int
) -> tuple[Tensor, Tensor | None, Verdict]:
    """The signals with NaN for padding, their lengths, and a verdict against those under ``shortest`` seconds.

    Refused rows go through the later steps too, so they are lengthened to a size that those can take.
    """
    least = math.ceil(shortest * fs - 1e-9)
    verdict = Verdict.passing(signals, leads)
    if signals.shape[-1] < least:
        lengths = lengths_of(signals, lengths)
        signals = torch.nn.functional.pad(signals, (0, least - signals.shape[-1]))
    if lengths is None:
        return signals, None, verdict
    signals = torch.where(within(lengths, signals.shape[-1])[:, None], signals, torch.nan)
    verdict = verdict.refusing(lengths < least, Status.TOO_SHORT, shortest)
    is_full = is_readable(lengths) and bool((lengths == signals.shape[-1]).all())
    return signals, None if is_full else lengths.clamp(min=least), verdict


def is_live(signal: Tensor) -> Tensor:
    """Whether each row of (batch, lead, time) varies at all."""
    return in_steps(extents, signal.detach().flatten(0, 1)).view(signal.shape[:2]) > FLAT_MV


def _spans_of_excerpts(signals: Tensor, lengths: Tensor | None, size: int) -> Tensor:
    """(batch, excerpt): the largest lead's extent in stretches that are spread over each row, and 0 beyond its end."""
    if lengths is None and is_concrete(signals):
        step = max((signals.shape[-1] - size + 1) // EXCERPTS, size)
        return extents(signals.unfold(-1, size, step)[:, :, :EXCERPTS]).amax(1)
    room = (lengths_of(signals, lengths)[:, None] - size).clamp(min=0) + 1
    starts = (room // EXCERPTS).clamp(min=size) * torch.arange(EXCERPTS, device=signals.device)
    return torch.where(starts < room, extents(excerpts(signals, starts, size, lengths)).amax(-1), 0.0)


def with_amplitude_check(verdict: Verdict, signals: Tensor, lengths: Tensor | None, fs: float) -> Verdict:
    """Refuse rows whose size no model has seen, by the rule of :func:`ecgtorch.io.plausibility.check_millivolts`."""
    size = max(1, min(round(EXCERPT_SECONDS * fs), signals.shape[-1]))
    spans = _spans_of_excerpts(signals.detach(), lengths, size)
    counted = spans > 0
    rising = ordered(torch.where(counted, spans, torch.inf))
    middle = counted.sum(-1, keepdim=True) // 2
    span = rising.gather(-1, middle)[:, 0]
    is_odd = counted.any(-1) & ((spans.amax(-1) < SMALLEST_MV) | (span > LARGEST_MV))
    return verdict.refusing(is_odd, Status.NOT_MILLIVOLTS, span)
