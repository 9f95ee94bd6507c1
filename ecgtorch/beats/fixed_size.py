"""Running a network that takes only what it was trained on, a fixed length and number of leads, on any recording."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.models.networks.beat_classifier import VIEWS
from ecgtorch.targets.frames import with_frames
from ecgtorch.transforms.printing import attributes_text


def _in_groups(leads: Tensor, size: int) -> Tensor:
    """(batch, lead, ...) -> (batch, group, ``size``, ...). The last group is filled up with the first leads."""
    count = leads.shape[1]
    order = torch.arange(-(-count // size) * size, device=leads.device) % count
    return leads[:, order].unflatten(1, (-1, size))


def _mean_over_groups(logits: Tensor, weights: Tensor | None, size: int) -> Tensor:
    """Of (batch, group, class, frame). Each group counts by the ``weights`` (batch, lead) of its leads."""
    if weights is None:
        return logits.mean(1)
    shares = _in_groups(weights.to(logits.dtype), size).sum(-1)[..., None, None]
    return (logits * shares).sum(1) / shares.sum(1).clamp(min=1e-12)


class SlidingWindows(nn.Module):
    """Gives a frame per ``hop`` samples from a ``network`` of strips of this ``shape``.

    Only the middle half of each window is kept. Windows count from a row's start, and a row holds its last value, so
    its result does not depend on its padding.
    """

    def __init__(self, network: nn.Module, shape: tuple[int, int], hop: int) -> None:
        super().__init__()
        self.network = network
        self.leads, self.samples = shape
        self.hop = hop

    def extra_repr(self) -> str:
        return attributes_text(self, "leads", "samples", "hop")

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> Tensor:
        per_window = -(-self.samples // self.hop)
        skipped, kept = per_window // 4, max(per_window // 2, 1)
        frames = -(-signal.shape[-1] // self.hop)
        count = -(-frames // kept)
        after = ((count - 1) * kept - skipped) * self.hop + self.samples - signal.shape[-1]
        groups = _in_groups(pad(signal, (skipped * self.hop, after), "replicate"), self.leads)
        windows = groups.unfold(-1, self.samples, kept * self.hop).transpose(2, 3)
        logits = with_frames(self.network(windows.flatten(0, 2)), per_window)[..., skipped : skipped + kept]
        logits = logits.unflatten(0, windows.shape[:3]).transpose(2, 3).flatten(3)
        return _mean_over_groups(logits[..., :frames], live, self.leads)


class LeadGroups(nn.Module):
    """Gives the logits of a beat in any leads from a ``network`` that was trained on beats in so many ``leads``.

    If it was trained on only so many ``timings``, it gets zeros for the others.
    """

    def __init__(self, network: nn.Module, leads: int, timings: int | None = None) -> None:
        super().__init__()
        self.network = network
        self.leads = leads
        self.timings = timings

    def extra_repr(self) -> str:
        return attributes_text(self, "leads")

    def forward(self, examples: Tensor, weights: Tensor | None = None) -> Tensor:
        groups = _in_groups(examples[:, :-1].unflatten(1, (-1, VIEWS)), self.leads).flatten(2, 3)
        timings = examples[:, None, -1:, : self.timings].expand(-1, groups.shape[1], -1, -1)
        timings = pad(timings, (0, examples.shape[-1] - timings.shape[-1]))
        logits = self.network(torch.cat([groups, timings], 2).flatten(0, 1)).flatten(1)
        return _mean_over_groups(logits.unflatten(0, groups.shape[:2])[..., None], weights, self.leads)
