"""Several trained copies of one network that answer together, such as the folds of a cross-validation."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.models.covariates import CovariateEncoder, covariates_from
from ecgtorch.models.lead_sets import LeadSet
from ecgtorch.models.network import Wrapper
from ecgtorch.models.readout import Readout
from ecgtorch.targets import target_named
from ecgtorch.targets.target import TargetName
from ecgtorch.tensors import as_float


class _Rescaling(nn.Module):
    """From covariates as the first member standardises them to the same as another does."""

    line: Tensor

    def __init__(self, first: Sequence[dict[str, Any]], own: Sequence[dict[str, Any]]) -> None:
        super().__init__()
        (category, mean, spread), (_, own_mean, own_spread) = (
            CovariateEncoder(covariates_from(x)).table for x in (first, own)
        )
        line = torch.stack([spread / own_spread, (mean - own_mean) / own_spread * (category < 0)])
        self.register_buffer("line", line, persistent=False)

    def forward(self, covariates: Tensor) -> Tensor:
        return covariates * self.line[0] + self.line[1]


class _SideBySide(nn.Module):
    def __init__(self, heads: Sequence[nn.Module], rescalings: nn.ModuleList) -> None:
        super().__init__()
        self.heads, self.rescalings = nn.ModuleList(heads), rescalings

    def each(self, examples: Tensor, *covariates: Tensor) -> list[Tensor]:
        return [head(examples, *map(own, covariates)) for head, own in zip(self.heads, self.rescalings, strict=True)]

    def forward(self, examples: Tensor, *covariates: Tensor) -> Tensor:
        return torch.cat([as_float(features) for features in self.each(examples, *covariates)], 1)


class Ensemble(Wrapper):
    """Gives outputs whose results are the mean of its members' calibrated results.

    :func:`ecgtorch.load_model` builds one from the folder of a cross-validation.

    Args:
        networks: The members, which are of one class and have the same keywords.
        target: The name of their kind of target.
        leads: The names of the leads that they take.
        members: For each, the ``calibration``, the ``lead_sets`` and the ``covariates`` of its :class:`Bundle`.
    """

    kind = "ensemble"

    def __init__(
        self, networks: Sequence[nn.Module], target: TargetName, leads: Sequence[str], members: Sequence[dict[str, Any]]
    ) -> None:
        super().__init__()
        self.target = target_named(target)
        rescalings = (_Rescaling(members[0]["covariates"], own["covariates"]) for own in members)
        self.members = _SideBySide(networks, nn.ModuleList(rescalings))
        self.readouts = nn.ModuleList(
            Readout(target, **own["calibration"], lead_sets=[LeadSet(**x) for x in own["lead_sets"]], leads=leads)
            for own in members
        )

    @property
    def inner(self) -> nn.Module:  # type: ignore[override]
        """The first member, which stands for them all in a bundle's description."""
        return self.members.heads[0]

    def around(self, part_of: Callable[[nn.Module], nn.Module]) -> nn.Module:
        return _SideBySide(list(map(part_of, self.members.heads)), self.members.rescalings)

    def forward(self, examples: Tensor, *covariates: Tensor) -> Tensor:
        outputs = zip(self.readouts, self.members.each(examples, *covariates), strict=True)
        return self.target.unlink(torch.stack([readout(own, examples) for readout, own in outputs]).mean(0))
