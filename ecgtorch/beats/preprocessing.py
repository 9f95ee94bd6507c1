"""From a record to a model's inputs: the one path that training and inference share."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.beats.detection import detect_beats
from ecgtorch.beats.windows import beat_quality, beat_windows, median_beat, window_offsets
from ecgtorch.errors import EcgError
from ecgtorch.functional import lynn_highpass
from ecgtorch.functional._common import check_positive
from ecgtorch.io import Record, canonical_lead

_KINDS = ("beats", "median_beat")
_REFERENCE_SECONDS = 10.0
# The part of a beat by which its quality is judged, as far as the window reaches.
_JUDGED = (0.1, 0.35)


class Examples(NamedTuple):
    """A record's inputs to a model: ``signals`` (example, channel, time) in mV and their ``times`` in seconds."""

    signals: Tensor
    times: Tensor


@dataclass(frozen=True)
class Preprocessing:
    """Select leads, resample, remove the baseline, find the beats, reject bad ones and cut windows.

    Attributes:
        fs: Rate of the result in Hz.
        leads: Leads in the model's order.
        before: Seconds before R.
        after: Seconds after R.
        kind: ``"beats"`` for an example per beat, or ``"median_beat"`` for one per record.
        highpass: Cut-off of Lynn's filter in Hz, or None.
        min_quality: Beats under this :func:`beat_quality` are rejected.
        detector: The ``method`` of :func:`detect_beats`.
        reference: Add the subject's reference beat as further channels: the median beat of the first 10 s of a
            reference record, which is the record itself unless another is given.
    """

    fs: float
    leads: Sequence[str]
    before: float
    after: float
    kind: str = "beats"
    highpass: float | None = 0.5
    min_quality: float = 0.8
    detector: str = "wavelet"
    reference: bool = False

    def __post_init__(self) -> None:
        check_positive(fs=self.fs, before=self.before, after=self.after)
        if self.kind not in _KINDS:
            raise EcgError(f"preprocessing kind must be one of {', '.join(_KINDS)}; got {self.kind!r}")
        leads = [self.leads] if isinstance(self.leads, str) else self.leads
        if not leads:
            raise EcgError("preprocessing needs at least one lead")
        object.__setattr__(self, "leads", tuple(canonical_lead(str(lead)) for lead in leads))

    @property
    def shape(self) -> tuple[int, int]:
        """Channels and samples of one example."""
        return len(self.leads) * (1 + self.reference), len(window_offsets(self.fs, self.before, self.after))

    def settings(self) -> dict[str, Any]:
        return asdict(self) | {"leads": list(self.leads)}

    def reference_beat(self, record: Record) -> Tensor:
        """(leads, time), chosen without looking at labels."""
        windows, times = self._good_beats(record)
        return median_beat(windows[times <= times[0] + _REFERENCE_SECONDS])

    def __call__(self, record: Record, reference_beat: Tensor | None = None) -> Examples:
        """Raises :class:`EcgError` with the cause if the record gives no example."""
        windows, times = self._good_beats(record)
        if self.kind == "median_beat":
            windows, times = median_beat(windows)[None], times[:1]
        if self.reference:
            reference_beat = self.reference_beat(record) if reference_beat is None else reference_beat
            windows = torch.cat([windows, reference_beat.expand_as(windows)], 1)
        return Examples(windows, times)

    def _good_beats(self, record: Record) -> Examples:
        selected = record.select(self.leads)
        shortest = max(self.before + self.after, 0.5)
        if record.duration < shortest:
            raise EcgError(f"{record.name}: too short: {record.duration:.3g} s, and at least {shortest:g} s is needed")
        signal = selected.resample(self.fs).signal
        spread = signal.nan_to_num(-torch.inf).amax(-1) - signal.nan_to_num(torch.inf).amin(-1)
        if flat := [lead for lead, span in zip(self.leads, spread.tolist(), strict=True) if not span > 1e-3]:
            raise EcgError(f"{record.name}: no beats found: flat or empty in lead {', '.join(flat)}")
        if self.highpass:
            signal = lynn_highpass(signal, self.fs, self.highpass)
        beats = detect_beats(signal, self.fs, self.detector)
        if len(beats) == 0:
            raise EcgError(f"{record.name}: no beats found")
        windows = beat_windows(signal, beats, self.fs, self.before, self.after)
        judged = beat_windows(signal, beats, self.fs, min(self.before, _JUDGED[0]), min(self.after, _JUDGED[1]))
        good = (beat_quality(judged) >= self.min_quality) & windows.isfinite().flatten(1).all(-1)
        if not good.any():
            raise EcgError(f"{record.name}: none of its {len(beats)} beats is clean and whole")
        return Examples(windows[good], beats[good].double() / self.fs)
