"""Whether a recording is as large as a human ECG."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.functional.gaps import extents
from ecgtorch.io.leads import CHEST_LEADS, LIMB_LEADS, STANDARD_LEADS
from ecgtorch.preprocessing.checks import FLAT_MV
from ecgtorch.preprocessing.guard.faults import in_blocks
from ecgtorch.tensors.padded import quantiles
from ecgtorch.transforms.printing import attributes_text

# A lead's size is its span in stretches of this length, which hold a beat at any heart rate from 30 on.
_SPAN_SECONDS = 2.0
# The median span of each standard lead in PTB-XL's training folds in mV, and that assumed for any other lead.
_SPANS = (0.9, 0.88, 0.72, 0.83, 0.69, 0.66, 1.08, 1.76, 1.82, 1.86, 1.6, 1.18)
_USUAL_SPANS, _OTHER_SPAN = dict(zip(STANDARD_LEADS, _SPANS, strict=True)), 1.2
# The least and the largest size of a human ECG, as a multiple of the usual one: for a lone lead, and for twelve.
_LONE_LIMITS, _TWELVE_LIMITS = (0.17, 4.5), (0.28, 3.5)


def _limits_for(leads: int) -> list[float]:
    """The mean of more leads varies less between people."""
    share = min(math.log(max(leads, 1), len(STANDARD_LEADS)), 1)
    return [lone + share * (twelve - lone) for lone, twelve in zip(_LONE_LIMITS, _TWELVE_LIMITS, strict=True)]


class ScaleCheck(nn.Module):
    """For strips with these ``leads``, at ``fs``."""

    usual: Tensor
    groups: Tensor
    limits: Tensor

    def __init__(self, leads: Sequence[str], fs: float) -> None:
        super().__init__()
        self.fs = fs
        # The limb and the chest leads each have a gain of their own on many recorders, so each is judged alone too.
        parts = [range(len(LIMB_LEADS)), range(len(LIMB_LEADS), len(LIMB_LEADS) + len(CHEST_LEADS))]
        parts = parts if len(leads) == len(STANDARD_LEADS) else []
        tables = {
            "usual": [_USUAL_SPANS.get(lead, _OTHER_SPAN) for lead in leads],
            "groups": [[row in group for row in range(len(leads))] for group in (range(len(leads)), *parts)],
            "limits": [[_limits_for(live), *[_LONE_LIMITS] * len(parts)] for live in range(len(leads) + 1)],
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs")

    def forward(self, strips: Tensor, counted: Tensor) -> tuple[Tensor, Tensor]:
        """Each record's size as a multiple of the usual one, and whether a human ECG cannot have it.

        Args:
            strips: (batch, slot, lead, time) without baseline, and with zeros for absent leads.
            counted: (batch, slot), the strips that count.
        """
        spans = extents(in_blocks(strips, round(_SPAN_SECONDS * self.fs))) * counted[..., None, None]
        spans = spans.transpose(1, 2).flatten(2)
        # A heart that stops is no small heart, so the largest span says what is too small.
        per_lead = torch.stack(quantiles(spans, spans > FLAT_MV, (0.5, 1.0))).mT / self.usual
        members = (per_lead > 0) & self.groups
        counts = members.sum(-1)
        # The geometric mean of each group, or 1 if none of its leads is live.
        gains, highest = (torch.where(members, per_lead, 1.0).log().sum(-1) / counts.clamp(min=1)).exp().unbind()
        least, largest = self.limits[counts[0, :, 0]].unbind(-1)
        is_odd = (highest < least) | (gains > largest)
        return gains.gather(-1, is_odd.int().argmax(-1, keepdim=True))[:, 0], is_odd.any(-1)
