"""Examples that are cut from whole recordings as they are needed: windows with their intervals, and single beats."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from ecgtorch.data.batches import ExampleSet
from ecgtorch.data.cache.prepared import Prepared
from ecgtorch.errors import EcgError
from ecgtorch.metrics.spans import overlaps, union
from ecgtorch.preprocessing.recording import rr_covariates

#: In an entry's ``spans``, the label of time or of a beat that nobody has annotated.
UNKNOWN = -1
# In seconds. A detector places a beat up to about this far from where an annotator does.
_BEAT_JITTER = 0.02


def cut(prepared: Prepared, entry: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """(item, channel, size) from each entry's blocks, with NaN outside its record."""
    _, channels, block = prepared.signals.shape
    first, stop = (np.searchsorted(prepared.entry, entry, side)[:, None] for side in ("left", "right"))
    offsets = starts % block
    steps = np.arange(-(-(offsets.max() + size) // block))
    rows = first + starts[:, None] // block + steps
    is_needed = (rows >= first) & (rows < stop) & (steps * block < offsets[:, None] + size)
    blocks = np.full((*rows.shape, channels, block), np.nan, np.float32)
    blocks[is_needed] = prepared.signals[rows[is_needed]]
    joined = blocks.transpose(0, 2, 1, 3).reshape(len(rows), channels, -1)
    return np.lib.stride_tricks.sliding_window_view(joined, size, -1)[np.arange(len(rows)), :, offsets]


def spans_of(entry: Any) -> np.ndarray:
    if entry.spans is None:
        raise EcgError(f"{entry.name}: has no spans, which this target needs of every entry")
    return np.asarray(entry.spans, float).reshape(-1, 3)


def spans_with(spans: np.ndarray, label: int, seconds: float) -> np.ndarray:
    """The union (span, 2) of those that have a label, within a record of so many seconds."""
    own = union(spans[spans[:, 2] == label, :2].clip(0, seconds))
    return own[own[:, 1] > own[:, 0]]


@dataclass(eq=False, repr=False)
class WindowSet(ExampleSet):
    """Windows whose ``target`` is (label, sample). In training, each is moved at random by up to half its length.

    Its ``rows`` are the samples at which the windows start, and its ``targets`` each label's share of their time.
    """

    spans: list[np.ndarray] = field(default_factory=list)
    fs: float = 1.0
    varies = True

    @classmethod
    def of(cls, data: Any, targets: np.ndarray, auxiliary: np.ndarray) -> "WindowSet":
        prepared, fs, spans = data.prepared, data.preprocessing.fs, list(map(spans_of, data.entries))
        entry, window = prepared.entry, prepared.signals.shape[-1] / fs
        shares = np.zeros((len(entry), len(data.labels)), np.float32)
        used, firsts, counts = np.unique(entry, return_index=True, return_counts=True)
        for number, first, count in zip(used, firsts, counts, strict=True):
            own, seconds = slice(first, first + count), prepared.seconds[number]
            windows = (prepared.times[own, None] + [0, window]).clip(max=seconds)
            for label in range(len(data.labels)):
                shares[own, label] = overlaps(windows, spans_with(spans[number], label, seconds)) / window
            known = np.diff(windows)[:, 0] - overlaps(windows, spans_with(spans[number], UNKNOWN, seconds))
            shares[own][known < 1 / fs] = np.nan
        starts = np.rint(prepared.times * fs).astype(int)
        every = cls(prepared, starts, entry, shares, auxiliary, np.zeros((len(entry), 0)), spans=spans, fs=fs)
        return every.subset(np.isfinite(shares[:, 0]))

    def _mask(self, entry: int, start: int, size: int) -> np.ndarray:
        spans = self.spans[entry]
        bounds = np.rint(spans[:, :2] * self.fs - start).clip(0, size).astype(int)
        is_inside = bounds[:, 1] > bounds[:, 0]
        # The last row takes the time that is unknown.
        mask = np.zeros((self.targets.shape[1] + 1, size), np.float32)
        for (first, stop), label in zip(bounds[is_inside], spans[is_inside, 2].astype(int), strict=True):
            mask[label, first:stop] = 1
        return np.where(mask[UNKNOWN], np.nan, mask[:-1])

    def _arrays(self, places: np.ndarray, index: np.ndarray) -> dict[str, np.ndarray]:
        size, entry, starts = self.signals.shape[-1], self.entry[places], self.rows[places]
        if self.is_endless:
            starts = starts + np.rint((self._draws(index) - 0.5) * size).astype(int)
        latest = np.rint(self.prepared.seconds[entry] * self.fs).astype(int) - size
        starts = np.minimum(starts, latest).clip(0)
        signal = cut(self.prepared, entry, starts, size)
        target = np.stack([self._mask(number, start, size) for number, start in zip(entry, starts, strict=True)])
        return {"signal": np.nan_to_num(signal), "target": np.where(np.isnan(signal[:, :1]), np.nan, target)}


@dataclass(eq=False, repr=False)
class BeatSet(ExampleSet):
    """The annotated beats that have one of the labels. Its ``rows`` are the samples of their R waves."""

    before: int = 0
    size: int = 0
    fs: float = 1.0
    varies = True

    @classmethod
    def of(cls, data: Any, targets: np.ndarray, auxiliary: np.ndarray) -> "BeatSet":
        prepared, settings, tables = data.prepared, data.preprocessing, []
        for number in np.unique(prepared.entry):
            spans = spans_of(data.entries[number])
            spans = spans[np.argsort(spans[:, 0], kind="stable")]
            spans = spans[(spans[:, 0] >= 0) & (spans[:, 0] < prepared.seconds[number])]
            if len(spans) > 1:
                samples = np.rint(spans[:, 0] * settings.fs).astype(int)
                rr = rr_covariates(torch.from_numpy(samples[None]), torch.tensor([len(samples)]), settings.fs)
                tables.append((samples, np.full(len(samples), number), spans[:, 2].astype(int), rr[0].numpy()))
        if not tables:
            raise EcgError(f"{data.description}: no usable record has two annotated beats")
        samples, entry, classes, intervals = map(np.concatenate, zip(*tables, strict=True))
        one_hot = np.eye(len(data.labels), dtype=np.float32)[classes]
        sizes = {"before": round(settings.before * settings.fs), "size": settings.shape[1], "fs": settings.fs}
        return cls(prepared, samples, entry, one_hot, auxiliary, intervals, **sizes).subset(classes != UNKNOWN)

    def _arrays(self, places: np.ndarray, index: np.ndarray) -> dict[str, np.ndarray]:
        starts = self.rows[places] - self.before
        if self.is_endless:
            starts = starts + np.rint((2 * self._draws(index) - 1) * _BEAT_JITTER * self.fs).astype(int)
        signal = cut(self.prepared, self.entry[places], starts, self.size)
        return {"signal": np.nan_to_num(signal), "target": self.targets[places]}
