"""A look at each raw recording before a model gets it: what can be put right is, and the rest is refused."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision, is_readable
from ecgtorch.functional._padded import excerpts, for_chosen, lengths_of, per_lead, within
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.preprocessing import faults
from ecgtorch.preprocessing.checks import is_live, with_amplitude_check
from ecgtorch.preprocessing.noise import BestLeads, NoiseCheck
from ecgtorch.preprocessing.placement import PlacementCheck
from ecgtorch.preprocessing.scale import ScaleCheck
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.transforms._printing import attributes_text

#: What a guard can look for.
CHECKS = ("layout", "scale", "electrodes", "noise")
#: The rate in Hz and the length in seconds of the strips that it looks at.
RATE, SECONDS = 100, 10.0
# Spread over the record, so that its length does not matter.
_MOST_STRIPS = 3
# In a longer record three noisy strips do not show that all of it is noisy.
_LONGEST_JUDGED_SECONDS = 90


class Inspection(NamedTuple):
    """The ``signals`` with their leads put right, a ``verdict`` with the placements, and which rows ``are_noisy``."""

    signals: Tensor
    verdict: Verdict
    are_noisy: Tensor | None


def check_names(checks: Any) -> tuple[str, ...]:
    names = [checks] if isinstance(checks, str) else checks
    if not isinstance(names, Sequence) or any(name not in CHECKS for name in names):
        raise EcgError(f"guard must be true, false or some of {', '.join(CHECKS)}; got {checks!r}")
    return tuple(names)


def guarded_leads(recorded: Sequence[str]) -> Sequence[str]:
    return STANDARD_LEADS if set(recorded) & set(STANDARD_LEADS) else recorded


class Guard(nn.Module):
    """Checks raw signals (batch, lead, time), and puts misplaced electrodes right.

    Args:
        cutter: A stage that makes strips of the :func:`guarded_leads`, at ``RATE`` and of ``SECONDS``.
        fs: The sampling rate of the raw signals in Hz.
        leads: The names of their leads.
        checks: Some of ``CHECKS``.
    """

    def __init__(self, cutter: nn.Module, fs: float, leads: Sequence[str], checks: Sequence[str]) -> None:
        super().__init__()
        own = guarded_leads(leads)
        self.cutter = cutter
        self.fs = fs
        self.checks = checks
        self.is_standard = own == STANDARD_LEADS
        self.best_leads = BestLeads(own)
        self.noise = NoiseCheck(RATE)
        self.placement = PlacementCheck(leads) if "electrodes" in checks and self.is_standard else None
        self.scale = ScaleCheck(own, RATE)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "checks")

    def _excerpts(self, signals: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor | None, Tensor]:
        """(batch * slot, lead, time), their lengths, and which (batch, slot) are no repetition of another."""
        size = round(SECONDS * self.fs)
        if signals.shape[-1] <= size:
            return signals, lengths, signals.new_ones(signals.shape[0], 1, dtype=torch.bool)
        sizes = lengths_of(signals, lengths)[:, None]
        most_strips = -(-signals.shape[-1] // size)
        slots = torch.arange(min(_MOST_STRIPS, most_strips), device=signals.device)
        counts = (-(-sizes // size)).clamp(1, _MOST_STRIPS)
        # Evenly from a row's start to its end. Slots that a row has no strip for repeat its last.
        last_start = (sizes - size).clamp(min=0)
        starts = slots.minimum(counts - 1) * last_start // (counts - 1).clamp(min=1)
        own_sizes = None if lengths is None else per_lead(lengths.clamp(max=size), len(slots))
        return excerpts(signals, starts, size, lengths).flatten(0, 1), own_sizes, slots < counts

    def _show_no_heart(self, strips: Tensor, counted: Tensor, qualities: Tensor | None) -> Tensor:
        """(batch,): whether all the ``counted`` strips are noise."""
        if is_readable(counted) and not counted.any():
            return ~counted[:, 0]
        if qualities is None:
            is_noisy = for_chosen(lambda some: self.noise(self.best_leads(some, is_live(some))), strips, counted)
        else:
            every = strips.flatten(0, 1)
            live = is_live(every)
            best, best_qualities = (self.best_leads(table, live) for table in (every, qualities[..., None]))
            is_noisy = self.noise(best, best_qualities[..., 0]).view_as(counted)
        return (is_noisy | ~counted).all(-1)

    def _judge_scale(
        self, verdict: Verdict, signals: Tensor, lengths: Tensor | None, strips: Tensor, counted: Tensor
    ) -> Verdict:
        verdict = with_amplitude_check(verdict, signals, lengths, self.fs)
        if lengths is not None and not (is_readable(lengths) and (lengths == signals.shape[-1]).all()):
            signals = torch.where(within(lengths, signals.shape[-1])[:, None], signals, torch.nan)
        gain, is_odd = self.scale(strips, counted)
        verdict = verdict.refusing(faults.is_normalised(signals), Status.NORMALISED)
        return verdict.refusing(is_odd, Status.WRONG_SCALE, gain)

    @torch.no_grad()
    def _inspect(self, signals: Tensor, lengths: Tensor | None, judges_noise: bool) -> tuple[Verdict, Tensor | None]:
        raw, sizes, counted = self._excerpts(signals, lengths)
        table = self.cutter(raw, sizes)
        strips = table.signals[:, 0].unflatten(0, (-1, counted.shape[1]))
        is_printed = (faults.is_printed(raw, sizes, self.fs).view_as(counted) & counted).any(-1)
        counted = counted & ((table.status[:, 0] == 0) & (table.verdict.status == 0)).view_as(counted)
        is_left_out, has_strips = ~counted, counted.any(-1)

        def in_all(is_faulty: Tensor) -> Tensor:
            return (is_faulty.view_as(counted) | is_left_out).all(-1)

        every = strips.flatten(0, 1)
        verdict = Verdict.passing(signals, 1)
        if "layout" in self.checks and self.is_standard:
            verdict = verdict.refusing(in_all(faults.is_out_of_step(every)), Status.PRINTED_LAYOUT)
        if "scale" in self.checks:
            verdict = self._judge_scale(verdict, signals, lengths, strips, counted)
        if self.placement is not None:
            verdict = verdict.refusing(in_all(faults.is_between_legs(every)), Status.RIGHT_LEG_SWAPPED)
            verdict = verdict._replace(placement=self.placement(strips, counted))
        qualities = None
        if "noise" in self.checks and self.is_standard:
            qualities = None if is_readable(every) else self.noise.lead_qualities(every)
            drowned = self.noise.drowned_leads(every, qualities).unflatten(0, (-1, counted.shape[1]))
            verdict = verdict._replace(drowned=(drowned | is_left_out[..., None]).all(1) & has_strips[:, None])
        # Noise has neither a scale nor a polarity, and gets its own status later.
        in_doubt = counted if judges_noise else counted & (verdict.status + verdict.placement != 0)[:, None]
        is_noise = self._show_no_heart(strips, in_doubt, qualities)
        status, placement = (codes.masked_fill(is_noise, 0) for codes in (verdict.status, verdict.placement))
        if "layout" in self.checks:
            status = status.masked_fill(is_printed, int(Status.PRINTED_LAYOUT))
        verdict = verdict._replace(status=status, placement=placement)
        if not judges_noise:
            return verdict, None
        is_short = lengths_of(signals, lengths) <= _LONGEST_JUDGED_SECONDS * self.fs
        return verdict, is_noise & has_strips & is_short

    def forward(self, signals: Tensor, lengths: Tensor | None, judges_noise: bool) -> Inspection:
        """A stage that judges the noise of each example itself needs no verdict on that of the record."""
        with full_precision(signals):
            own = signals.detach().to(self.scale.usual.dtype)
            verdict, are_noisy = self._inspect(own, lengths, judges_noise and "noise" in self.checks)
        if self.placement is not None:
            signals = self.placement.corrected(signals.to(own.dtype), verdict.placement)
        return Inspection(signals, verdict, are_noisy)
