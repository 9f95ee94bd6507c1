"""From a network's outputs to what a model reports."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.models.lead_sets import LeadSet, membership, nearest_set
from ecgtorch.targets import target_named
from ecgtorch.targets.target import TargetName
from ecgtorch.tensors import as_float, full_precision
from ecgtorch.transforms.printing import settings_text


class Readout(nn.Module):
    """Turns outputs (batch, label) into a probability per label, probabilities over the classes, or values.

    Args:
        target: The name of the kind of target, such as ``"binary"``.
        slope: The slope of a line per label, which calibrates the outputs first.
        intercept: The intercept of that line.
        lead_sets: Other lines, for examples that have only some of the ``leads``.
        leads: The names of the examples' first channels.
    """

    #: The keywords that give the line for all leads again.
    calibration: dict[str, Any]
    lines: Tensor | None
    members: Tensor | None

    def __init__(
        self,
        target: TargetName,
        slope: Sequence[float] = (),
        intercept: Sequence[float] = (),
        lead_sets: Sequence[LeadSet] = (),
        leads: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self.target = target_named(target)
        self.calibration = {}
        if len(slope):
            self.calibration = {"slope": [*map(float, slope)], "intercept": [*map(float, intercept)]}
        # The first line is for all leads. Without a calibration it leaves the outputs as they are.
        lines = [[item.slope, item.intercept] for item in lead_sets]
        if self.calibration:
            lines.insert(0, list(self.calibration.values()))
        elif lead_sets:
            labels = len(lead_sets[0].slope)
            lines.insert(0, [[1.0] * labels, [0.0] * labels])
        self.register_buffer("lines", torch.tensor(lines).float() if lines else None, persistent=False)
        members = torch.from_numpy(membership(lead_sets, leads)) if lead_sets else None
        self.register_buffer("members", members, persistent=False)

    def extra_repr(self) -> str:
        lead_sets = 0 if self.members is None else len(self.members) - 1
        return settings_text({"target": self.target.name, **self.calibration, "lead_sets": lead_sets})

    def sets_of(self, examples: Tensor) -> Tensor:
        """(batch,): 0 for an example that counts as having all leads, and otherwise the number of its set, from 1."""
        assert self.members is not None
        present = examples[:, : self.members.shape[1]].detach().abs().amax(-1) > 0
        with full_precision(examples):
            return nearest_set(self.members, present.to(self.members.dtype))

    def calibrated(self, outputs: Tensor, examples: Tensor | None = None) -> Tensor:
        """The outputs before the target's link: logits, or a regression's values."""
        values = as_float(self.target.shaped(outputs))
        if self.lines is None:
            return values
        lines = self.lines[:1] if self.members is None or examples is None else self.lines[self.sets_of(examples)]
        lines = lines if values.ndim == 2 else lines[..., None]
        return values * lines[:, 0] + lines[:, 1]

    def forward(self, outputs: Tensor, examples: Tensor | None = None) -> Tensor:
        return self.target.link(self.calibrated(outputs, examples))


class Scorer(nn.Module):
    """A network and its readout as one module, which maps prepared examples to what a model reports."""

    def __init__(self, network: nn.Module, readout: Readout) -> None:
        super().__init__()
        self.network, self.readout = network, readout

    def forward(self, examples: Tensor, *covariates: Tensor) -> Tensor:
        return self.readout(self.network(examples, *covariates), examples)
