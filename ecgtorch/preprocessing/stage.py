"""What the modules for all kinds of input share: from a file's leads and rate to the model's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.beats.detection import is_learned
from ecgtorch.beats.frames import shipped
from ecgtorch.beats.survey import BeatFinder
from ecgtorch.beats.windows import window_offsets
from ecgtorch.errors import EcgError
from ecgtorch.functional._common import full_precision
from ecgtorch.functional.alignment import Lengths
from ecgtorch.functional.lynn import highpass_padded
from ecgtorch.functional.resampling import resample_padded
from ecgtorch.io.leads import KNOWN_LEADS, lead_recipe
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.io.record import Record, check_leads, check_rate
from ecgtorch.preprocessing.checks import admitted, checked_batch
from ecgtorch.preprocessing.status import Status, Verdict

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

#: The length of the raw signal that an exported pipeline takes, unless its kind of input has a length of its own.
EXPORT_SECONDS = 10.0
_NAME_THEM = "Name its leads with leads= (--leads on the command line)"


class ExampleTable(NamedTuple):
    """A network's inputs from a batch of records, in the same number of slots for each.

    Attributes:
        signals: (batch, slot, channel, time) in mV.
        samples: (batch, slot), where each example lies in its record, in samples at the model's rate.
        status: (batch, slot): 0 for a usable example, −1 for an empty slot, and otherwise a :class:`Status`.
        verdict: Its ``status`` (batch,) is not 0 for a record that is refused as a whole.
    """

    signals: Tensor
    samples: Tensor
    status: Tensor
    verdict: Verdict


class _LeadMap(nn.Module):
    """Makes the ``wanted`` leads of the recorded ones, and spreads them among those that are absent."""

    sources: Tensor
    terms: Tensor
    weights: Tensor
    places: Tensor

    def __init__(self, recorded: Sequence[str], wanted: Sequence[str], any_subset: bool) -> None:
        super().__init__()
        recipes = {lead: recipe for lead in wanted if (recipe := lead_recipe(lead, recorded))}
        if not recipes and any_subset:
            raise EcgError(f"no lead of {', '.join(wanted)}; it has {', '.join(recorded)}. {_NAME_THEM}")
        if not any_subset and (missing := [lead for lead in wanted if lead not in recipes]):
            hint = "" if set(recorded) & set(KNOWN_LEADS) else f". {_NAME_THEM}"
            raise EcgError(f"no lead {', '.join(missing)}; it has {', '.join(recorded)}{hint}")
        self.present = list(recipes)
        used = list(dict.fromkeys(lead for recipe in recipes.values() for lead in recipe))
        width = max(map(len, recipes.values()))
        # A short recipe repeats its first lead with no weight: any other lead's gaps would spread into it.
        rows = [[*recipe.items(), *[(next(iter(recipe)), 0.0)] * (width - len(recipe))] for recipe in recipes.values()]
        tables = {
            "sources": [recorded.index(lead) for lead in used],
            "terms": [[used.index(lead) for lead, _ in row] for row in rows],
            "weights": [[[weight] for _, weight in row] for row in rows],
            "places": [self.present.index(lead) if lead in recipes else len(recipes) for lead in wanted],
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)
        self.picks, self.combines = used != list(recorded), width > 1 or len(used) < len(recipes)

    def pick(self, signals: Tensor) -> Tensor:
        return signals.index_select(1, self.sources) if self.picks else signals

    def combine(self, picked: Tensor) -> Tensor:
        if not self.combines:
            return picked
        terms = zip(self.terms.unbind(1), self.weights.unbind(1), strict=True)
        first, *others = (picked.index_select(1, leads) * weights for leads, weights in terms)
        return sum(others, first)

    def spread(self, present: Tensor, dim: int) -> Tensor:
        """All wanted leads along ``dim``, with zeros for the absent."""
        if len(self.present) == self.places.shape[0]:
            return present
        return torch.cat([present, torch.zeros_like(present.narrow(dim, 0, 1))], dim).index_select(dim, self.places)


class Stage(nn.Module):
    """The base of the modules from raw (batch, lead, time) in mV, at ``fs`` Hz, to an :class:`ExampleTable`.

    Each kind of input is a subclass. Its class attributes and class methods tell the rest of the library about that
    kind, so that no caller needs to know the kinds by name. The defaults describe a window around a beat.
    """

    #: What one example is, as ``per=`` names it. None if a record gives only one.
    example_unit: ClassVar[str | None] = None
    #: Whether the guard has to say if a record is noise. Otherwise the stage says so of each example.
    judges_whole_records: ClassVar[bool] = True
    #: Whether ``needs_beats=False`` lets a record without beats through.
    can_do_without_beats: ClassVar[bool] = False
    #: Whether every example holds a reference beat, whatever the setting ``reference`` says.
    needs_reference: ClassVar[bool] = False

    @classmethod
    def check_settings(cls, settings: "Preprocessing") -> None:
        """Raise an :class:`EcgError` for settings that do not go with this kind of input."""
        if settings.tracks:
            raise EcgError("tracks go with strips, not with beats")

    @classmethod
    def example_seconds(cls, settings: "Preprocessing") -> float:
        """Return the duration of one example in seconds."""
        return settings.before + settings.after

    @classmethod
    def example_shape(cls, settings: "Preprocessing") -> tuple[int, int]:
        """Return the numbers of channels and of samples in one example."""
        channels_per_lead = 2 if settings.reference else 1
        offsets = window_offsets(settings.fs, settings.before, settings.after)
        return channels_per_lead * len(settings.leads), len(offsets)

    @classmethod
    def example_span(cls, settings: "Preprocessing") -> tuple[float, float]:
        """Return the stretch of a record whose beats an example stands for, in seconds from the example's time."""
        return 0.0, settings.window

    @classmethod
    def network_sizes(cls, settings: "Preprocessing") -> dict[str, int]:
        """Return the sizes that a network must have been built with to take these examples."""
        channels, samples = cls.example_shape(settings)
        return {"channels": channels, "samples": samples}

    @classmethod
    def takes_subsets(cls, settings: "Preprocessing") -> bool:
        """Return whether a record may lack some of the model's leads."""
        return settings.any_leads

    @classmethod
    def export_seconds(cls, settings: "Preprocessing") -> float:
        """Return the duration in seconds of the raw signal that an exported pipeline takes."""
        return EXPORT_SECONDS

    @classmethod
    def reference_of(cls, settings: "Preprocessing", record: Record) -> Tensor:
        """Return the record's reference beat (lead, time) in mV, in the form that ``forward`` takes."""
        examples = replace(settings, kind="median_beat", reference=True)(record)
        return examples.signals[0, len(settings.leads) :]

    def __init__(
        self, settings: "Preprocessing", fs: float, leads: Sequence[str], shortest: float, any_subset: bool
    ) -> None:
        super().__init__()
        self.settings, self.leads, self.shortest = settings, check_leads(leads), shortest
        self.fs = check_ecg_rate(check_rate(fs))
        self.lead_map = _LeadMap(self.leads, settings.leads_from(self.leads), any_subset)
        detector, rate = ("detector", self.fs) if settings.robust else ("detector-1", settings.fs)
        self.finder = BeatFinder(rate, shipped(detector) if is_learned(settings.detector) else None)
        self.guard = settings.guard_for(self.fs, self.leads)

    def _admitted(self, signals: Tensor, lengths: Lengths) -> tuple[Tensor, Tensor | None, Verdict]:
        sizes, leads = checked_batch(signals, lengths, len(self.leads)), len(self.settings.leads)
        picked = self.lead_map.pick(signals).to(self.lead_map.weights.dtype)
        return admitted(picked, sizes, self.fs, self.shortest, leads)

    def _at_own_rate(self, picked: Tensor, sizes: Tensor | None) -> tuple[Tensor, Tensor | None]:
        # Resampled first, so that a long record's derived leads never exist at its own rate.
        picked, sizes = resample_padded(picked, sizes, self.fs, self.settings.fs)
        return self.lead_map.combine(picked), sizes

    def conformed(self, signals: Tensor, lengths: Lengths) -> tuple[Tensor, Tensor | None, Verdict]:
        """The model's leads that are present, at its rate and with NaN for padding; their lengths; and a verdict."""
        picked, sizes, verdict = self._admitted(signals, lengths)
        return *self._at_own_rate(picked, sizes), verdict

    def without_baseline(self, signal: Tensor, lengths: Tensor | None = None) -> Tensor:
        settings = self.settings
        return highpass_padded(signal, lengths, settings.fs, settings.highpass) if settings.highpass else signal

    def examples(
        self, signal: Tensor, lengths: Tensor | None, verdict: Verdict, reference: Tensor | None
    ) -> ExampleTable:
        raise NotImplementedError

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        conformed = self.conformed(signals, lengths)
        with full_precision(signals):
            return self.examples(*conformed, reference)

    def forward(self, signals: Tensor, lengths: Lengths = None, reference: Tensor | None = None) -> ExampleTable:
        if self.guard is None:
            return self._unguarded(signals, lengths, reference)
        sizes = checked_batch(signals, lengths, len(self.leads))
        if signals.shape[-1] < self.shortest * self.fs - 1:
            return self._unguarded(signals, sizes, reference)
        found = self.guard(signals, sizes, self.judges_whole_records)
        table = self._unguarded(found.signals, sizes, reference)
        verdict = table.verdict.overruled_by(found.verdict)
        if found.are_noisy is not None:
            verdict = verdict.refusing(found.are_noisy, Status.NOISY)
        return table._replace(verdict=verdict)
