"""From the leads that a file has to those that a model takes."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.io.leads import is_standard, lead_recipe
from ecgtorch.transforms.printing import attributes_text

_NAME_THEM = "If you know which standard leads it holds, name them with leads= (as in --leads I on the command line)"


def padded_recipe(recipe: Mapping[str, float], width: int) -> list[tuple[str, float]]:
    """Return the recipe as ``width`` pairs of a lead and its weight.

    A short one repeats its first lead with no weight, since any other lead's gaps would spread into the result.
    """
    terms = list(recipe.items())
    first_lead = terms[0][0]
    return terms + [(first_lead, 0.0)] * (width - len(terms))


def _recipes(recorded: Sequence[str], wanted: Sequence[str], any_subset: bool) -> dict[str, Mapping[str, float]]:
    """Return each wanted lead that can be had, as weights on the recorded ones."""
    recipes: dict[str, Mapping[str, float]] = {}
    for lead in wanted:
        if recipe := lead_recipe(lead, recorded):
            recipes[lead] = recipe
    missing = [lead for lead in wanted if lead not in recipes]
    if any_subset and not recipes:
        raise EcgError(f"no lead of {', '.join(wanted)}; it has {', '.join(recorded)}. {_NAME_THEM}")
    if missing and not any_subset:
        hint = "" if any(map(is_standard, recorded)) else f". {_NAME_THEM}"
        raise EcgError(f"no lead {', '.join(missing)}; it has {', '.join(recorded)}{hint}")
    return recipes


class LeadMap(nn.Module):
    """Makes the ``wanted`` leads from the ``recorded`` ones, in three steps that a stage calls when it suits it."""

    sources: Tensor
    terms: Tensor
    weights: Tensor
    places: Tensor

    def __init__(self, recorded: Sequence[str], wanted: Sequence[str], any_subset: bool) -> None:
        super().__init__()
        recipes = _recipes(recorded, wanted, any_subset)
        self.recorded = list(recorded)
        self.present = list(recipes)
        used = list(dict.fromkeys(lead for recipe in recipes.values() for lead in recipe))
        width = max(map(len, recipes.values()))
        rows = [padded_recipe(recipe, width) for recipe in recipes.values()]
        tables = {
            "sources": [recorded.index(lead) for lead in used],
            "terms": [[used.index(lead) for lead, _ in row] for row in rows],
            "weights": [[[weight] for _, weight in row] for row in rows],
            "places": [self.present.index(lead) if lead in recipes else len(recipes) for lead in wanted],
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)
        self.picks = used != self.recorded
        self.combines = list(recipes.values()) != [{lead: 1.0} for lead in used]

    def extra_repr(self) -> str:
        return attributes_text(self, "recorded", "present")

    def pick(self, signals: Tensor) -> Tensor:
        """Keep those leads of (batch, lead, time) that some wanted lead is made from."""
        return signals.index_select(1, self.sources) if self.picks else signals

    def combine(self, picked: Tensor) -> Tensor:
        """Make the wanted leads that are present from the picked ones."""
        if not self.combines:
            return picked
        terms = zip(self.terms.unbind(1), self.weights.unbind(1), strict=True)
        first, *others = (picked.index_select(1, leads) * weights for leads, weights in terms)
        return sum(others, first)

    def spread(self, present: Tensor, dim: int) -> Tensor:
        """Return all wanted leads along ``dim``, with zeros for the absent."""
        if len(self.present) == self.places.shape[0]:
            return present
        zeros = torch.zeros_like(present.narrow(dim, 0, 1))
        return torch.cat([present, zeros], dim).index_select(dim, self.places)
