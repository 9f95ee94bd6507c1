"""A score of repolarization from chosen cells of a median beat's wavelet planes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.beats import beat_quality, beat_windows, detect_beats, median_beat
from ecgtorch.beats.types.classification import without_ectopics
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, write_json
from ecgtorch.functional import lynn_highpass
from ecgtorch.io import Record
from ecgtorch.io.plausibility import check_millivolts
from ecgtorch.transforms import Cwt

FORMAT_VERSION = 1
FORMS = ("improved", "published")
RATE = 250.0
#: Seconds from R of a plane's columns. In the improved form, times after R are those at 60 beats a minute.
TIMES = np.arange(-280, 721, 8) / 1000
# A slow heart's corrected axis reaches further than the plane's nominal end.
_BEFORE, _AFTER = 0.28, 0.92
# A beat joins the median from this quality on, as judged from this many seconds before R to this many after.
_LEAST_QUALITY = 0.8
_JUDGED_SPAN = (0.1, 0.35)
# This share of the mean modulus keeps the zero crossings of a real wavelet from becoming deep wells in the logarithm.
_FLOOR_SHARE = 0.05
_BEATS_AT_ONCE = 64


class MedianBeat(NamedTuple):
    """A record's median beat (lead, time), its median ``rr`` in seconds, and all its ``beats`` in its own samples."""

    signal: Tensor
    rr: float
    beats: Tensor


def median_beat_of(record: Record, leads: Sequence[str]) -> MedianBeat:
    signal = lynn_highpass(record.select(leads).resample(RATE).signal.cpu(), RATE)
    beats = detect_beats(signal, RATE)
    if len(beats) < 2:
        raise EcgError(f"{record.name}: {'only one beat' if len(beats) else 'no beats'} found")
    check_millivolts(record)
    usual = beats[without_ectopics(signal, RATE, beats)]
    quality = beat_quality(beat_windows(signal, usual, RATE, *_JUDGED_SPAN))
    good = usual[quality >= _LEAST_QUALITY]
    beat = median_beat(beat_windows(signal, good, RATE, _BEFORE, _AFTER)) if len(good) else None
    if beat is None or beat.isnan().any():
        raise EcgError(f"{record.name}: none of its {len(beats)} beats is clean and whole")
    own_samples = (beats.double() * record.fs / RATE).round().long().clamp(max=record.signal.shape[-1] - 1)
    return MedianBeat(beat, float(beats.diff().median()) / RATE, own_samples)


@torch.no_grad()
def planes(beats: Sequence[MedianBeat], wavelet: str, form: str) -> Tensor:
    """(record, lead, scale, time): moduli as published, or their logarithms on an axis corrected for heart rate."""
    if form not in FORMS:
        raise EcgError(f"form must be one of {', '.join(FORMS)}; got {form!r}")
    bank = Cwt.paper(wavelet, RATE, padding="edge", output="magnitude")
    times = torch.tensor(TIMES, dtype=torch.float32)
    out = torch.empty(len(beats), len(beats[0].signal), len(bank.scales), len(times))
    for first in range(0, len(beats), _BEATS_AT_ONCE):
        rows = slice(first, first + _BEATS_AT_ONCE)
        part = beats[rows]
        moduli = bank(torch.stack([beat.signal for beat in part]))
        stretch = torch.tensor([[beat.rr**0.5 if form == "improved" else 1.0] for beat in part])
        true_times = torch.where(times > 0, times * stretch, times)
        at = ((true_times + _BEFORE) * RATE).round().long().clamp(max=moduli.shape[-1] - 1)
        chosen = moduli.take_along_dim(at[:, None, None], -1)
        floor = _FLOOR_SHARE * moduli.mean((1, 3), keepdim=True) + 1e-9
        out[rows] = (chosen + floor).log() if form == "improved" else chosen
    return out


@dataclass(frozen=True)
class WaveletScore:
    """A score of repolarization: a weighted sum over the wavelet planes of a record's median beat.

    :func:`wavelet_map` fits one. Call it with a record; a higher score means that the record is more like the cases.

    Attributes:
        leads: The names of the leads that it uses.
        wavelet: The name of the wavelet, which is one of those in the paper.
        form: ``"improved"`` or ``"published"``.
        weights: The weight of each cell (lead, scale, time), which is zero outside the significant regions.
        offset: A number that is added to the sum.
    """

    leads: tuple[str, ...]
    wavelet: str
    form: str
    weights: np.ndarray
    offset: float

    def of_planes(self, values: Tensor) -> np.ndarray:
        """Return the scores (record,) of wavelet planes (record, lead, scale, time)."""
        weights = torch.tensor(self.weights, dtype=values.dtype)
        sums = values.flatten(1) @ weights.flatten()
        return sums.double().numpy() + self.offset

    def __call__(self, record: Record) -> float:
        """Return the score of a record."""
        beat = median_beat_of(record, self.leads)
        (score,) = self.of_planes(planes([beat], self.wavelet, self.form))
        return float(score)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Store the score as a JSON file. Another file of that name, or an edited one, needs ``overwrite``."""
        cells = np.flatnonzero(self.weights)
        about = {"format_version": FORMAT_VERSION, "leads": self.leads, "wavelet": self.wavelet, "form": self.form}
        score = {"offset": self.offset, "cells": cells, "weights": self.weights.ravel()[cells]}
        write_json(path, about | score, overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "WaveletScore":
        """Open a score that :meth:`save` stored."""
        try:
            content = json.loads(Path(path).read_bytes())
            if content["format_version"] > FORMAT_VERSION:
                raise EcgError(f"it has format version {content['format_version']}; upgrade ecgtorch to open it")
            weights = np.zeros((len(content["leads"]), len(Cwt.paper(content["wavelet"], RATE).scales), len(TIMES)))
            weights.put(content["cells"], content["weights"])
            return cls(tuple(content["leads"]), content["wavelet"], content["form"], weights, float(content["offset"]))
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise EcgError(
                f"{path}: is no usable wavelet score: {getattr(error, 'strerror', None) or error}"
            ) from error
