"""From the scores of a record's windows or beats to one result, in which what lasts for some of them still shows."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.preprocessing import Preprocessing
from ecgtorch.targets.names import NOISE_NAMES, NORMAL_NAMES, place_of
from ecgtorch.transforms.printing import attributes_text

#: A finding lasts if its mean probability over a stretch of this many seconds is over ``LIKELY``.
LASTING_SECONDS, LIKELY = 30.0, 0.5
# It must also rise this far over the record's least, or a probability that hovers near the limit would come and go.
_LEAST_RISE = 0.4
_USUAL_RR = 0.8
# A window is touched by a pause if they share this many seconds.
_TOUCHING_SECONDS = 1.0


def _sums_over(values: Tensor, count: int) -> Tensor:
    """Of every ``count`` successive slots of (batch, slot, column). Near the end, of those that are left."""
    return pad(values, (0, 0, 0, count - 1)).unfold(1, count, 1).sum(-1)


def mean_over(scores: Tensor, usable: Tensor) -> Tensor:
    """(batch, slot, column) -> (batch, column)."""
    return torch.where(usable[..., None], scores, 0.0).sum(1) / usable.sum(-1, keepdim=True).clamp(min=1)


class FirstExample(nn.Module):
    """In place of the mean, for examples such as strips, whose samples do not correspond."""

    def forward(self, scores: Tensor, usable: Tensor) -> Tensor:
        return mean_over(scores, usable & (usable.cumsum(-1) == 1))


class Pooling(nn.Module):
    """For the probabilities (batch, slot, label) of binary labels or of classes.

    Attributes:
        normal: The place of the label that says that nothing is wrong, if there is one.
        noise: That of the class which says that nothing can be seen.
        examples: How many windows or beats make a stretch.
    """

    def __init__(self, labels: Sequence[str], has_classes: bool, settings: Preprocessing) -> None:
        super().__init__()
        self.has_classes = has_classes
        self.normal = place_of(NORMAL_NAMES, labels)
        self.noise = place_of(NOISE_NAMES, labels) if has_classes else None
        self.fs = settings.fs
        self.window = settings.window if settings.example_unit == "window" else 0.0
        self.examples = math.ceil(LASTING_SECONDS / (self.window or _USUAL_RR) - 1e-9)

    def extra_repr(self) -> str:
        return attributes_text(self, "normal", "noise", "examples")

    def _are_harmless(self, scores: Tensor) -> Tensor:
        """(label,). It is made on the device, since a CUDA graph cannot replay a copy from the host."""
        places = torch.arange(scores.shape[-1], device=scores.device)
        normal, noise = (-1 if place is None else place for place in (self.normal, self.noise))
        return (places == normal) | (places == noise)

    def are_denied(self, scores: Tensor, samples: Tensor, pauses: Tensor) -> Tensor:
        """(batch, slot): the windows that would be called normal, though the heart may have stopped in them."""
        assert self.normal is not None
        own = scores[..., self.normal]
        says_normal = own >= (scores.amax(-1) if self.has_classes else LIKELY)
        starts = samples[..., None].to(pauses.dtype) / self.fs
        begun, lengths = pauses[:, None].unbind(-1)
        shared = (starts + self.window).minimum(begun + lengths) - starts.maximum(begun)
        return says_normal & (shared.amax(-1) >= min(_TOUCHING_SECONDS, self.window / 2))

    def stretches(self, scores: Tensor, usable: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, slot, label): the mean of the stretch from each slot on, and whether that shows a passing finding."""
        counts = _sums_over(usable[..., None].to(scores.dtype), self.examples)
        means = _sums_over(torch.where(usable[..., None], scores, 0.0), self.examples) / counts.clamp(min=1)
        are_whole = counts >= (self.examples if self.window else self.examples // 2)
        # A record may have no whole stretch without the finding, so its mean is a measure too.
        least = torch.where(are_whole, means, 1.0).amin(1).minimum(mean_over(scores, usable))[:, None]
        return means, are_whole & (means > (least + _LEAST_RISE).clamp(min=LIKELY))

    def forward(self, scores: Tensor, usable: Tensor) -> Tensor:
        """(batch, label): the mean, except where a stretch shows what the mean would hide."""
        mean = mean_over(scores, usable)
        if scores.shape[1] == 1:
            return mean
        is_harmless = self._are_harmless(scores)
        if not self.has_classes:
            # For the label normal, the finding is its absence.
            means, lasts = self.stretches(torch.where(is_harmless, 1 - scores, scores), usable)
            peaks = (means * lasts).amax(1)
            return torch.where(peaks > 0, torch.where(is_harmless, 1 - peaks, peaks), mean)
        means, lasts = self.stretches(scores, usable)
        peak, slot = (means * (lasts & ~is_harmless)).amax(-1).max(-1, keepdim=True)
        seems_harmless = (mean * is_harmless).amax(-1, keepdim=True) >= mean.amax(-1, keepdim=True)
        clearest = means.gather(1, slot[..., None].expand(-1, -1, means.shape[-1]))[:, 0]
        return torch.where(seems_harmless & (peak > 0), clearest, mean)
