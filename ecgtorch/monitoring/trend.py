"""What is measured on each row: the levels and the distances."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.averaging.mean_beats import RATE, MeanBeats
from ecgtorch.monitoring.comparing import ROWS_PER_SHAPE, Comparer, Rows
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS, distances
from ecgtorch.monitoring.levels import t_wave_sizes, waves_of
from ecgtorch.tensors import upload

_SHAPE_COLUMNS = ("qt_ms", "t_peak", *DISTANCE_COLUMNS)


class _Span(NamedTuple):
    """Some ``rows`` of a record, smoothed as its ``own``."""

    comparer: Comparer
    rows: slice
    own: Rows


def _cleanest_rows(own: Rows) -> Tensor:
    """Of each group of rows that has a beat: the one with the most leads, and then the least noise."""
    clarity = pad((own.weights > 0).sum(-1) + own.weights.sum(-1).log1p() / 100, (0, -len(own.beats) % ROWS_PER_SHAPE))
    best, places = clarity.view(-1, ROWS_PER_SHAPE).max(-1)
    return (places + ROWS_PER_SHAPE * torch.arange(len(places)))[best > 0]


def _shapes(spans: list[_Span], chosen: list[Tensor], leads: tuple[str, ...], device: torch.device) -> Tensor:
    """(row, column) for the ``chosen`` rows of all spans: QT and the T peak in samples, and then the distances."""
    if not any(map(len, chosen)):
        return torch.zeros(0, len(_SHAPE_COLUMNS))
    parts, earlier = [], 0
    for (comparer, rows, own), at in zip(spans, chosen, strict=True):
        used, states = comparer.baseline.states[rows][at].unique(return_inverse=True)
        parts.append((own.beats[at], own.weights[at] > 0, own.rr[at], comparer.baseline.beats[used], states + earlier))
        earlier += len(used)
    beats, is_present, rr, references, states = (upload(torch.cat(x), device) for x in zip(*parts, strict=True))
    # One lead is enough for a trend, and takes a fraction of the time.
    lead = (t_wave_sizes(references)[states] * is_present).argmax(-1)[:, None, None]
    waves = waves_of(beats.take_along_dim(lead, 1), lead[..., 0] >= 0, rr)
    found = distances(beats, is_present, references, states, leads).values()
    return torch.stack([waves["t_off"] - waves["qrs_on"], waves["t_peak"], *found], -1).cpu()


def _columns(span: _Span, chosen: Tensor, shapes: Tensor) -> dict[str, Tensor]:
    """A group of rows has the ``shapes`` of its ``chosen`` one."""
    comparer, rows, own = span
    gauge, baseline, rr = comparer.gauge, comparer.baseline, own.rr
    groups = shapes.new_full((math.ceil(len(rr) / ROWS_PER_SHAPE), shapes.shape[1]), torch.nan)
    groups[chosen // ROWS_PER_SHAPE] = shapes
    per_row = groups.repeat_interleave(ROWS_PER_SHAPE, 0)[: len(rr)]
    per_row[~(own.weights > 0).any(-1)] = torch.nan
    columns = dict(zip(_SHAPE_COLUMNS, per_row.unbind(-1), strict=True))
    columns["qt_ms"] = columns["qt_ms"] * (1000 / RATE / comparer.time_scale)
    first = baseline.beats[baseline.states[baseline.first]]
    per_lead = {
        "st": gauge.st_level(own.beats - own.references, rr),
        "since_first": gauge.st_level(own.beats - first, rr).masked_fill(~(first != 0).any(-1), torch.nan),
        "level": gauge.st_level(own.beats, rr),
    }
    per_lead["t"] = gauge.height(own.beats, columns.pop("t_peak"))
    per_lead = {name: values.masked_fill(own.weights == 0, torch.nan) for name, values in per_lead.items()}
    heart_rate = (60 * comparer.time_scale / rr).masked_fill(comparer.means.counts[rows] == 0, torch.nan)
    return per_lead | {"heart_rate_bpm": heart_rate} | columns


def _measured(spans: list[_Span], leads: tuple[str, ...], device: torch.device) -> Iterator[dict[str, Tensor]]:
    """The columns of each span. The networks see all at once."""
    chosen = [_cleanest_rows(span.own) for span in spans]
    return map(_columns, spans, chosen, _shapes(spans, chosen, leads, device).split(list(map(len, chosen))))


def measure(comparers: Sequence[Comparer], leads: tuple[str, ...], device: torch.device) -> list[dict[str, np.ndarray]]:
    """For each record, the columns that are (row,) and four that are (row, lead).

    Those are ``t``, the ST ``level``, and its deviation from the reference (``st``) and from the first one
    (``since_first``).
    """
    spans = [(number, rows) for number, comparer in enumerate(comparers) for rows in comparer.spans()]
    size = comparers[0].rows_at_once // max(rows.stop - rows.start for _, rows in spans)
    parts: list[list[dict[str, Tensor]]] = [[] for _ in comparers]
    for some in (spans[start : start + size] for start in range(0, len(spans), size)):
        own = [_Span(comparers[number], rows, comparers[number].rows(rows, is_smoothed=True)) for number, rows in some]
        for (number, _), columns in zip(some, _measured(own, leads, device), strict=True):
            parts[number].append(columns)
    return [{name: torch.cat([part[name] for part in own]).double().numpy() for name in own[0]} for own in parts]


def unmeasured(means: MeanBeats) -> dict[str, np.ndarray]:
    """The columns of :func:`measure` for a record that has its heart rate and no more."""
    per_lead = dict.fromkeys(("ischemia", "st", "level", "t"), np.full(means.weights.shape, np.nan))
    shapes = dict.fromkeys(_SHAPE_COLUMNS, np.full(len(means.weights), np.nan))
    return per_lead | shapes | {"heart_rate_bpm": (60 / means.rr).double().numpy()}
