"""How far mean beats lie from their references, by each of the papers' methods."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.beats.averaging.mean_beats import BEFORE, RATE
from ecgtorch.beats.frames import frozen
from ecgtorch.functional.arc_tops import top_table
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.models import Bundle, IschemiaFeatures
from ecgtorch.tensors.padded import in_steps

DISTANCE_COLUMNS = ("coherence", "cumulant_distance", "css_distance", "dfm_distance", "learned_distance")
# The methods run at this rate in Hz, as their shipped models do, on the samples from 0.28 s before the complex on.
_RATE, _WINDOW = 100, slice(BEFORE - 56, BEFORE + 104)
_SAMPLES = (_WINDOW.stop - _WINDOW.start) * _RATE // RATE
# Of those, the ST segment and the T wave: 60 to 400 ms after the complex.
_ST_T = slice(34, 69)
_VALUES = 10
# The arcs' smallest and largest σ in samples, and how many of the largest are matched.
_SIGMAS, _ARCS = (1.0, 15.0), 16
# The shape metric knows leads by their place. One that has no standard name takes this one's.
_STAND_IN = "II"


@cache
def _networks(device: torch.device) -> tuple[IschemiaFeatures, Any]:
    features = IschemiaFeatures(_RATE, _SAMPLES, segment=0.2, max_frequency=30, cumulant_fs=_RATE, values=_VALUES)
    metric = frozen(Bundle.load("shape-metric").network)
    return features.to(device), metric.to(device)


def _coherence_and_cumulants(features: IschemiaFeatures, beats: Tensor, references: Tensor) -> tuple[Tensor, Tensor]:
    own, usual = (features(torch.stack([x, references], -2)) for x in (beats, references))
    return own[..., :_VALUES].mean(-1), (own - usual)[..., _VALUES:].square().mean(-1).sqrt()


def _css(beats: Tensor, references: Tensor, states: Tensor) -> Tensor:
    """In seconds."""
    own, usual = (top_table(x, *_SIGMAS, _ARCS)[..., :2] for x in (beats, references))
    x = own.flatten(0, 1)
    y = usual[states].flatten(0, 1)
    costs = F.css_distance(x, y, x_lengths=(x[..., 1] > 0).sum(-1), y_lengths=(y[..., 1] > 0).sum(-1))
    return costs.view(beats.shape[:2]) / _RATE


def _as_standard(beats: Tensor, leads: tuple[str, ...]) -> Tensor:
    """(row, group, standard lead, time): the standard leads together, and each other lead alone."""
    named = {STANDARD_LEADS.index(lead): row for row, lead in enumerate(leads) if lead in STANDARD_LEADS}
    others = [{STANDARD_LEADS.index(_STAND_IN): row} for row, lead in enumerate(leads) if lead not in STANDARD_LEADS]
    groups = [group for group in (named, *others) if group]
    table = beats.new_zeros(len(beats), len(groups), len(STANDARD_LEADS), beats.shape[-1])
    for number, group in enumerate(groups):
        for place, row in group.items():
            table[:, number, place] = beats[:, row]
    # The metric was trained on high-passed signals, whose mean is 0.
    return table - table.mean(-1, keepdim=True)


def _learned(metric: Any, beats: Tensor, references: Tensor, states: Tensor, leads: tuple[str, ...]) -> Tensor:
    """(row,). A lead that a row lacks is given the reference's beat, and so adds nothing."""
    beats = torch.where((beats != 0).any(-1, keepdim=True), beats, references[states])
    own, usual = (_as_standard(x, leads) for x in (beats, references))
    x, y = (in_steps(metric, table.flatten(0, 1)).unflatten(0, table.shape[:2]) for table in (own, usual))
    costs = F.soft_dtw(x.flatten(0, 1), y[states].flatten(0, 1), metric.gamma, divergence=True) / x.shape[2]
    return costs.clamp(min=0).view(own.shape[:2]).mean(-1)


def distances(
    beats: Tensor,
    is_present: Tensor,
    references: Tensor,
    states: Tensor,
    leads: tuple[str, ...],
    names: Sequence[str] = DISTANCE_COLUMNS,
) -> dict[str, Tensor]:
    """Each as (row,), a mean over the leads. ``states`` (row,) says which of the ``references`` each beat has."""
    features, metric = _networks(beats.device)
    beats, references = (F.resample(x[..., _WINDOW], RATE, _RATE) for x in (beats * is_present[..., None], references))
    of_the_paper = cache(lambda: _coherence_and_cumulants(features, beats, references[states]))
    ways = {
        "coherence": lambda: of_the_paper()[0],
        "cumulant_distance": lambda: of_the_paper()[1],
        "css_distance": lambda: _css(beats, references, states),
        "dfm_distance": lambda: F.dfm_1d(references[states][..., _ST_T], beats[..., _ST_T])[0],
        "learned_distance": lambda: _learned(metric, beats, references, states, leads)[:, None],
    }
    return {name: torch.where(is_present, ways[name](), torch.nan).nanmean(-1) for name in names}
