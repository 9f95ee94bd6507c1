"""The settings by which a record becomes a model's inputs, which training and inference share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from itertools import cycle
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.io import Record, canonical_lead
from ecgtorch.io.electrodes import STRETCH_SECONDS
from ecgtorch.io.leads import lead_recipe
from ecgtorch.io.limits import SLOWEST_HZ, check_beat_window, check_channels, check_ecg_rate, check_example
from ecgtorch.preprocessing.batching import Work
from ecgtorch.preprocessing.beats import Beats, MedianBeats
from ecgtorch.preprocessing.guard.inspection import CHECKS, RATE, Guard, check_names, guarded_leads
from ecgtorch.preprocessing.packing import RecordBatch
from ecgtorch.preprocessing.pairs import Courses, Pairs
from ecgtorch.preprocessing.recording import EveryBeat, Recording
from ecgtorch.preprocessing.stage import ExampleTable, Stage
from ecgtorch.preprocessing.status import Verdict, in_words
from ecgtorch.preprocessing.strips import Strips
from ecgtorch.preprocessing.tracked_strips import TrackedRecording, TrackedStrips
from ecgtorch.tensors import check_positive, widest_float

_SHORTEST_SECONDS = 2.0
_KINDS: dict[str, type[Stage]] = {
    "beats": Beats,
    "median_beat": MedianBeats,
    "strips": Strips,
    "pairs": Pairs,
    "course": Courses,
    "recording": Recording,
    "every_beat": EveryBeat,
}
_WITH_TRACKS: dict[str, type[Stage]] = {"strips": TrackedStrips, "recording": TrackedRecording}


class Examples(NamedTuple):
    """A record's inputs to a model: ``signals`` (example, channel, time) in mV and their ``times`` in seconds."""

    signals: Tensor
    times: Tensor


@dataclass(frozen=True)
class Preprocessing:
    """The settings by which a record becomes a network's inputs. Calling the object applies them to a record.

    The steps select the leads, resample, remove the baseline, find the beats, reject bad ones and cut windows.

    Attributes:
        fs: The sampling rate of the examples in Hz.
        leads: The names of the leads, in the order in which the network takes them.
        before: How far a beat's window reaches before the R peak, in seconds.
        after: How far it reaches after the R peak, in seconds.
        kind: ``"beats"`` for an example per beat, ``"median_beat"`` for one per record, or ``"strips"`` for one per
            ``window``. ``"pairs"`` is for an ischemia monitor: each ``window``'s mean beat beside a reference beat, in
            whatever leads a record has. With ``"course"``, its network sees those through time. Any other target of
            intervals takes ``"recording"``, and one of beats ``"every_beat"``.
        highpass: The cut-off in Hz of Lynn's filter, which removes the baseline. None leaves the baseline in.
        min_quality: Beats under this :func:`beat_quality` are rejected.
        detector: ``"learned"`` for the shipped ``detector``, or ``"wavelet"`` for the wavelet rule.
        reference: Add the subject's reference beat as further channels: the median beat of the first 10 s of a
            reference record, which is the record itself unless another is given.
        window: The length of a strip in seconds. A shorter record is repeated to fill it. In a longer record, the last
            strip ends where the record does.
        any_leads: Take any subset of the leads, with zeros for those that are absent or flat.
        all_leads: Refuse strips that lack a lead, as suits a network that was never trained without one. It is on
            unless ``any_leads`` is.
        needs_beats: Refuse strips in which fewer than two beats are found. Turn it off if noise is one of the classes,
            or if the records are single beats.
        robust: For beats and median beats: take out hum, spikes and dropouts, find the beats as :func:`detect_beats`
            does, and leave out those that :func:`classify_beats` calls ectopic.
        tracks: For strips: add the channels of :data:`TRACKS` after the leads. They hold the timing, type and waves of
            the nearest beat, as the shipped networks find them in up to three leads. A stored model may name the
            earlier networks that it was trained with.
        stand_in: Where a record lacks one of the leads, use its lead II or else another, and its own again if it has
            too few. This suits a network that does not depend on which leads it gets.
        shortest: The fewest seconds from which a strip is made. By default training takes 2, and the trained model
            refuses records that are shorter than both half the window and all that it was trained on.
        guard: Check each record first, as suits a model of human ECGs in mV. It is True for all checks, or some of
            ``"layout"`` (refuse that of a printout), ``"scale"`` (refuse a wrong one), ``"electrodes"`` (put swapped
            limb electrodes and an inverted lone lead right) and ``"noise"`` (refuse it).
    """

    fs: float
    leads: Sequence[str]
    before: float = 0.25
    after: float = 0.55
    kind: str = "beats"
    highpass: float | None = 0.5
    min_quality: float = 0.8
    detector: str = "learned"
    reference: bool = False
    window: float = 10.0
    any_leads: bool = False
    all_leads: bool | None = None
    needs_beats: bool = True
    robust: bool = False
    tracks: bool | str = False
    stand_in: bool = False
    shortest: float | None = None
    guard: bool | Sequence[str] = False

    def __post_init__(self) -> None:
        check_positive(fs=self.fs, before=self.before, after=self.after, window=self.window)
        check_positive(shortest=self.least_seconds)
        if not isinstance(self.min_quality, Real) or not isinstance(self.highpass, Real | None):
            raise EcgError(f"min_quality and highpass must be numbers, got {self.min_quality!r} and {self.highpass!r}")
        if self.kind not in _KINDS:
            raise EcgError(f"preprocessing kind must be one of {', '.join(_KINDS)}; got {self.kind!r}")
        leads = [self.leads] if isinstance(self.leads, str) else self.leads
        if not leads:
            raise EcgError("preprocessing needs at least one lead")
        if self.all_leads is None:
            object.__setattr__(self, "all_leads", issubclass(self.stage_class, Strips) and not self.any_leads)
        if self.any_leads and self.all_leads:
            raise EcgError("any_leads and all_leads contradict each other; turn one off")
        object.__setattr__(self, "leads", tuple(canonical_lead(str(lead)) for lead in leads))
        if not isinstance(self.guard, bool):
            object.__setattr__(self, "guard", check_names(self.guard))
        self._check_limits()
        self.stage_class.check_settings(self)
        if self.stage_class.needs_reference:
            object.__setattr__(self, "reference", True)

    def _check_limits(self) -> None:
        check_channels(len(self.leads))
        if self.fs > SLOWEST_HZ:  # A slower one gets the detector's own, higher bound.
            check_ecg_rate(self.fs)
        check_beat_window(self.before + self.after)
        check_example(len(self.leads), self.stage_class.example_seconds(self) * self.fs)
        if self.highpass:
            check_positive(highpass=self.highpass)
            check_example(len(self.leads), self.fs / self.highpass, "the high-pass filter")

    @property
    def least_seconds(self) -> float:
        """``shortest``, or 2 if that is not set."""
        return _SHORTEST_SECONDS if self.shortest is None else self.shortest

    def _for_use(self, met: float = math.inf) -> "Preprocessing":
        """With ``shortest`` set. ``met`` is the shortest training record in seconds, if that is known."""
        if self.shortest is not None or self.example_unit != "window":
            return self
        return replace(self, shortest=max(min(met, self.window / 2), _SHORTEST_SECONDS))

    @property
    def stage_class(self) -> type[Stage]:
        """The class of the modules that prepare this kind of input. It also holds what is known about that kind."""
        return _KINDS[self.kind]

    @property
    def example_unit(self) -> str | None:
        """What one example is: ``"beat"``, ``"window"``, or None if a record gives only one."""
        return self.stage_class.example_unit

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of channels and of samples in one example."""
        return self.stage_class.example_shape(self)

    @property
    def takes_subsets(self) -> bool:
        """Whether a record may lack some of the leads."""
        return self.stage_class.takes_subsets(self)

    def settings(self) -> dict[str, Any]:
        """Return the settings as a dictionary that JSON can hold. The constructor takes it as keywords."""
        guard = self.guard if isinstance(self.guard, bool) else list(self.guard)
        return asdict(self) | {"leads": list(self.leads), "guard": guard}

    @property
    def checks(self) -> Sequence[str]:
        """The names of the checks that ``guard`` asks for."""
        if isinstance(self.guard, bool):
            return CHECKS if self.guard else ()
        return self.guard

    def guard_for(self, fs: float, leads: Sequence[str]) -> Guard | None:
        """Build the module that checks raw signals with this rate in Hz and these leads, or None without checks."""
        if not self.checks:
            return None
        strips = _for_the_guard(guarded_leads(leads), window=STRETCH_SECONDS)
        used = dict.fromkeys(part for lead in self.leads_from(leads) for part in lead_recipe(lead, leads) or ())
        return Guard(strips.module(fs, leads), fs, leads, self.checks, used or leads)

    def module(self, fs: float, leads: Sequence[str]) -> Stage:
        """Build an ``nn.Module`` that turns raw signals (batch, lead, time) in mV into an :class:`ExampleTable`.

        Args:
            fs: The sampling rate of the raw signals in Hz.
            leads: The names of their leads, in order.
        """
        build: Callable[..., Stage] = _WITH_TRACKS[self.kind] if self.tracks else self.stage_class
        return build(self, fs, leads).eval()

    def leads_from(self, recorded: Sequence[str]) -> Sequence[str]:
        """Return the leads to take from the ``recorded`` ones: the model's, or those that stand in."""
        if not self.stand_in:
            return self.leads
        own = [lead for lead in self.leads if lead_recipe(lead, recorded)]
        spare = cycle(sorted(recorded, key=lambda lead: (lead in own, lead != "II")))
        return [lead if lead in own else next(spare) for lead in self.leads]

    def _stage_of(self, record: Record) -> Stage:
        try:
            return shared_stage(self, record.fs, record.leads, record.signal.device)
        except EcgError as error:
            raise EcgError(f"{record.name}: {error}") from None

    def _check(self, record: Record, verdict: Verdict) -> None:
        if verdict.status[0]:
            raise EcgError(f"{record.name}: {verdict.words(0, record.duration, self.leads)}")

    def _examples(self, signals: Tensor, samples: Tensor) -> Examples:
        return Examples(signals, samples.to(widest_float(signals)) / self.fs)

    def reference_beat(self, record: Record) -> Tensor:
        """Return the record's reference beat (lead, time) in mV, which is chosen without looking at any label.

        For a monitor, each lead has one more sample, which holds the log of the RR interval.
        """
        return self.stage_class.reference_of(self, record)

    def __call__(self, record: Record, reference_beat: Tensor | None = None) -> Examples:
        """Return the record's usable examples, or raise an :class:`EcgError` that says why it has none."""
        return self.with_covariates(record, reference_beat)[0]

    def with_covariates(self, record: Record, reference_beat: Tensor | None = None) -> tuple[Examples, Tensor]:
        """Return the record's usable examples, and the covariates (example, covariate) that this kind measures."""
        stage = self._stage_of(record)
        table = stage(record.signal[None], None, reference_beat)
        self._check(record, table.verdict)
        usable = table.status[0] == 0
        if not usable.any():
            raise EcgError(f"{record.name}: {in_words(int(table.status[0, 0]))}")
        return self._examples(table.signals[0, usable], table.samples[0, usable]), stage.covariates_of(table)[0, usable]


def _for_the_guard(leads: Sequence[str], **settings: Any) -> Preprocessing:
    """No beats are looked for, so the wavelet rule only spares the copy of a network."""
    return Preprocessing(RATE, leads, kind="strips", any_leads=True, needs_beats=False, detector="wavelet", **settings)


@lru_cache(maxsize=64)
def shared_stage(settings: Preprocessing, fs: float, leads: tuple[str, ...], device: torch.device) -> Stage:
    """One module for all callers, who must not move or change it."""
    # Made in inference mode, its buffers could not take part in a later backward pass.
    with torch.inference_mode(False):
        return settings.module(fs, leads).to(device)


def shared_guard(checks: Sequence[str], fs: float, leads: tuple[str, ...], device: torch.device) -> Guard:
    """For what measures all leads of a record, and has no preprocessing of its own."""
    settings = _for_the_guard(leads, guard=tuple(checks))
    guard = shared_stage(settings, fs, leads, device).guard
    assert guard is not None
    return guard


def _usable_examples(
    settings: Preprocessing, records: Sequence[Record], table: Any
) -> list[tuple[np.ndarray, np.ndarray] | str]:
    signals, samples, status, verdict = table
    results = list[tuple[np.ndarray, np.ndarray] | str]()
    for row, record in enumerate(records):
        usable = status[row] == 0
        if verdict.status[row]:
            results.append(verdict.words(row, record.duration, settings.leads))
        elif not usable.any():
            results.append(in_words(status[row, 0]))
        else:
            results.append((signals[row, usable], samples[row, usable] / settings.fs))
    return results


def preparation(settings: Preprocessing) -> Work:
    """The work that gives each record its examples and their times on the host."""

    def cut(batch: RecordBatch) -> ExampleTable:
        return shared_stage(settings, *batch.layout, batch.signals.device)(batch.signals, batch.lengths)

    return Work(cut, partial(_usable_examples, settings))
