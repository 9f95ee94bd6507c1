"""A look at each raw recording before a model gets it: what can be put right is, and the rest is refused."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.io.electrodes import STRETCH_SECONDS
from ecgtorch.io.leads import STANDARD_LEADS, lead_recipe
from ecgtorch.preprocessing.checks import is_live, with_amplitude_check
from ecgtorch.preprocessing.guard import faults
from ecgtorch.preprocessing.guard.noise import BestLeads, NoiseCheck
from ecgtorch.preprocessing.guard.placement import Correction, PlacementCheck
from ecgtorch.preprocessing.guard.scale import ScaleCheck
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.tensors import full_precision, is_readable
from ecgtorch.tensors.padded import excerpts, for_chosen, in_steps, lengths_of, per_lead, within
from ecgtorch.transforms.printing import attributes_text

#: What a guard can look for.
CHECKS = ("layout", "scale", "electrodes", "noise")
#: The rate in Hz of the strips that it looks at.
RATE = 100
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
        cutter: A stage that makes strips of the :func:`guarded_leads`, at ``RATE`` and of ``STRETCH_SECONDS``.
        fs: The sampling rate of the raw signals in Hz.
        leads: The names of their leads.
        checks: Some of ``CHECKS``.
        used: The leads that the model is made from. Another one may be clipped.
    """

    used_rows: Tensor

    def __init__(
        self, cutter: nn.Module, fs: float, leads: Sequence[str], checks: Sequence[str], used: Collection[str]
    ) -> None:
        super().__init__()
        own = guarded_leads(leads)
        self.cutter = cutter
        self.fs = fs
        self.checks = checks
        self.is_standard = own == STANDARD_LEADS
        self.best_leads = BestLeads(own)
        self.noise = NoiseCheck(RATE)
        self.placement = PlacementCheck() if "electrodes" in checks and self.is_standard else None
        self.correction = Correction(fs, leads)
        # In a lone lead, a run of ventricular beats would pass for a change of the electrodes.
        self.follows_electrodes = all(lead_recipe(lead, leads) for lead in ("I", "II"))
        self.scale = ScaleCheck(own, RATE)
        self.size = round(STRETCH_SECONDS * fs)
        self.register_buffer("used_rows", torch.tensor([leads.index(lead) for lead in used]), persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "checks")

    def _excerpts(self, signals: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor | None, Tensor]:
        """(batch * slot, lead, time), their lengths, and which (batch, slot) are no repetition of another."""
        size = self.size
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

    def _strips(self, raw: Tensor, sizes: Tensor | None) -> tuple[Tensor, Tensor]:
        """(strip, lead, time) as the checks take them, and (strip,) which of them can be judged."""
        table = self.cutter(raw, sizes)
        return table.signals[:, 0], (table.status[:, 0] == 0) & (table.verdict.status == 0)

    def _placements_through_time(self, signals: Tensor, lengths: Tensor | None, overall: Tensor) -> Tensor:
        """(batch, stretch). A remainder of under half a stretch goes with the one before."""
        check, count = self.placement, (2 * signals.shape[-1] + self.size) // (2 * self.size)
        if check is None or not self.follows_electrodes or count < 2:
            return overall[:, None]

        def evidence_of(raw: Tensor, is_own: Tensor) -> Tensor:
            strips, counted = self._strips(raw, None)
            return check.evidence(strips[:, None], (counted & is_own)[:, None])

        sizes, steps = lengths_of(signals, lengths)[:, None], torch.arange(count, device=signals.device) * self.size
        raw = excerpts(signals, steps.minimum((sizes - self.size).clamp(min=0)), self.size, lengths)
        evidence = in_steps(evidence_of, raw.flatten(0, 1), (2 * steps + self.size <= 2 * sizes).flatten())
        return check.through_time(evidence.unflatten(0, (-1, count)), overall)

    def _is_clipped(self, raw: Tensor, sizes: Tensor | None, counted: Tensor) -> Tensor:
        """(batch,): whether half of the ``counted`` strips are."""
        used = raw.index_select(1, self.used_rows)
        if sizes is not None:
            used = torch.where(within(sizes, raw.shape[-1])[:, None], used, torch.nan)
        clipped = (in_steps(lambda some: faults.is_clipped(some, self.fs), used).view_as(counted) & counted).sum(-1)
        return 2 * clipped >= counted.sum(-1).clamp(min=1)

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
        every, can_be_judged = self._strips(raw, sizes)
        strips = every.unflatten(0, (-1, counted.shape[1]))
        is_printed = (faults.is_printed(raw, sizes, self.fs).view_as(counted) & counted).any(-1)
        counted = counted & can_be_judged.view_as(counted)
        is_left_out, has_strips = ~counted, counted.any(-1)

        def in_all(is_faulty: Tensor) -> Tensor:
            return (is_faulty.view_as(counted) | is_left_out).all(-1)

        verdict = Verdict.passing(signals, 1)
        if "layout" in self.checks and self.is_standard:
            verdict = verdict.refusing(in_all(faults.is_out_of_step(every)), Status.PRINTED_LAYOUT)
        if "scale" in self.checks:
            verdict = self._judge_scale(verdict, signals, lengths, strips, counted)
            verdict = verdict.refusing(self._is_clipped(raw, sizes, counted), Status.CLIPPED)
        placement = verdict.changes[:, 0]
        if self.placement is not None:
            verdict = verdict.refusing(in_all(faults.is_between_legs(every)), Status.RIGHT_LEG_SWAPPED)
            placement, is_unclear = self.placement(strips, counted)
            verdict = verdict.refusing(is_unclear, Status.UNCLEAR_POLARITY)
        qualities = None
        if "noise" in self.checks and self.is_standard:
            qualities = None if is_readable(every) else self.noise.lead_qualities(every)
            drowned = self.noise.drowned_leads(every, qualities).unflatten(0, (-1, counted.shape[1]))
            verdict = verdict._replace(drowned=(drowned | is_left_out[..., None]).all(1) & has_strips[:, None])
        # Noise has neither a scale nor a polarity, and gets its own status later.
        in_doubt = counted if judges_noise else counted & (verdict.status + placement != 0)[:, None]
        is_noise = self._show_no_heart(strips, in_doubt, qualities)
        status, placement = (codes.masked_fill(is_noise, 0) for codes in (verdict.status, placement))
        if "layout" in self.checks:
            status = status.masked_fill(is_printed, int(Status.PRINTED_LAYOUT))
        changes = self._placements_through_time(signals, lengths, placement)
        verdict = verdict._replace(status=status, changes=changes)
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
            signals = self.correction(signals.to(own.dtype), verdict.changes)
        return Inspection(signals, verdict, are_noisy)
