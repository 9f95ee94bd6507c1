"""Finding misplaced electrodes, and putting the leads right."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.beats.frames import shipped_helper
from ecgtorch.functional.gaps import extents
from ecgtorch.io.electrodes import PLACEMENTS, STRETCH_SECONDS, found_in
from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS, lead_recipe
from ecgtorch.preprocessing.lead_map import padded_recipe
from ecgtorch.tensors import full_precision, is_readable
from ecgtorch.tensors.padded import for_chosen
from ecgtorch.transforms.printing import attributes_text

# By how much the log of a placement's probability must beat that of the correct one. Training shows faults far more
# often than they occur.
_MARGINS = dict.fromkeys(PLACEMENTS, 2.0) | {"correct": 0.0}
# A heart with an unusual axis looks inverted in a lone lead. From these log odds on, its polarity is in doubt.
_DOUBTFUL = 1.0
# From these it is certain. A brief lead is mostly part of a resting ECG, which is seldom inverted. A longer one mostly
# comes from a device that works both ways round, and shows the same in several strips.
_CERTAIN_IF_BRIEF, _CERTAIN_IF_LONG, _LONG_STRIPS = 6.0, 3.0, 3
# A stretch is sure of its placement if that leads by this much and a neighbour agrees, or by twice as much.
_SURE = 3.0
_INVERTED, _ARMS_SWAPPED = map(list(PLACEMENTS).index, ("inverted", "arms_swapped"))
# Which leads a record needs to show a placement: any, a lone one or all twelve, the six limb leads, or all twelve.
_ANY, _LONE_OR_ALL, _LIMBS, _ALL = range(4)
_NEEDS = dict.fromkeys(PLACEMENTS, _LIMBS) | {"correct": _ANY, "inverted": _LONE_OR_ALL}
_NEEDS |= dict.fromkeys(("dextrocardia", "chest_reversed"), _ALL)
_REVERSED = dict(zip(CHEST_LEADS, reversed(CHEST_LEADS), strict=True))


def _recipes(leads: Sequence[str], name: str) -> list[dict[str, float]]:
    """Each true lead as weights on the recorded ones."""
    if name == "inverted":
        return [{lead: -1.0} for lead in leads]
    recipes = []
    for lead in leads:
        source, sign = found_in(lead, PLACEMENTS[name].limbs) if lead in LIMB_LEADS else (lead, 1.0)
        source = _REVERSED.get(source, source) if name == "chest_reversed" else source
        recipe = {source: 1.0} if source in leads else lead_recipe(source, leads)
        recipes.append({part: sign * weight for part, weight in recipe.items()} if recipe else {lead: 1.0})
    return recipes


def _carried_on(placements: Tensor, is_sure: Tensor) -> Tensor:
    """(batch, stretch): the placement of the last sure stretch, or at the start that of the first."""
    places = torch.arange(placements.shape[-1], device=placements.device)
    first = is_sure.int().argmax(-1, keepdim=True)
    return placements.gather(-1, torch.where(is_sure, places, first).cummax(-1).values)


class PlacementCheck(nn.Module):
    """Judges strips of the standard leads. A placement is its number in ``PLACEMENTS``."""

    margins: Tensor
    needs: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.network = shipped_helper("electrodes")
        self.register_buffer("margins", torch.tensor([_MARGINS[name] for name in PLACEMENTS]), persistent=False)
        self.register_buffer("needs", torch.tensor([_NEEDS[name] for name in PLACEMENTS]), persistent=False)

    def evidence(self, strips: Tensor, counted: Tensor) -> Tensor:
        """(batch, placement): the log odds against the correct one, or −inf where the leads cannot show it.

        ``strips`` (batch, slot, 12, time) have no baseline, and ``counted`` (batch, slot) says which count.
        """
        with full_precision(strips):
            logits = torch.where(counted[..., None], for_chosen(self.network, strips, counted), 0.0)
        means = logits.sum(1) / counted.sum(1, keepdim=True).clamp(min=1)
        live = ((extents(strips) > 0) & counted[..., None]).any(1)
        has_limbs = live[:, : len(LIMB_LEADS)].all(-1)
        has_all = live.all(-1)
        # In the order _ANY, _LONE_OR_ALL, _LIMBS, _ALL.
        shown = torch.stack([torch.ones_like(has_all), (live.sum(-1) == 1) | has_all, has_limbs, has_all], -1)
        return (means - means[:, :1]).masked_fill(~shown.index_select(1, self.needs), -torch.inf)

    @torch.no_grad()
    def forward(self, strips: Tensor, counted: Tensor) -> tuple[Tensor, Tensor]:
        """(batch,): each record's placement, and whether it is a lone lead whose polarity is unclear."""
        evidence = self.evidence(strips, counted)
        inverted, is_lone = evidence[:, _INVERTED], evidence[:, _ARMS_SWAPPED] == -torch.inf
        certain = torch.where(counted.sum(-1) < _LONG_STRIPS, _CERTAIN_IF_BRIEF, _CERTAIN_IF_LONG)
        is_unclear = is_lone & (inverted > _DOUBTFUL) & (inverted < certain)
        return (evidence - self.margins).argmax(-1).masked_fill(is_unclear, 0), is_unclear

    def through_time(self, evidence: Tensor, overall: Tensor) -> Tensor:
        """(batch, stretch), from the evidence of each stretch: the ``overall`` placement, unless it surely changes."""
        scores, placements = (evidence - self.margins).topk(2)
        lead, placements = scores[..., 0] - scores[..., 1], placements[..., 0]
        # Where no other placement can show, as in a gap, the lead is infinite and says nothing.
        is_clear = (lead > _SURE) & (lead < torch.inf)
        agree = is_clear[:, 1:] & is_clear[:, :-1] & (placements[:, 1:] == placements[:, :-1])
        is_sure = pad(agree, (1, 0)) | pad(agree, (0, 1)) | (is_clear & (lead > 2 * _SURE))
        followed = _carried_on(placements, is_sure)
        return torch.where((followed != followed[:, :1]).any(-1, keepdim=True), followed, overall[:, None])


class Correction(nn.Module):
    """Makes raw signals with these ``leads`` what they would have been with the electrodes in their places."""

    sources: Tensor
    weights: Tensor

    def __init__(self, fs: float, leads: Sequence[str]) -> None:
        super().__init__()
        self.size = round(STRETCH_SECONDS * fs)
        self.leads = tuple(leads)
        terms = [[padded_recipe(recipe, 2) for recipe in _recipes(leads, name)] for name in PLACEMENTS]
        tables = {
            "sources": [[[leads.index(lead) for lead, _ in row] for row in rows] for rows in terms],
            "weights": [[[weight for _, weight in row] for row in rows] for rows in terms],
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "leads")

    def _mixed(self, stretches: Tensor, placements: Tensor) -> Tensor:
        """For (batch, lead, stretch, time)."""
        sources = self.sources[placements].transpose(1, 2)
        weights = self.weights[placements].transpose(1, 2).to(stretches.dtype)
        first, second = (stretches.gather(1, x[..., None].expand_as(stretches)) for x in sources.unbind(-1))
        # An infinite sample times no weight would be NaN, which is a gap just as it was.
        return (first * weights[..., :1] + second * weights[..., 1:]).flatten(2)

    def forward(self, signals: Tensor, placements: Tensor) -> Tensor:
        """``placements`` (batch, stretch) hold for ``STRETCH_SECONDS`` each, and the last one to the end."""
        if is_readable(placements) and not placements.any():
            return signals
        # A row of a batch may have more stretches than its own length has room for.
        placements = placements[:, : -(-signals.shape[-1] // self.size)]
        split = (placements.shape[1] - 1) * self.size
        last = self._mixed(signals[:, :, None, split:], placements[:, -1:])
        if not split:
            return last
        whole = signals[..., :split].unflatten(-1, (-1, self.size))
        return torch.cat([self._mixed(whole, placements[:, :-1]), last], -1)
