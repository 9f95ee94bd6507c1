"""Finding misplaced electrodes, and putting the leads right."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.beats.frames import shipped_helper
from ecgtorch.functional._common import full_precision, is_readable
from ecgtorch.functional._padded import for_chosen
from ecgtorch.functional.gaps import extents
from ecgtorch.io.electrodes import PLACEMENTS, found_in
from ecgtorch.io.leads import LIMB_LEADS, lead_recipe
from ecgtorch.preprocessing.lead_map import padded_recipe
from ecgtorch.transforms._printing import attributes_text

# By how much the log of a placement's probability must beat that of the correct one. Training shows faults far more
# often than they occur. Only a lone lead is often wrong, since many a hand-held device works both ways round.
_MARGINS = dict.fromkeys(PLACEMENTS, 2.0) | {"correct": 0.0, "inverted": 1.0}
# Which leads a record needs to show a placement: any, a lone one or all twelve, the six limb leads, or all twelve.
_ANY, _LONE_OR_ALL, _LIMBS, _ALL = range(4)
_NEEDS = dict.fromkeys(PLACEMENTS, _LIMBS) | {"correct": _ANY, "inverted": _LONE_OR_ALL, "dextrocardia": _ALL}


def _recipes(leads: Sequence[str], name: str) -> list[dict[str, float]]:
    """Each true lead as weights on the recorded ones."""
    if name == "inverted":
        return [{lead: -1.0} for lead in leads]
    recipes = []
    for lead in leads:
        source, sign = found_in(lead, PLACEMENTS[name].limbs) if lead in LIMB_LEADS else (lead, 1.0)
        recipe = {source: 1.0} if source in leads else lead_recipe(source, leads)
        recipes.append({part: sign * weight for part, weight in recipe.items()} if recipe else {lead: 1.0})
    return recipes


class PlacementCheck(nn.Module):
    """For recordings with these ``leads``. A placement is its number in ``PLACEMENTS``."""

    margins: Tensor
    needs: Tensor
    sources: Tensor
    weights: Tensor

    def __init__(self, leads: Sequence[str]) -> None:
        super().__init__()
        self.network = shipped_helper("electrodes")
        self.leads = tuple(leads)
        terms = [[padded_recipe(recipe, 2) for recipe in _recipes(leads, name)] for name in PLACEMENTS]
        tables = {
            "margins": [_MARGINS[name] for name in PLACEMENTS],
            "needs": [_NEEDS[name] for name in PLACEMENTS],
            "sources": [[[leads.index(lead) for lead, _ in row] for row in rows] for rows in terms],
            "weights": [[[weight for _, weight in row] for row in rows] for rows in terms],
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "leads")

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
    def forward(self, strips: Tensor, counted: Tensor) -> Tensor:
        return (self.evidence(strips, counted) - self.margins).argmax(-1)

    def corrected(self, signals: Tensor, placements: Tensor) -> Tensor:
        """Raw (batch, lead, time) as it would have been with the electrodes in their places."""
        if is_readable(placements) and not placements.any():
            return signals
        sources = self.sources[placements]
        weights = self.weights[placements].to(signals.dtype)
        first, second = (signals.gather(1, x[..., None].expand_as(signals)) for x in sources.unbind(-1))
        # An infinite sample times no weight would be NaN, which is a gap just as it was.
        return first * weights[..., :1] + second * weights[..., 1:]
