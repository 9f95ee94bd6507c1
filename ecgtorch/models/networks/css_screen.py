"""Screening by the distance between a beat's arcs and those of normal templates."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import solve
from ecgtorch.kernels.alignment.problem import EUCLIDEAN
from ecgtorch.models.network import Network
from ecgtorch.models.networks.arcs import ATTRIBUTES, arc_table, count_arcs
from ecgtorch.tensors import as_float

#: The key among a screener's thresholds of the line and the thresholds for a subject's own template.
OWN_TEMPLATE = "own_template"
# The first templates are chosen among this many normal beats, each of which is matched with all the others.
_CANDIDATES, _CANDIDATES_AT_ONCE = 300, 16
# A template is drawn as the mean of this many normal beats. That smooths noise away, and is no one person's beat.
_BEATS_AVERAGED, _BEATS_AT_ONCE = 50, 256
# In lengths of the beat. The smoothing kernels grow with it.
_WIDEST_SIGMA = 4

# These bring an arc's attributes to sizes near 1. Stored templates are in this scale, so they must not change.
_MIDDLE_SECONDS, _PER_SECOND = 0.35, 8
_TYPICAL_SIGMA_SECONDS, _PER_LOG_SIGMA = 0.025, 1.5
_TYPICAL_MV = 0.03

# How closely the soft minimum over the templates follows the hard one.
_SHARPNESS = 4
# The published distances are in ms. This many of them make one logit before calibration.
_MS_PER_LOGIT = 100
# Units start with different biases, so that they respond to different arcs.
_BIAS_SPREAD = 0.3


class _LeadLinear(nn.Module):
    """A linear layer with its own weights for each lead, on (item, lead, arc, feature)."""

    def __init__(self, leads: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(leads, inputs, outputs) / math.sqrt(inputs))
        self.bias = nn.Parameter(_BIAS_SPREAD * torch.randn(leads, 1, outputs))

    def extra_repr(self) -> str:
        leads, inputs, outputs = self.weight.shape
        return f"leads={leads}, inputs={inputs}, outputs={outputs}"

    def forward(self, x: Tensor) -> Tensor:
        return torch.einsum("ilaf,lfo->ilao", x, self.weight) + self.bias


class CssScreen(Network):
    """A screener that maps median beats (batch, lead, time) in mV to logits (batch, 1) of being abnormal.

    An arc stands for one bend of the beat in curvature scale space. The logit rises with the edit distance between the
    beat's arcs and those of the nearest normal template, averaged over the leads that are not zero. As published, an
    arc is its position and scale σ in ms, and skipping it costs σ. In the learned form each lead has a small network
    that places an arc in a space where pairing costs the distance, and that says what skipping it costs.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads.
        samples: The length of a beat in samples.
        outputs: The number of labels, which must be 1.
        learned: Whether the costs and the templates are trained.
        templates: The number of normal templates.
        slots: The most arcs that are kept of each lead.
        sigma_range: The smallest and the largest σ of an arc, in seconds.
        hidden: The width of each lead's network.
        dimensions: The number of dimensions of the space in which that network places arcs.
        gamma: How soft the learned matcher is. With 0 it would follow the best alignment alone.

    Attributes:
        template_beats: A normal beat (template, lead, time) in mV for each template, or None before calibration.
            Pages draw these beats, and no result depends on them.
    """

    per_label = ("slope", "intercept")
    slope: Tensor
    intercept: Tensor
    present: Tensor
    template_beats: Tensor | None

    def __init__(
        self,
        fs: float,
        channels: int,
        samples: int,
        outputs: int = 1,
        learned: bool = True,
        templates: int = 6,
        slots: int = 16,
        sigma_range: Iterable[float] = (0.01, 0.15),
        hidden: int = 48,
        dimensions: int = 4,
        gamma: float = 0.2,
    ) -> None:
        super().__init__()
        if outputs != 1:
            raise EcgError("a screener has the one label abnormal")
        self.fs, self.samples, self.learned, self.slots = fs, samples, learned, slots
        self.gamma = gamma if learned else 0.0
        self.min_sigma, self.max_sigma = (seconds * fs for seconds in sigma_range)
        if not 0 < self.min_sigma <= self.max_sigma <= _WIDEST_SIGMA * samples:
            raise EcgError(f"sigma_range must rise from over 0, and its limit is {_WIDEST_SIGMA * samples / fs:g} s")
        self.templates = nn.Parameter(torch.zeros(templates, channels, slots, len(ATTRIBUTES)))
        self.register_buffer("present", torch.zeros(templates, channels, dtype=torch.int64))
        self.offsets = nn.Parameter(torch.zeros(templates))
        self.register_buffer("slope", torch.ones(1))
        self.register_buffer("intercept", torch.zeros(1))
        self.register_buffer("template_beats", None)
        if learned:
            sizes = ((len(ATTRIBUTES), hidden), (hidden, hidden), (hidden, dimensions + 1))
            first, second, third = (_LeadLinear(channels, *size) for size in sizes)
            self.costs = nn.Sequential(first, nn.SiLU(), second, nn.SiLU(), third)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *others: Any, **options: Any) -> None:
        # They are set in calibration, so a checkpoint has none.
        has_beats = f"{prefix}template_beats" in state_dict
        self.template_beats = self.templates.new_zeros(*self.present.shape, self.samples) if has_beats else None
        super()._load_from_state_dict(state_dict, prefix, *others, **options)

    def arcs(self, beats: Tensor) -> Tensor:
        """Return the arcs of (batch, lead, time) beats as (batch, lead, slot, attribute), in samples and mV."""
        return arc_table(beats.to(self.templates.dtype), self.min_sigma, self.max_sigma, self.slots)

    def scaled(self, arcs: Tensor) -> Tensor:
        """Bring the attributes of :meth:`arcs` to sizes near 1, which is how the templates are stored."""
        position = arcs[..., :1] / self.fs
        sigma = arcs[..., 1:2].clamp(min=self.min_sigma / 2) / self.fs
        sizes = arcs[..., 2:] / _TYPICAL_MV
        sizes = torch.where(sizes < 0, -(1 - sizes.clamp(max=0)).log(), (1 + sizes.clamp(min=0)).log())
        position = _PER_SECOND * (position - _MIDDLE_SECONDS)
        sigma = _PER_LOG_SIGMA * (sigma / _TYPICAL_SIGMA_SECONDS).log()
        return torch.cat([position, sigma, sizes], -1)

    def tops_in_seconds(self, scaled: Tensor) -> Tensor:
        """Return the position and σ of :meth:`scaled` arcs in seconds, as (..., 2)."""
        position = scaled[..., 0] / _PER_SECOND + _MIDDLE_SECONDS
        sigma = _TYPICAL_SIGMA_SECONDS * (scaled[..., 1] / _PER_LOG_SIGMA).exp()
        return torch.stack([position, sigma], -1)

    def _points(self, scaled: Tensor) -> tuple[Tensor, Tensor]:
        """Each arc's place, and the cost of skipping it."""
        if not self.learned:
            tops = 1000 * self.tops_in_seconds(scaled)
            return tops, tops[..., 1]
        out = as_float(self.costs(scaled))
        return out[..., 1:], nn.functional.softplus(out[..., 0])

    def move_costs(self, arcs: Tensor, templates: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """Return the costs of pairing two arcs, of skipping a beat's arc, and of skipping a template's arc.

        The first is (batch, template, lead, slot, slot). ``templates`` are :meth:`scaled` arcs, by default the model's.
        """
        own, own_skip = self._points(self.scaled(arcs))
        model, model_skip = self._points(self.templates if templates is None else templates)
        pairing = (own[:, None, :, :, None] - model[None, :, :, None]).square().sum(-1).sqrt()
        return pairing, own_skip, model_skip

    def _match(self, scaled: Tensor, lengths: Tensor, templates: Tensor, present: Tensor) -> Tensor:
        """(batch, template, lead)."""
        shape = (scaled.shape[0], *templates.shape[:2])

        def per_pair(part: Tensor) -> Tensor:
            return part.expand(*shape, *part.shape[3:]).flatten(0, 2)

        points, skips, counts = (per_pair(part[:, None]) for part in (*self._points(scaled), lengths))
        model_points, model_skips, model_counts = (per_pair(part[None]) for part in (*self._points(templates), present))
        tensors = (points, model_points, skips, model_skips)
        return solve(tensors, (counts, model_counts), self.gamma, None, EUCLIDEAN, False)[0].reshape(shape)

    def leads_in(self, arcs: Tensor) -> Tensor:
        """Return which leads are present, as (batch, lead). An absent lead has no arcs."""
        return count_arcs(arcs) > 0

    def lead_costs(self, arcs: Tensor) -> Tensor:
        """Return each lead's edit distance from each template, as (batch, template, lead)."""
        return self._match(self.scaled(arcs), count_arcs(arcs), self.templates, self.present)

    def costs_from_own(self, arcs: Tensor, own: Tensor) -> Tensor:
        """Return the hard edit distances (batch, lead) between each beat's ``arcs`` and its ``own`` template's."""
        own = own.expand_as(arcs)
        points, skips = self._points(self.scaled(arcs))
        own_points, own_skips = self._points(self.scaled(own))
        tensors = (points.flatten(0, 1), own_points.flatten(0, 1), skips.flatten(0, 1), own_skips.flatten(0, 1))
        lengths = (count_arcs(arcs).flatten(), count_arcs(own).flatten())
        return solve(tensors, lengths, 0.0, None, EUCLIDEAN, False)[0].reshape(arcs.shape[:2])

    def _distances(self, costs: Tensor, present: Tensor) -> Tensor:
        return (costs * present[:, None]).sum(-1) / present.sum(-1, keepdim=True).clamp(min=1) + self.offsets

    def template_distances(self, arcs: Tensor) -> Tensor:
        """Return the distances (batch, template), averaged over the leads that are present."""
        return self._distances(self.lead_costs(arcs), self.leads_in(arcs))

    def logits_from(self, costs: Tensor, present: Tensor) -> Tensor:
        """Turn :meth:`lead_costs` into logits, counting only the leads where ``present`` (batch, lead) is true."""
        distances = self._distances(costs, present)
        if self.learned:
            # A soft minimum lets every template learn.
            nearest = -(-_SHARPNESS * distances).logsumexp(-1, keepdim=True)
        else:
            nearest = distances.amin(-1, keepdim=True) / _MS_PER_LOGIT
        return nearest * self.slope + self.intercept

    def logits(self, arcs: Tensor) -> Tensor:
        """Return the (batch, 1) logits of being abnormal for beats whose :meth:`arcs` are already known."""
        return self.logits_from(self.lead_costs(arcs), self.leads_in(arcs))

    def embed(self, beats: Tensor) -> Tensor:
        """Return the distances from the normal templates, as (batch, template)."""
        return self.template_distances(self.arcs(beats))

    def forward(self, beats: Tensor) -> Tensor:
        return self.logits(self.arcs(beats))

    @torch.no_grad()
    def adapt(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Start from the normal training beats that together lie nearest to the other normal ones."""
        beats: list[Tensor] = []
        for signal, target in batches:
            beats += signal[target[:, 0] == 0]
            if len(beats) >= _CANDIDATES:
                break
        arcs = self.arcs(torch.stack(beats[:_CANDIDATES]))
        scaled, lengths = self.scaled(arcs), count_arcs(arcs)
        rows = zip(scaled.split(_CANDIDATES_AT_ONCE), lengths.split(_CANDIDATES_AT_ONCE), strict=True)
        distances = torch.cat([self._match(*part, scaled, lengths).mean(-1) for part in rows])
        nearest = distances.amax(-1)
        for template in range(len(self.templates)):
            best = torch.minimum(distances, nearest[:, None]).sum(0).argmin()
            nearest = torch.minimum(nearest, distances[:, best])
            self.templates[template], self.present[template] = scaled[best], lengths[best]
        self.offsets.fill_(-float(nearest.median()) if self.learned else 0)

    @torch.no_grad()
    def set_template_beats(self, normal_beats: Tensor) -> None:
        """Give each template a waveform for drawing: the mean of the (beat, lead, time) beats that match it best."""
        distances = torch.cat([self.embed(part) for part in normal_beats.split(_BEATS_AT_ONCE)])
        rows = distances.T.argsort(stable=True)[:, :_BEATS_AVERAGED]
        nearest = normal_beats[rows].to(self.templates.dtype)
        having_lead = nearest.any(-1, keepdim=True).sum(1)
        self.template_beats = nearest.sum(1) / having_lead.clamp(min=1)
