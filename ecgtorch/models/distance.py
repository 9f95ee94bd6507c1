"""A learned distance: an encoder gives a sequence of features, and a matcher aligns two of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import solve
from ecgtorch.kernels.alignment.problem import EUCLIDEAN
from ecgtorch.models.network import Wrapper
from ecgtorch.tensors import as_float, safe_sqrt


@dataclass(frozen=True)
class Matcher:
    """Gives the cost (batch,) of aligning two batches of sequences (batch, step, feature)."""

    name: str = "soft_dtw"
    gamma: float = 0.1
    band: float | None = None

    def __post_init__(self) -> None:
        if self.name not in ("soft_dtw", "css"):
            raise EcgError(f"matcher must be soft_dtw or css, got {self.name!r}")
        if not isinstance(self.gamma, int | float) or self.gamma < 0:
            raise EcgError(f"gamma must be 0 or more, got {self.gamma!r}")

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        if self.name == "soft_dtw":
            return F.soft_dtw(x, y, self.gamma, band=self.band)
        # Leaving out an arc costs its height, and leaving out a step the size of its features.
        x_sizes, y_sizes = (safe_sqrt(z.square().sum(-1)) for z in (x, y))
        return solve((x, y, x_sizes, y_sizes), (None, None), self.gamma, self.band, EUCLIDEAN, False)[0]


class SequenceDistance(nn.Module):
    """The base of networks whose ``forward`` gives sequences (batch, step, feature) for a ``matcher`` to compare.

    A distance is the cost of aligning two sequences, less the mean of aligning each with itself, per step.
    """

    matcher: Matcher
    #: A linear layer from the mean feature to the labels, which only training uses.
    head: nn.Module

    @property
    def centre_name(self) -> str:
        """What :meth:`from_centre` measures from."""
        return "normal"

    def from_centre(self, beats: Tensor) -> Tensor:
        """Return the distances (batch,) from what the training set's normal beats are like on average."""
        raise NotImplementedError

    def embed(self, beats: Tensor) -> Tensor:
        """Return the sequence that the distance aligns, flattened to (batch, step × feature)."""
        return self(beats).flatten(1)

    def _between(self, x: Tensor, y: Tensor) -> Tensor:
        return (self.matcher(x, y) - (self.matcher(x, x) + self.matcher(y, y)) / 2) / x.shape[1]

    def distance(self, first: Tensor, second: Tensor) -> Tensor:
        """Return the distances (batch,) between two batches of beats (batch, lead, time), pair by pair.

        The distance is symmetric, zero for equal beats and differentiable, so it can serve as a loss.
        """
        return self._between(self(first), self(second))

    def all_distances(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the distances (len(x), len(y)) between all pairs of two sets of sequences from ``forward``."""
        between = F.pairwise(self.matcher, x, y)
        own = (self.matcher(x, x)[:, None] + self.matcher(y, y)) / 2
        return (between - own) / x.shape[1]


class LearnedDistance(Wrapper, SequenceDistance):
    """Makes a shape distance of any encoder, for :class:`ecgtorch.tasks.MetricLearning` to train.

    Args:
        inner: The encoder, which maps (batch, lead, time) to (batch, features, steps).
        features: The number of its features.
        steps: The number of its steps.
        outputs: The number of labels.
        matcher: ``"soft_dtw"``, which warps one sequence onto the other, or ``"css"``, the edit distance of the
            curvature-scale-space matcher, which pairs some steps and pays for the others by their features' size.
        gamma: The softness of the alignment. 0 takes the best one alone.
        band: How far an alignment may stray from the diagonal, in steps.

    >>> metric = LearnedDistance(nn.Conv1d(2, 4, 8, stride=8), features=4, steps=10)
    >>> metric.distance(torch.randn(3, 2, 80), torch.randn(3, 2, 80)).shape
    torch.Size([3])
    """

    kind = "distance"
    per_label = ("head",)
    centre: Tensor
    is_centre_normal: Tensor

    def __init__(
        self,
        inner: nn.Module,
        features: int,
        steps: int,
        outputs: int = 1,
        matcher: str = "soft_dtw",
        gamma: float = 0.1,
        band: float | None = None,
    ) -> None:
        super().__init__()
        self.inner, self.matcher = inner, Matcher(matcher, gamma, band)
        self.head = nn.Linear(features, outputs)
        self.register_buffer("centre", torch.zeros(steps, features))
        self.register_buffer("is_centre_normal", torch.tensor(False))

    def extra_repr(self) -> str:
        return repr(self.matcher)

    def forward(self, beats: Tensor) -> Tensor:
        return as_float(self.inner(beats)).mT

    @property
    def centre_name(self) -> str:
        return "normal" if self.is_centre_normal else "mean"

    def from_centre(self, beats: Tensor) -> Tensor:
        return self._between(self(beats), self.centre.expand(beats.shape[0], -1, -1))

    @torch.no_grad()
    def fit_centre(self, batches: Iterable[Tensor], are_normal: bool) -> None:
        """Keep the mean sequence of these batches of beats."""
        sums, counts = zip(*((self(x.to(self.centre.device)).sum(0), len(x)) for x in batches if len(x)), strict=True)
        self.centre.copy_(torch.stack(sums).sum(0) / sum(counts))
        self.is_centre_normal.fill_(are_normal)
