"""What the modules for all kinds of input share: from a file's leads and rate to the model's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from torch import Tensor, nn

from ecgtorch.beats.averaging.windows import window_offsets
from ecgtorch.beats.detection.finder import BeatFinder
from ecgtorch.beats.detection.one_record import detector_for
from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths
from ecgtorch.functional.lynn import highpass_padded
from ecgtorch.functional.resampling import resample_padded
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.io.record import Record, check_leads, check_rate
from ecgtorch.preprocessing.checks import admitted, checked_batch
from ecgtorch.preprocessing.lead_map import LeadMap
from ecgtorch.preprocessing.status import Status, Verdict
from ecgtorch.tensors import full_precision
from ecgtorch.transforms.printing import settings_text

if TYPE_CHECKING:
    from ecgtorch.preprocessing.settings import Preprocessing

#: The length of the raw signal that an exported pipeline takes, unless its kind of input has a length of its own.
EXPORT_SECONDS = 10.0
# A column of a printout is too short for most models, but its layout is the fault to name.
_PRINTED_SECONDS = 2.0


class ExampleTable(NamedTuple):
    """A network's inputs from a batch of records. Each record has the same number of slots, and some may be empty.

    Attributes:
        signals: The examples (batch, slot, channel, time) in mV.
        samples: Where each example lies in its record (batch, slot), in samples at the model's rate.
        status: The state of each slot (batch, slot): 0 for a usable example, −1 for an empty slot, and otherwise a
            :class:`Status`.
        verdict: What is known of each record as a whole. Its ``status`` (batch,) is not 0 for a refused record.
    """

    signals: Tensor
    samples: Tensor
    status: Tensor
    verdict: Verdict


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
    #: The covariates that it measures for each example, which a model may ask for by these names.
    covariates: ClassVar[tuple[str, ...]] = ()
    # The settings that this kind of input uses, which printing the module shows.
    _shown_settings: ClassVar[tuple[str, ...]] = ()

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
    def for_training(cls, settings: "Preprocessing") -> "Preprocessing":
        """Return the settings by which training records are prepared."""
        return settings

    @classmethod
    def reference_of(cls, settings: "Preprocessing", record: Record) -> Tensor:
        """Return the record's reference beat (lead, time) in mV, in the form that ``forward`` takes."""
        examples = replace(settings, kind="median_beat", reference=True)(record)
        return examples.signals[0, len(settings.leads) :]

    def __init__(
        self, settings: "Preprocessing", fs: float, leads: Sequence[str], shortest: float, any_subset: bool
    ) -> None:
        super().__init__()
        self.settings = settings
        self.leads = check_leads(leads)
        self.shortest = shortest
        self.fs = check_ecg_rate(check_rate(fs))
        self.lead_map = LeadMap(self.leads, settings.leads_from(self.leads), any_subset)
        self.finder = BeatFinder(self.fs if settings.robust else settings.fs, detector_for(settings.detector))
        self.guard = settings.guard_for(self.fs, self.leads)

    def extra_repr(self) -> str:
        rates = {"input_fs": self.fs, "fs": self.settings.fs}
        return settings_text(rates | {name: getattr(self.settings, name) for name in ("leads", *self._shown_settings)})

    def _admitted(self, signals: Tensor, lengths: Lengths) -> tuple[Tensor, Tensor | None, Verdict]:
        sizes = checked_batch(signals, lengths, len(self.leads))
        leads = len(self.settings.leads)
        picked = self.lead_map.pick(signals).to(self.lead_map.weights.dtype)
        return admitted(picked, sizes, self.fs, self.shortest, leads)

    def _at_own_rate(self, picked: Tensor, sizes: Tensor | None) -> tuple[Tensor, Tensor | None]:
        # Resampled first, so that a long record's derived leads never exist at its own rate.
        picked, sizes = resample_padded(picked, sizes, self.fs, self.settings.fs)
        return self.lead_map.combine(picked), sizes

    def conformed(self, signals: Tensor, lengths: Lengths) -> tuple[Tensor, Tensor | None, Verdict]:
        """Bring raw signals (batch, lead, time) to the model's rate and leads, without those that are absent.

        Returns the signals with NaN for padding, their lengths in samples, and a verdict against rows too short to use.
        """
        picked, sizes, verdict = self._admitted(signals, lengths)
        return *self._at_own_rate(picked, sizes), verdict

    def without_baseline(self, signal: Tensor, lengths: Tensor | None = None) -> Tensor:
        """High-pass signals (batch, lead, time) that are at the model's rate, if the settings ask for that."""
        settings = self.settings
        return highpass_padded(signal, lengths, settings.fs, settings.highpass) if settings.highpass else signal

    def examples(
        self, signal: Tensor, lengths: Tensor | None, verdict: Verdict, reference: Tensor | None
    ) -> ExampleTable:
        """Cut the examples from what :meth:`conformed` returns. Each kind of input does this in its own way."""
        raise NotImplementedError

    def covariates_of(self, table: ExampleTable) -> Tensor:
        """Return the values (batch, slot, covariate) of :attr:`covariates`."""
        return table.signals.new_zeros(*table.status.shape, 0)

    def _unguarded(self, signals: Tensor, lengths: Lengths, reference: Tensor | None) -> ExampleTable:
        conformed = self.conformed(signals, lengths)
        with full_precision(signals):
            return self.examples(*conformed, reference)

    def forward(self, signals: Tensor, lengths: Lengths = None, reference: Tensor | None = None) -> ExampleTable:
        """Prepare a batch of records, on the device that they are on.

        Args:
            signals: Raw signals (batch, lead, time) in mV, with NaN in gaps.
            lengths: The true length of each row in samples (batch,), if some rows are padded.
            reference: The reference beat (lead, time) or (batch, lead, time), if the settings add one to each example.
                By default each row gives its own.
        """
        if self.guard is None:
            return self._unguarded(signals, lengths, reference)
        sizes = checked_batch(signals, lengths, len(self.leads))
        if signals.shape[-1] < min(self.shortest, _PRINTED_SECONDS) * self.fs - 1:
            return self._unguarded(signals, sizes, reference)
        found = self.guard(signals, sizes, self.judges_whole_records)
        table = self._unguarded(found.signals, sizes, reference)
        verdict = table.verdict.overruled_by(found.verdict)
        if found.are_noisy is not None:
            verdict = verdict.refusing(found.are_noisy, Status.NOISY)
        return table._replace(verdict=verdict)
