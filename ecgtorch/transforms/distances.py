"""Shape descriptors and distances as layers."""

from collections.abc import Sequence

from torch import Tensor, nn

import ecgtorch.functional as F
from ecgtorch.functional.alignment import Lengths


class SoftDtw(nn.Module):
    """:func:`ecgtorch.functional.soft_dtw` as a layer: (batch, n, d) and (batch, m, d) -> (batch,)."""

    def __init__(self, gamma: float = 1.0, band: float | None = None, divergence: bool = False) -> None:
        super().__init__()
        self.gamma, self.band, self.divergence = gamma, band, divergence

    def forward(self, x: Tensor, y: Tensor, x_lengths: Lengths = None, y_lengths: Lengths = None) -> Tensor:
        return F.soft_dtw(x, y, self.gamma, x_lengths, y_lengths, self.band, self.divergence)


class ScaleSpace(nn.Module):
    """:func:`ecgtorch.functional.scale_space` as a layer: (..., time) -> (..., sigma, time)."""

    def __init__(self, sigmas: Sequence[float], order: int = 0) -> None:
        super().__init__()
        self.sigmas, self.order = [float(sigma) for sigma in sigmas], order

    def forward(self, x: Tensor) -> Tensor:
        return F.scale_space(x, self.sigmas, self.order)


class CssArcs(nn.Module):
    """:func:`ecgtorch.functional.css_arcs` as a layer."""

    def __init__(self, min_sigma: float = 1.0, max_sigma: float | None = None) -> None:
        super().__init__()
        self.min_sigma, self.max_sigma = min_sigma, max_sigma

    def forward(self, x: Tensor) -> F.Arcs:
        return F.css_arcs(x, self.min_sigma, self.max_sigma)


class CssDistance(nn.Module):
    """:func:`ecgtorch.functional.css_distance` as a layer: (batch, n, 2) and (batch, m, 2) -> (batch,)."""

    def __init__(self, gamma: float = 0.0, band: float | None = None, normalize: bool = False) -> None:
        super().__init__()
        self.gamma, self.band, self.normalize = gamma, band, normalize

    def forward(self, x: Tensor, y: Tensor, x_lengths: Lengths = None, y_lengths: Lengths = None) -> Tensor:
        return F.css_distance(x, y, self.gamma, x_lengths, y_lengths, self.band, self.normalize)


class Dfm1d(nn.Module):
    """:func:`ecgtorch.functional.dfm_1d` as a layer: two (..., time) -> distance and α."""

    def __init__(self, alpha: float | None = None) -> None:
        super().__init__()
        self.alpha = alpha

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return F.dfm_1d(x, y, self.alpha)


class Dfm2d(nn.Module):
    """:func:`ecgtorch.functional.dfm_2d` as a layer: two (..., time) -> distance and α."""

    def __init__(self, alpha: float | str | None = None) -> None:
        super().__init__()
        self.alpha = alpha

    def forward(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return F.dfm_2d(x, y, self.alpha)
