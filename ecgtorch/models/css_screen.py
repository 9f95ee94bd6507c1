"""Screening by the distance between a beat's arcs and those of normal templates."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float
from ecgtorch.functional.alignment import solve
from ecgtorch.kernels.alignment_problem import EUCLIDEAN
from ecgtorch.models.arcs import ATTRIBUTES, arc_table, count_arcs
from ecgtorch.models.network import Network

#: The key among a screener's thresholds of the line and the thresholds for a subject's own template.
OWN_TEMPLATE = "own_template"
_CANDIDATES = 300
_TYPICAL_MV = 0.03

# In lengths of the beat. The smoothing kernels grow with it.
_WIDEST_SIGMA = 4


class _LeadLinear(nn.Module):
    """A linear layer with its own weights for each lead, on (item, lead, arc, feature)."""

    def __init__(self, leads: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(leads, inputs, outputs) / math.sqrt(inputs))
        self.bias = nn.Parameter(0.3 * torch.randn(leads, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return torch.einsum("ilaf,lfo->ilao", x, self.weight) + self.bias


class CssScreen(Network):
    """(batch, lead, time) median beats in mV -> (batch, 1) logits of being abnormal.

    The logit rises with the edit distance, averaged over the leads that are not zero, to the nearest normal template.
    As published, arcs are (position, σ) in ms and a skip costs σ. In the learned form each lead has a small network
    that places an arc, by all its attributes, in a space where pairing costs the distance, and that says what skipping
    it costs.

    Args:
        fs: Sampling rate in Hz.
        channels: Leads.
        samples: Length of a beat.
        outputs: 1.
        learned: Whether costs and templates are trained.
        templates: How many.
        slots: The most arcs per lead.
        sigma_range: Of the arcs, in seconds.
        hidden: Units of each lead's network.
        dimensions: Of its space.
        gamma: Softness of the learned matcher.
    """

    per_label = ("slope", "intercept")
    slope: Tensor
    intercept: Tensor
    present: Tensor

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
        self.fs, self.learned, self.slots, self.gamma = fs, learned, slots, gamma if learned else 0.0
        self.min_sigma, self.max_sigma = (seconds * fs for seconds in sigma_range)
        if not 0 < self.min_sigma <= self.max_sigma <= _WIDEST_SIGMA * samples:
            raise EcgError(f"sigma_range must rise from over 0, and its limit is {_WIDEST_SIGMA * samples / fs:g} s")
        self.templates = nn.Parameter(torch.zeros(templates, channels, slots, len(ATTRIBUTES)))
        self.register_buffer("present", torch.zeros(templates, channels, dtype=torch.int64))
        self.offsets = nn.Parameter(torch.zeros(templates))
        self.register_buffer("slope", torch.ones(1))
        self.register_buffer("intercept", torch.zeros(1))
        if learned:
            sizes = ((len(ATTRIBUTES), hidden), (hidden, hidden), (hidden, dimensions + 1))
            first, second, third = (_LeadLinear(channels, *size) for size in sizes)
            self.costs = nn.Sequential(first, nn.SiLU(), second, nn.SiLU(), third)

    def arcs(self, beats: Tensor) -> Tensor:
        """(batch, lead, slot, attribute), in samples and mV."""
        return arc_table(beats.to(self.templates.dtype), self.min_sigma, self.max_sigma, self.slots)

    def scaled(self, arcs: Tensor) -> Tensor:
        """Attributes at sizes near 1, as the templates are stored."""
        position, sigma = arcs[..., :1] / self.fs, arcs[..., 1:2].clamp(min=self.min_sigma / 2) / self.fs
        sizes = arcs[..., 2:] / _TYPICAL_MV
        sizes = torch.where(sizes < 0, -(1 - sizes.clamp(max=0)).log(), (1 + sizes.clamp(min=0)).log())
        return torch.cat([8 * (position - 0.35), 1.5 * (sigma / 0.025).log(), sizes], -1)

    def tops_in_seconds(self, scaled: Tensor) -> Tensor:
        return torch.stack([scaled[..., 0] / 8 + 0.35, 0.025 * (scaled[..., 1] / 1.5).exp()], -1)

    def _points(self, scaled: Tensor) -> tuple[Tensor, Tensor]:
        """Each arc's place, and the cost of skipping it."""
        if not self.learned:
            tops = 1000 * self.tops_in_seconds(scaled)
            return tops, tops[..., 1]
        out = as_float(self.costs(scaled))
        return out[..., 1:], nn.functional.softplus(out[..., 0])

    def move_costs(self, arcs: Tensor, templates: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """Of pairing (batch, template, lead, slot, slot), of skipping a beat's arc, and of skipping a template's.

        ``templates`` are :meth:`scaled` arcs, and by default the learned ones.
        """
        own, own_skip = self._points(self.scaled(arcs))
        model, model_skip = self._points(self.templates if templates is None else templates)
        pairing = (own[:, None, :, :, None] - model[None, :, :, None]).square().sum(-1).sqrt()
        return pairing, own_skip, model_skip

    def _match(self, scaled: Tensor, lengths: Tensor, templates: Tensor, present: Tensor) -> Tensor:
        """(batch, template, lead)."""
        shape = (scaled.shape[0], *templates.shape[:2])
        own = [part[:, None].expand(*shape, *part.shape[2:]).flatten(0, 2) for part in (*self._points(scaled), lengths)]
        model = [part.expand(*shape, *part.shape[2:]).flatten(0, 2) for part in (*self._points(templates), present)]
        tensors = (own[0], model[0], own[1], model[1])
        return solve(tensors, (own[2], model[2]), self.gamma, None, EUCLIDEAN, False)[0].reshape(shape)

    def leads_in(self, arcs: Tensor) -> Tensor:
        """(batch, lead): which leads are present. An absent one has no arcs."""
        return count_arcs(arcs) > 0

    def lead_costs(self, arcs: Tensor) -> Tensor:
        """(batch, template, lead): the edit distances."""
        return self._match(self.scaled(arcs), count_arcs(arcs), self.templates, self.present)

    def costs_from_own(self, arcs: Tensor, own: Tensor) -> Tensor:
        """(batch, lead): the hard edit distance of each beat's ``arcs`` from those of its ``own`` template."""
        sides = arcs, own.expand_as(arcs)
        points, skips = zip(*(self._points(self.scaled(side)) for side in sides), strict=True)
        tensors, lengths = [x.flatten(0, 1) for x in (*points, *skips)], [count_arcs(x).flatten() for x in sides]
        return solve(tuple(tensors), tuple(lengths), 0.0, None, EUCLIDEAN, False)[0].reshape(arcs.shape[:2])  # type: ignore[arg-type]

    def _distances(self, costs: Tensor, present: Tensor) -> Tensor:
        return (costs * present[:, None]).sum(-1) / present.sum(-1, keepdim=True).clamp(min=1) + self.offsets

    def template_distances(self, arcs: Tensor) -> Tensor:
        """(batch, template), averaged over the leads that are present."""
        return self._distances(self.lead_costs(arcs), self.leads_in(arcs))

    def logits_from(self, costs: Tensor, present: Tensor) -> Tensor:
        """From the :meth:`lead_costs`, of which those count where ``present`` (batch, lead) is true."""
        distances = self._distances(costs, present)
        # The soft minimum lets every template learn; the published form divides its ms down to the size of logits.
        nearest = (
            -(-4 * distances).logsumexp(-1, keepdim=True) if self.learned else distances.amin(-1, keepdim=True) / 100
        )
        return nearest * self.slope + self.intercept

    def logits(self, arcs: Tensor) -> Tensor:
        return self.logits_from(self.lead_costs(arcs), self.leads_in(arcs))

    def embed(self, beats: Tensor) -> Tensor:
        """(batch, template): the distances from the normal templates."""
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
        rows = zip(scaled.split(16), lengths.split(16), strict=True)
        distances = torch.cat([self._match(*part, scaled, lengths).mean(-1) for part in rows])
        nearest = distances.amax(-1)
        for template in range(len(self.templates)):
            best = torch.minimum(distances, nearest[:, None]).sum(0).argmin()
            nearest = torch.minimum(nearest, distances[:, best])
            self.templates[template], self.present[template] = scaled[best], lengths[best]
        self.offsets.fill_(-float(nearest.median()) if self.learned else 0)
