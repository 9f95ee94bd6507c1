"""What is measured on each row: the probability of ischemia, the levels and the distances."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.averaging.mean_beats import RATE, MeanBeats
from ecgtorch.monitoring.comparing import ROWS_PER_SHAPE, Comparer
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS, distances
from ecgtorch.monitoring.episodes import ST_RULE
from ecgtorch.monitoring.levels import t_wave_sizes, waves_of
from ecgtorch.tensors import upload

#: From beats (row, lead, time), their RR intervals (row,), and the same of their references, to (row, lead).
Judge = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]

# Each pair holds the ST deviations in mV at which a score is 0.5 and 0.9.
_RULE_MV = (ST_RULE.edge, ST_RULE.core)
# A network's answer is held between these two scores, so that a shape that it never saw neither hides a large shift
# nor passes for one.
_FLOOR_MV = (0.12, 0.155)
_CEILING_MV = (0.02, 0.05)
_SHAPE_COLUMNS = ("qt_ms", "t_peak", *DISTANCE_COLUMNS)


def _score(deviations: Tensor, even: float, likely: float) -> Tensor:
    """A logistic curve that is 0.5 at ``even`` mV and 0.9, which is odds of 9, at ``likely`` mV."""
    return (math.log(9) * (deviations.abs().double() - even) / (likely - even)).sigmoid()


class _Span(NamedTuple):
    """Some ``rows`` of a record, smoothed as its ``own``, beside their references. Intervals are on the human scale."""

    comparer: Comparer
    rows: slice
    own: MeanBeats
    rr: Tensor
    references: Tensor
    reference_rr: Tensor


def _span(comparer: Comparer, rows: slice) -> _Span:
    own = comparer.smoothed(rows)
    reference_rr = comparer.baseline.rr[comparer.baseline.states[rows]] * comparer.time_scale
    rr = torch.where(own.counts > 0, own.rr * comparer.time_scale, reference_rr)
    return _Span(comparer, rows, own, rr, comparer.references(rows), reference_rr)


def _cleanest_rows(own: MeanBeats) -> Tensor:
    """Of each group of rows that has a beat: the one with the most leads, and then the least noise."""
    clarity = pad((own.weights > 0).sum(-1) + own.weights.sum(-1).log1p() / 100, (0, -len(own.beats) % ROWS_PER_SHAPE))
    best, places = clarity.view(-1, ROWS_PER_SHAPE).max(-1)
    return (places + ROWS_PER_SHAPE * torch.arange(len(places)))[best > 0]


def _shapes(spans: list[_Span], chosen: list[Tensor], leads: tuple[str, ...], device: torch.device) -> Tensor:
    """(row, column) for the ``chosen`` rows of all spans: QT and the T peak in samples, and then the distances."""
    if not any(map(len, chosen)):
        return torch.zeros(0, len(_SHAPE_COLUMNS))
    parts, earlier = [], 0
    for (comparer, rows, own, *_), at in zip(spans, chosen, strict=True):
        used, states = comparer.baseline.states[rows][at].unique(return_inverse=True)
        rr = own.rr[at] * comparer.time_scale
        parts.append((own.beats[at], own.weights[at] > 0, rr, comparer.baseline.beats[used], states + earlier))
        earlier += len(used)
    beats, is_present, rr, references, states = (upload(torch.cat(x), device) for x in zip(*parts, strict=True))
    # One lead is enough for a trend, and takes a fraction of the time.
    lead = (t_wave_sizes(references)[states] * is_present).argmax(-1)[:, None, None]
    waves = waves_of(beats.take_along_dim(lead, 1), lead[..., 0] >= 0, rr)
    found = distances(beats, is_present, references, states, leads).values()
    return torch.stack([waves["t_off"] - waves["qrs_on"], waves["t_peak"], *found], -1).cpu()


def _columns(span: _Span, chosen: Tensor, shapes: Tensor, chances: Tensor | None) -> dict[str, Tensor]:
    """A group of rows has the ``shapes`` of its ``chosen`` one. Without a judge's ``chances``, the rule decides."""
    comparer, rows, own, rr, references, _ = span
    gauge = comparer.gauge
    groups = shapes.new_full((math.ceil(len(rr) / ROWS_PER_SHAPE), shapes.shape[1]), torch.nan)
    groups[chosen // ROWS_PER_SHAPE] = shapes
    per_row = groups.repeat_interleave(ROWS_PER_SHAPE, 0)[: len(rr)]
    per_row[~(own.weights > 0).any(-1)] = torch.nan
    columns = dict(zip(_SHAPE_COLUMNS, per_row.unbind(-1), strict=True))
    columns["qt_ms"] = columns["qt_ms"] * (1000 / RATE / comparer.time_scale)
    deviations = gauge.st_level(own.beats - references, rr)
    if chances is None:
        chances = _score(deviations, *_RULE_MV)
    else:
        chances = chances.double().clamp(_score(deviations, *_FLOOR_MV), _score(deviations, *_CEILING_MV))
    per_lead = {"ischemia": chances, "st": deviations, "level": gauge.st_level(own.beats, rr)}
    per_lead["t"] = gauge.height(own.beats, columns.pop("t_peak"))
    per_lead = {name: values.masked_fill(own.weights == 0, torch.nan) for name, values in per_lead.items()}
    heart_rate = (60 / own.rr).masked_fill(comparer.means.counts[rows] == 0, torch.nan)
    return per_lead | {"heart_rate_bpm": heart_rate} | columns


def _measured(
    spans: list[_Span], judge: Judge | None, leads: tuple[str, ...], device: torch.device
) -> Iterator[dict[str, Tensor]]:
    """The columns of each span. The networks see all at once."""
    chosen = [_cleanest_rows(span.own) for span in spans]
    shapes = _shapes(spans, chosen, leads, device).split(list(map(len, chosen)))
    chances: Sequence[Tensor | None] = [None] * len(spans)
    if judge is not None:
        pairs = [(span.own.beats, span.rr, span.references, span.reference_rr) for span in spans]
        chances = judge(*map(torch.cat, zip(*pairs, strict=True))).split([len(span.rr) for span in spans])
    return map(_columns, spans, chosen, shapes, chances)


def measure(
    comparers: Sequence[Comparer], judge: Judge | None, leads: tuple[str, ...], device: torch.device
) -> list[dict[str, np.ndarray]]:
    """For each record: ``ischemia``, ``st``, ``level`` and ``t`` as (row, lead), and the other columns.

    Without a ``judge``, the ST rule decides.
    """
    spans = [(number, rows) for number, comparer in enumerate(comparers) for rows in comparer.spans()]
    size = comparers[0].rows_at_once // max(rows.stop - rows.start for _, rows in spans)
    parts: list[list[dict[str, Tensor]]] = [[] for _ in comparers]
    for some in (spans[start : start + size] for start in range(0, len(spans), size)):
        found = _measured([_span(comparers[number], rows) for number, rows in some], judge, leads, device)
        for (number, _), columns in zip(some, found, strict=True):
            parts[number].append(columns)
    return [{name: torch.cat([part[name] for part in own]).double().numpy() for name in own[0]} for own in parts]


def unmeasured(means: MeanBeats) -> dict[str, np.ndarray]:
    """The columns of :func:`measure` for a record that has its heart rate and no more."""
    per_lead = dict.fromkeys(("ischemia", "st", "level", "t"), np.full(means.weights.shape, np.nan))
    shapes = dict.fromkeys(_SHAPE_COLUMNS, np.full(len(means.weights), np.nan))
    return per_lead | shapes | {"heart_rate_bpm": (60 / means.rr).double().numpy()}
