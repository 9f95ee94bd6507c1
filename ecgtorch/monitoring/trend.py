"""What is measured on each row: the probability of ischemia, the levels and the distances."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.mean_beats import RATE, MeanBeats
from ecgtorch.functional._common import upload
from ecgtorch.monitoring.comparing import ROWS_PER_SHAPE, Comparer
from ecgtorch.monitoring.distances import DISTANCE_COLUMNS, distances
from ecgtorch.monitoring.episodes import ST_RULE
from ecgtorch.monitoring.levels import t_wave_sizes, waves_of

#: From beats (row, lead, time), their RR intervals (row,), and the same of their references, to (row, lead).
Judge = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]

# Each pair holds the ST deviations in mV at which a score is 0.5 and 0.9.
_RULE_MV = (ST_RULE.edge, ST_RULE.core)
# A network's answer is held between these two scores, so that a shape that it never saw neither hides a large shift
# nor passes for one.
_FLOOR_MV = (0.12, 0.155)
_CEILING_MV = (0.02, 0.05)


def _score(deviations: Tensor, even: float, likely: float) -> Tensor:
    """A logistic curve that is 0.5 at ``even`` mV and 0.9, which is odds of 9, at ``likely`` mV."""
    return (math.log(9) * (deviations.abs().double() - even) / (likely - even)).sigmoid()


def _shapes(
    comparer: Comparer, rows: slice, own: MeanBeats, leads: tuple[str, ...], device: torch.device
) -> dict[str, Tensor]:
    """QT in ms, the T peak's place and the distances, each (row,). A group of rows has those of its cleanest."""
    count = len(own.beats)
    # The most leads, and then the least noise.
    clarity = pad((own.weights > 0).sum(-1) + own.weights.sum(-1).log1p() / 100, (0, -count % ROWS_PER_SHAPE))
    best, places = clarity.view(-1, ROWS_PER_SHAPE).max(-1)
    chosen = (places + ROWS_PER_SHAPE * torch.arange(len(places)))[best > 0]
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
    per_row = {name: values.repeat_interleave(ROWS_PER_SHAPE)[:count] for name, values in columns.items()}
    return {name: values.masked_fill(is_empty, torch.nan) for name, values in per_row.items()}


def _measured(
    comparer: Comparer, rows: slice, judge: Judge | None, leads: tuple[str, ...], device: torch.device
) -> dict[str, Tensor]:
    own = comparer.smoothed(rows)
    references = comparer.references(rows)
    gauge = comparer.gauge
    reference_rr = comparer.baseline.rr[comparer.baseline.states[rows]] * comparer.time_scale
    rr = torch.where(own.counts > 0, own.rr * comparer.time_scale, reference_rr)
    deviations = gauge.st_level(own.beats - references, rr)
    shapes = _shapes(comparer, rows, own, leads, device)
    if judge is None:
        chances = _score(deviations, *_RULE_MV)
    else:
        bounds = _score(deviations, *_FLOOR_MV), _score(deviations, *_CEILING_MV)
        chances = judge(own.beats, rr, references, reference_rr).double().clamp(*bounds)
    per_lead = {"ischemia": chances, "st": deviations, "level": gauge.st_level(own.beats, rr)}
    per_lead["t"] = gauge.height(own.beats, shapes.pop("t_peak"))
    per_lead = {name: values.masked_fill(own.weights == 0, torch.nan) for name, values in per_lead.items()}
    heart_rate = (60 / own.rr).masked_fill(comparer.means.counts[rows] == 0, torch.nan)
    return per_lead | {"heart_rate_bpm": heart_rate} | shapes


def measure(
    comparer: Comparer, judge: Judge | None, leads: tuple[str, ...], device: torch.device
) -> dict[str, np.ndarray]:
    """``ischemia``, ``st``, ``level`` and ``t`` as (row, lead), and the other columns. No ``judge`` is the rule."""
    parts = [_measured(comparer, rows, judge, leads, device) for rows in comparer.spans()]
    return {name: torch.cat([part[name] for part in parts]).double().numpy() for name in parts[0]}
