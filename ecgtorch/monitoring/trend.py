"""Each row beside its reference: the probability of ischemia, the levels and the distances."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.mean_beats import RATE, MeanBeats
from ecgtorch.functional._common import upload
from ecgtorch.monitoring.baseline import Baseline
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS, distances
from ecgtorch.monitoring.levels import Gauge, t_wave_sizes, waves_of
from ecgtorch.monitoring.other_kinds import likeness, of_another_kind

#: From beats (row, lead, time), their RR intervals (row,), and the same of their references, to (row, lead).
Judge = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]

# A row's neighbours count this much in its mean beat. It is not judged if that is still noisier than this many mV.
_NEIGHBOUR_SHARE, _MOST_NOISE = 0.5, 0.04
# The waves and the distances are found once for this many rows, whose mean beats overlap anyway.
_ROWS_PER_SHAPE = 3
_LEAD_ROWS_AT_ONCE = 2400
# The ST deviations in mV at which a score is 0.5 and 0.9. The first pair is the rule's. A network's answer is held
# between the other two, so that a shape that it never saw neither hides a large shift nor passes for one.
_RULE_MV, _FLOOR_MV, _CEILING_MV = (0.05, 0.1), (0.12, 0.155), (0.02, 0.05)


class Comparer(NamedTuple):
    """A record's ``means`` with their ``baseline``. Intervals are multiplied by its ``time_scale`` to be human."""

    means: MeanBeats
    baseline: Baseline
    gauge: Gauge
    time_scale: float

    def spans(self) -> list[slice]:
        """The rows in parts that are small enough to work on at once."""
        rows, leads = self.means.weights.shape
        step = _ROWS_PER_SHAPE * max(_LEAD_ROWS_AT_ONCE // (leads * _ROWS_PER_SHAPE), 1)
        return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]

    def references(self, rows: slice) -> Tensor:
        return self.baseline.beats[self.baseline.states[rows]]

    def raw_changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Before any smoothing: each complex's likeness (row,) to the reference, and the ST deviations (row, lead)."""
        alike, deviations = [], []
        for rows in self.spans():
            own, references = self.means.rows(rows), self.references(rows)
            is_paired = (own.weights > 0) & (references != 0).any(-1)
            alike.append(likeness(own.beats, references, is_paired))
            st = self.gauge.st_level(own.beats - references, own.rr * self.time_scale)
            deviations.append(st.masked_fill(~is_paired, torch.nan))
        return torch.cat(alike).numpy(), torch.cat(deviations).numpy()

    def without_other_kinds(self) -> tuple["Comparer", int]:
        """Without the rows of an ectopic rhythm or another conduction, and how many those were."""
        alike, deviations = self.raw_changes()
        is_other = torch.from_numpy(of_another_kind(alike, np.fmax.reduce(np.abs(deviations), -1)))
        means = self.means._replace(weights=self.means.weights * ~is_other[:, None])
        return self._replace(means=means), int(is_other.sum())

    def smoothed(self, rows: slice) -> MeanBeats:
        """These rows with their neighbours mixed in. What is mixed is the change, so a new posture is not smeared."""
        first, stop = max(rows.start - 1, 0), min(rows.stop + 1, len(self.means.beats))
        near, references = self.means.rows(slice(first, stop)), self.references(slice(first, stop))
        weights = near.weights * (references != 0).any(-1)
        changes = (near.beats - references) * weights[..., None]
        own = slice(rows.start - first, rows.stop - first)
        sums, totals, intervals, counts = (_with_neighbours(x)[own] for x in (changes, weights, *near[2:]))
        totals = totals * ((weights[own] > 0) & (totals > _MOST_NOISE**-2))
        beats = (references[own] + sums / totals.clamp(min=1)[..., None]) * (totals > 0)[..., None]
        return MeanBeats(beats, totals, intervals, counts)


def _with_neighbours(table: Tensor) -> Tensor:
    padded = pad(table, (0, 0) * (table.ndim - 1) + (1, 1))
    return table + _NEIGHBOUR_SHARE * (padded[:-2] + padded[2:])


def _score(deviations: Tensor, even: float, likely: float) -> Tensor:
    return (math.log(9) * (deviations.abs().double() - even) / (likely - even)).sigmoid()


def _shapes(
    comparer: Comparer, rows: slice, own: MeanBeats, leads: tuple[str, ...], device: torch.device
) -> dict[str, Tensor]:
    """QT in ms, the T peak's place and the distances, each (row,). A group of rows has those of its cleanest."""
    count = len(own.beats)
    clarity = pad((own.weights > 0).sum(-1) + own.weights.sum(-1).log1p() / 100, (0, -count % _ROWS_PER_SHAPE))
    best, places = clarity.view(-1, _ROWS_PER_SHAPE).max(-1)
    chosen = (places + _ROWS_PER_SHAPE * torch.arange(len(places)))[best > 0]
    columns = {name: torch.full_like(best, torch.nan) for name in ("qt_ms", "t_peak", *DISTANCE_COLUMNS)}
    if len(chosen):
        used, states = comparer.baseline.states[rows][chosen].unique(return_inverse=True)
        tables = (own.beats[chosen], own.weights[chosen] > 0, own.rr[chosen], comparer.baseline.beats[used], states)
        beats, is_present, rr, references, states = (upload(table, device) for table in tables)
        # One lead is enough for a trend, and takes a fraction of the time.
        lead = (t_wave_sizes(references)[states] * is_present).argmax(-1)[:, None, None]
        waves = waves_of(beats.take_along_dim(lead, 1), lead[..., 0] >= 0, rr * comparer.time_scale)
        qt = (waves["t_off"] - waves["qrs_on"]) * (1000 / RATE / comparer.time_scale)
        found = {"qt_ms": qt, "t_peak": waves["t_peak"]} | distances(beats, is_present, references, states, leads)
        for name, values in found.items():
            columns[name][best > 0] = values.cpu()
    is_empty = ~(own.weights > 0).any(-1)
    return {x: columns[x].repeat_interleave(_ROWS_PER_SHAPE)[:count].masked_fill(is_empty, torch.nan) for x in columns}


def _measured(
    comparer: Comparer, rows: slice, judge: Judge | None, leads: tuple[str, ...], device: torch.device
) -> dict[str, Tensor]:
    own, references, gauge = comparer.smoothed(rows), comparer.references(rows), comparer.gauge
    reference_rr = comparer.baseline.rr[comparer.baseline.states[rows]] * comparer.time_scale
    rr = torch.where(own.counts > 0, own.rr * comparer.time_scale, reference_rr)
    deviations, shapes = gauge.st_level(own.beats - references, rr), _shapes(comparer, rows, own, leads, device)
    if judge is None:
        chances = _score(deviations, *_RULE_MV)
    else:
        bounds = _score(deviations, *_FLOOR_MV), _score(deviations, *_CEILING_MV)
        chances = judge(own.beats, rr, references, reference_rr).double().clamp(*bounds)
    per_lead = {"ischemia": chances, "st": deviations, "t": gauge.height(own.beats, shapes.pop("t_peak"))}
    per_lead = {name: values.masked_fill(own.weights == 0, torch.nan) for name, values in per_lead.items()}
    heart_rate = (60 / own.rr).masked_fill(comparer.means.counts[rows] == 0, torch.nan)
    return per_lead | {"heart_rate_bpm": heart_rate} | shapes


def measure(
    comparer: Comparer, judge: Judge | None, leads: tuple[str, ...], device: torch.device
) -> dict[str, np.ndarray]:
    """``ischemia``, ``st`` and ``t`` as (row, lead), and the other columns of the trend. No ``judge`` is the rule."""
    parts = [_measured(comparer, rows, judge, leads, device) for rows in comparer.spans()]
    return {name: torch.cat([part[name] for part in parts]).double().numpy() for name in parts[0]}
